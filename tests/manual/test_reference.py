"""The reference lists the keys of the config's schema and no others, with the schema's defaults and choices.

A default in backticks is a value. One in words, such as "no limit", describes a key that has no value.
"""

import re
from contextlib import suppress

import pytest

from steering.config.environment import VARIABLES
from steering.config.schema import config_schema
from steering.config.sections.root import Root
from steering.config.sections.values import parse_duration
from tests.manual.pages import DOCS

SCHEMA = config_schema()
PAGE, VARIABLES_PART = (DOCS / "reference.md").read_text().split("\n## Environment variables\n")
ROWS = re.findall(r"^\| `(\S+)` \| (.*?) \| (.*) \|$", PAGE, re.MULTILINE)
NOT_IN_SCHEMA = {"dns.listen": str(*Root().dns.listen), "state_dir": str(Root().state_dir)}
"""The schema states no default that is a list or a path."""


def forms(schema, path=""):
    """Each way to write a value, and each item or entry in it, with its path."""
    yield path, schema
    for inner in (*schema.get("anyOf", ()), schema.get("items")):
        if isinstance(inner, dict):
            yield from forms(inner, path)
    if entry := schema.get("additionalProperties"):
        yield from forms(entry, f"{path}.NAME")


def keys_of(section, prefix=""):
    """Each key's dotted path, its schema, and whether it is required."""
    for name, schema in section["properties"].items():
        yield prefix + name, schema, name in section.get("required", ())
        for path, form in forms(schema, prefix + name):
            if "$ref" in form:
                yield from keys_of(SCHEMA["definitions"][form["$ref"].rpartition("/")[2]], f"{path}.")


def value_of(text):
    """So that `10m` equals 600.0."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return parse_duration(text)
    return {"true": True, "false": False}.get(text, text)


KEYS = {path: (schema, is_required) for path, schema, is_required in keys_of(SCHEMA)}


def test_every_key_is_listed_once_and_no_other_is():
    assert sorted(key for key, _, _ in ROWS) == sorted(KEYS)


def test_each_top_level_key_has_a_heading_with_its_own_keys_below_it():
    parts = dict(part.split("\n", 1) for part in PAGE.split("\n## ")[1:])
    assert parts.keys() == SCHEMA["properties"].keys()
    assert [key for key in KEYS if f"\n| `{key}` |" not in parts[key.partition(".")[0]]] == []


@pytest.mark.parametrize(("key", "default", "meaning"), ROWS, ids=[row[0] for row in ROWS])
def test_a_row_has_the_schemas_default_and_names_its_choices(key, default, meaning):
    schema, is_required = KEYS[key]
    written, expected = re.search("`(.*?)`", default), schema.get("default", NOT_IN_SCHEMA.get(key))
    stated = written and value_of(written[1])
    assert (stated, isinstance(stated, bool)) == (expected, isinstance(expected, bool))
    assert (default == "required") == is_required
    choices = {choice for _, form in forms(schema) for choice in form.get("enum", ())}
    assert choices <= set(re.findall("`(.*?)`", meaning))


def test_every_variable_is_listed_with_the_key_that_it_overrides():
    listed = re.findall(r"^\| `(\w+)` \| `(\S+)` \|", VARIABLES_PART, re.MULTILINE)
    assert sorted(listed) == sorted((variable, ".".join(path)) for variable, path in VARIABLES.items())
