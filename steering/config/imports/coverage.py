"""Coverage zone files of Apache Traffic Control: each zone's networks and coordinates, in JSON."""

import json
from typing import Any

from steering.config.errors import ConfigError, Place, shown, suggestion
from steering.config.imports.networks import ImportedNetworks
from steering.config.names import group_name
from steering.config.sections.fleet import parse_location
from steering.config.text import normalized

_SECTIONS = ("coverageZones", "deepCoverageZones")
_NETWORK_KEYS = ("network", "network6")


def read_coverage_zones(name: str, text: str, into: ImportedNetworks) -> None:
    document = _parse(name, text)
    section = next((key for key in _SECTIONS if isinstance(document.get(key), dict)), None)
    if section is None:
        raise ConfigError(Place(name).says("is JSON, but has no coverageZones mapping"))
    for zone, entry in document[section].items():
        place = Place(name, key=shown(zone))
        try:
            group = group_name(normalized(zone).strip())
        except ValueError as error:
            into.leave_out(place, str(error))
            continue
        if isinstance(entry, dict):
            _read_zone(group, entry, place, into)
        else:
            into.leave_out(place, "it is not a mapping")


def _read_zone(group: str, entry: dict[str, Any], place: Place, into: ImportedNetworks) -> None:
    for key, value in entry.items():
        if key in _NETWORK_KEYS:
            for network in value if isinstance(value, list) else [value] if value else []:
                into.add(str(network).strip(), group, place)
        elif hint := suggestion(key, _NETWORK_KEYS):
            into.leave_out(place, f"unknown key {shown(key)}{hint}")
    if entry.get("coordinates") and group in into.groups:
        try:
            into.groups[group] = parse_location(entry["coordinates"])
        except ValueError:
            into.findings.warn(place, "its coordinates are not a latitude and a longitude, and were ignored")


def _parse(name: str, text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise ConfigError(Place(name).says(f"the key {shown(key)} is repeated; merge the two"))
            mapping[key] = value
        return mapping

    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=str)
    except json.JSONDecodeError as error:
        raise ConfigError(Place(name, error.lineno).says(f"not valid JSON: {error.msg}")) from None
    except RecursionError:
        raise ConfigError(Place(name).says("is nested too deeply")) from None
    return document if isinstance(document, dict) else {}
