"""Which group a GeoIP record belongs to."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

from steering.model.places import Location

Point = tuple[float, float, float]
_ASN = "autonomous_system_number"


class Match(NamedTuple):
    group: str
    rule: str
    """In words, such as "country DE"."""


class Facts(NamedTuple):
    """What a record says, in MaxMind's nested layout or in a flat one, such as IPinfo's."""

    asn: str | None
    regions: tuple[str, ...]
    """Its subdivisions, its country and its continent, the smallest first."""
    location: Location | None

    @classmethod
    def of(cls, record: object) -> "Facts":
        top = _mapping(record)
        traits, place = _mapping(top.get("traits")), _mapping(top.get("location")) or top
        asn = top.get(_ASN) or traits.get(_ASN) or _flat_asn(top.get("asn"))
        country = _mapping(top.get("country")).get("iso_code") or _flat_code(top, "country")
        continent = _mapping(top.get("continent")).get("code") or _flat_code(top, "continent")
        north = _degrees(place.get("latitude", place.get("lat")))
        east = _degrees(place.get("longitude", place.get("lng")))
        location = Location(north, east) if math.isfinite(north + east) else None
        # MaxMind lists the largest subdivision first, as England before Kent.
        parts = top.get("subdivisions")
        codes = (
            [_mapping(part).get("iso_code") for part in parts]
            if isinstance(parts, list)
            else [top.get("region_code")]
        )
        regions = [
            f"subdivision {country}-{str(code).upper()}" for code in reversed(codes) if code and country
        ]
        regions += (
            f"{kind} {code}" for kind, code in (("country", country), ("continent", continent)) if code
        )
        return cls(f"AS{asn}" if asn else None, tuple(regions), location)


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, dict) else {}


def _flat_asn(value: object) -> str | None:
    """From 64496 or "AS64496"."""
    digits = str(value).removeprefix("AS")
    return digits.lstrip("0") if digits.isdecimal() else None


def _flat_code(record: Mapping[str, object], key: str) -> str | None:
    """Older databases have the code under `country`. Newer ones have the name there, and `country_code`."""
    code = record.get(f"{key}_code") or record.get(key)
    return code.upper() if isinstance(code, str) and len(code) == 2 else None


def _degrees(value: object) -> float:
    """NaN if there is none. Some databases hold numbers as text."""
    try:
        return float(value) if isinstance(value, (int, float, str)) else math.nan
    except ValueError:
        return math.nan


Matcher = Callable[[Facts], Match | None]


@dataclass(frozen=True)
class GeoRules:
    asn_file: Path | None = None
    location_file: Path | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    """The group of each rule, spelled as in `Facts`: "AS64496", "subdivision US-CA", "country DE"."""
    locations: Mapping[str, Location] = field(default_factory=dict)
    """The groups that take the clients nearest to them."""
    sites: Mapping[str, Location] = field(default_factory=dict)
    """Those that any group names under `nearest`."""

    def databases(self) -> list[tuple[str, Path, Matcher]]:
        """Each database's config key, file and matcher. Where both match, the first in the list wins."""
        both = (
            ("asn_file", self.asn_file, self._by_asn),
            ("location_file", self.location_file, self._by_place),
        )
        return [(key, path, matcher) for key, path, matcher in both if path]

    def _by_asn(self, facts: Facts) -> Match | None:
        return self._by_rule(facts.asn)

    def _by_place(self, facts: Facts) -> Match | None:
        rules: Iterable[str] = facts.regions
        if self.sites and facts.location:
            order = by_distance(self.sites, facts.location)
            beginnings = [order[:count] for count in range(len(order), -1, -1)]
            rules = (narrowed(region, sites) for region in (*facts.regions, "") for sites in beginnings)
        return next(filter(None, map(self._by_rule, rules)), None) or self._nearest(facts.location)

    def _by_rule(self, rule: str | None) -> Match | None:
        return Match(self.groups[rule], rule) if rule and rule in self.groups else None

    def _nearest(self, location: Location | None) -> Match | None:
        if location is None or not self.locations:
            return None
        # Straight lines through the globe rank the groups as distances over its surface do, and are faster.
        names, points = self._points
        chords = list(map(math.dist, points, repeat(_point(location))))
        rule = f"nearest group to {location.latitude:g}, {location.longitude:g}"
        return Match(names[chords.index(min(chords))], rule)

    @cached_property
    def _points(self) -> tuple[list[str], list[Point]]:
        names = sorted(self.locations)
        return names, [_point(self.locations[name]) for name in names]


def narrowed(region: str, nearest: Sequence[str]) -> str:
    """The rule for those clients of a region, or of the world, whose nearest sites are these."""
    return f"{region} nearest {', '.join(nearest)}".lstrip() if nearest else region


def by_distance(places: Mapping[str, Location], location: Location) -> list[str]:
    here = _point(location)
    return sorted(places, key=lambda name: math.dist(_point(places[name]), here))


@lru_cache(1024)
def _point(location: Location) -> Point:
    north, east = map(math.radians, location)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
