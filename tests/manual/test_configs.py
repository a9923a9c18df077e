"""Every config in the manual loads, and fits the schema.

A block of code whose first line is a comment with a file's name, such as `# networks.csv` or `; cdn.zone`, is
that file. So `# steering.yaml` starts a whole config. Any other YAML block shows keys to add to the whole
config above it on its page, and is merged into that. The keys, certificates and GeoIP databases that a
config names are made here.
"""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from ruamel.yaml import YAML

from steering.config.load import load_config
from steering.config.schema import config_schema
from steering.config.zones.signing_keys import generate_key
from tests.manual.pages import PAGES, blocks

VALIDATOR = Draft7Validator(config_schema())
PLACE = {"country": {"iso_code": "DE"}, "autonomous_system_number": 64500}


def merged(whole, part):
    if not (isinstance(whole, dict) and isinstance(part, dict)):
        return part
    return whole | {key: merged(whole.get(key), value) for key, value in part.items()}


def make_missing_files(text, folder):
    for name in re.findall(r'"([^"/][^"]*\.(?:key|pem|crt|mmdb))"', text):
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".mmdb":
            writer = MMDBWriter()
            writer.insert_network(IPSet(["198.18.0.0/24"]), PLACE)
            writer.to_db_file(str(path))
        else:
            path.write_bytes(generate_key(False))


def configs_of(page, folder):
    """The text of each, once the page's other files are written."""
    named = [(re.match(r"[#;] ([\w/.-]+\.\w+)\n", text), kind, text) for kind, text in blocks(page)]
    for name, _, text in named:
        if name:
            path = folder / (Path(name[1]).name if name[1].startswith("/") else name[1])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    whole = None
    for name, kind, text in named:
        if name and name[1] == "steering.yaml":
            whole = YAML(typ="safe").load(text)
            yield text
        elif kind == "yaml" and not name:
            assert whole, f"no `# steering.yaml` comes before:\n{text}"
            yield json.dumps(merged(whole, YAML(typ="safe").load(text)), indent=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_configs_on_a_page_load_and_fit_the_schema(page, tmp_path):
    path = tmp_path / "steering.yaml"
    for text in configs_of(page, tmp_path):
        config = YAML(typ="safe").load(text)
        make_missing_files(json.dumps(config), tmp_path)
        path.write_text(text)
        assert load_config(path, {}).zones
        assert [error.message for error in VALIDATOR.iter_errors(config)] == []
