"""Coverage zone files of Apache Traffic Control: each zone's networks and coordinates, in JSON."""

from typing import Any

from steering.config.errors import Place, shown, suggestion
from steering.config.imports.networks_table import ImportedNetworks
from steering.config.names import group_name
from steering.config.sections.fleet import parse_location
from steering.config.text import normalized

_SECTIONS = ("coverageZones", "deepCoverageZones")
_NETWORK_KEYS = ("network", "network6")


def find_zones(document: object) -> dict[str, Any] | None:
    sections = map(document.get, _SECTIONS) if isinstance(document, dict) else ()
    return next((section for section in sections if isinstance(section, dict)), None)


def read_coverage_zones(name: str, zones: dict[str, Any], into: ImportedNetworks) -> None:
    for zone, entry in zones.items():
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
