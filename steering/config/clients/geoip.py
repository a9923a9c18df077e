"""Which group a GeoIP record belongs to."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

from steering.model.network import Location

Point = tuple[float, float, float]


class Match(NamedTuple):
    group: str
    rule: str
    """In words, such as "country DE"."""


class Facts(NamedTuple):
    """What a record says, in the layout of MaxMind's City, Country and ASN databases."""

    asn: str | None
    country: str | None
    continent: str | None
    location: Location | None

    @classmethod
    def of(cls, record: object) -> "Facts":
        top = _mapping(record)
        asn = top.get("autonomous_system_number") or _mapping(top.get("traits")).get(
            "autonomous_system_number"
        )
        country = _mapping(top.get("country")).get("iso_code")
        continent = _mapping(top.get("continent")).get("code")
        north, east = map(_mapping(top.get("location")).get, Location._fields)
        location = None
        if isinstance(north, (int, float)) and isinstance(east, (int, float)) and math.isfinite(north + east):
            location = Location(north, east)
        return cls(
            f"AS{asn}" if asn else None,
            f"country {country}" if country else None,
            f"continent {continent}" if continent else None,
            location,
        )


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, dict) else {}


Matcher = Callable[[Facts], Match | None]


@dataclass(frozen=True)
class GeoRules:
    asn_file: Path | None = None
    location_file: Path | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    """By rule, in the words of `Facts`: "AS64496", "country DE", "continent EU"."""
    locations: Mapping[str, Location] = field(default_factory=dict)
    """The groups that take the clients nearest to them."""

    def databases(self) -> list[tuple[str, Path, Matcher]]:
        """Each database's config key, file and way of matching, the one that wins first."""
        both = (
            ("asn_file", self.asn_file, self._by_asn),
            ("location_file", self.location_file, self._by_place),
        )
        return [(key, path, matcher) for key, path, matcher in both if path]

    def _by_asn(self, facts: Facts) -> Match | None:
        return self._by_rule(facts.asn)

    def _by_place(self, facts: Facts) -> Match | None:
        return self._by_rule(facts.country) or self._by_rule(facts.continent) or self._nearest(facts.location)

    def _by_rule(self, rule: str | None) -> Match | None:
        return Match(self.groups[rule], rule) if rule and rule in self.groups else None

    def _nearest(self, location: Location | None) -> Match | None:
        if location is None or not self.locations:
            return None
        # The chord through the globe ranks as the great circle does, and needs no Python for each group.
        names, points = self._points
        chords = list(map(math.dist, points, repeat(_point(location))))
        rule = f"nearest group to {location.latitude:g}, {location.longitude:g}"
        return Match(names[chords.index(min(chords))], rule)

    @cached_property
    def _points(self) -> tuple[list[str], list[Point]]:
        names = sorted(self.locations)
        return names, [_point(self.locations[name]) for name in names]


def _point(location: Location) -> Point:
    north, east = map(math.radians, location)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
