"""Reads the files of `steering import`, and tells their formats apart by their content."""

import json
import re
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from steering.config.errors import ConfigError, Place, shown
from steering.config.imports.cloud_ranges import find_ranges, read_ranges
from steering.config.imports.coverage import find_zones, read_coverage_zones
from steering.config.imports.geofeed import Level, read_geofeed
from steering.config.imports.networks_table import ImportedNetworks
from steering.config.tables.reader import peek
from steering.config.text import MAX_WHOLE_FILE, joined, read_lines

FORMATS = (
    "an RFC 8805 geofeed, a Traffic Control coverage zone file, the JSON of ranges from AWS, Google Cloud, "
    "Azure or Oracle, or a list of networks with --group NAME"
)


def import_files(
    paths: Iterable[Path], level: Level = Level.CITY, group: str | None = None
) -> ImportedNetworks:
    """Merge files of any of the formats. Where two entries claim one network, the first keeps it."""
    networks = ImportedNetworks(group)
    for path in paths:
        name, entries = str(path), networks.entries
        with closing(read_lines(path, MAX_WHOLE_FILE)) as stream:
            head, lines = peek(stream)
            if re.search(r'^[ \t]*(\{|\[\s*["{])|overageZones"', "".join(head), re.MULTILINE):
                _read_json(name, joined(lines, path), networks)
            else:
                read_geofeed(name, lines, level, networks)
        if networks.entries == entries:
            reasons = [line for line in networks.findings.warnings if line.startswith(f"{name}:")]
            raise ConfigError(*reasons[:3], Place(name).says(f"holds no network; it must be {FORMATS}"))
    return networks


def _read_json(name: str, text: str, into: ImportedNetworks) -> None:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise ConfigError(Place(name).says(f"the key {shown(key)} is repeated; merge the two"))
            mapping[key] = value
        return mapping

    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=str)
        if (zones := find_zones(document)) is not None:
            read_coverage_zones(name, zones, into)
        elif ranges := list(find_ranges(document)):
            read_ranges(name, ranges, into)
        else:
            problem = "is JSON, but has no coverageZones mapping and no ranges"
            raise ConfigError(Place(name).says(f"{problem}; it must be {FORMATS}"))
    except json.JSONDecodeError as error:
        raise ConfigError(Place(name, error.lineno).says(f"not valid JSON: {error.msg}")) from None
    except RecursionError:
        raise ConfigError(Place(name).says("is nested too deeply")) from None
