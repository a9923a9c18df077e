"""Places on Earth, and an index that finds the circles around a place."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

EARTH_RADIUS_KM = 6371.0088


class Location(NamedTuple):
    latitude: float
    longitude: float

    def distance_km(self, other: "Location") -> float:
        """The great-circle distance, by the haversine formula, which stays exact at short range."""
        here, there = math.radians(self.latitude), math.radians(other.latitude)
        east = math.radians(other.longitude - self.longitude)
        half = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * math.sin(east / 2) ** 2
        return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(half)))

    def in_space(self) -> tuple[float, float, float]:
        """In kilometres from the Earth's centre."""
        north, east = math.radians(self.latitude), math.radians(self.longitude)
        from_axis = EARTH_RADIUS_KM * math.cos(north)
        return from_axis * math.cos(east), from_axis * math.sin(east), EARTH_RADIUS_KM * math.sin(north)


class Circles:
    """A spatial index of circles on the Earth, such as the areas that caches serve.

    Space is cut into cubes, and each circle is listed in those that its bounding box touches. In three
    dimensions, the poles and the date line need no special case. A circle uses cubes whose edge is its radius
    rounded up to a power of two, so it is in 27 at most.
    """

    def __init__(self, circles: Mapping[str, tuple[Location, float]]) -> None:
        """By name: the centre, and the radius in kilometres, which may be infinite."""
        self._cubes: dict[tuple[float, ...], list[str]] = defaultdict(list)
        self._edges: set[float] = set()
        for name, (centre, radius_km) in circles.items():
            # A straight line is never longer than the way over the surface, so a ball of this radius holds
            # the circle. The extra millimetre allows for rounding.
            radius = min(radius_km, 2 * EARTH_RADIUS_KM) + 1e-6
            self._edges.add(edge := 2.0 ** math.ceil(math.log2(radius)))
            spans = (
                range(int((x - radius) // edge), int((x + radius) // edge) + 1) for x in centre.in_space()
            )
            for cube in product(*spans):
                self._cubes[edge, *cube].append(name)

    def near(self, place: Location) -> Iterator[str]:
        """Every circle that holds the place, and some that come close to it."""
        x, y, z = place.in_space()
        for edge in self._edges:
            yield from self._cubes.get((edge, x // edge, y // edge, z // edge), ())
