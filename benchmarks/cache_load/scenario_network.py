"""The caches, groups and domains that a scenario runs on.

In every network, calm demand is 75% of the fleet's capacity, and the group that surges has a sixth of it.
A surge by the same factor therefore fills every fleet to the same level.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass

Location = tuple[float, float]
"""Latitude and longitude, in degrees."""

CALM_UTILIZATION = 0.75
SURGING_SHARE = 1 / 6
DOMAINS = {"video": 0.6, "img": 0.3, "api": 0.1}
"""Each domain's part of every group's demand."""


@dataclass(frozen=True)
class Cache:
    capacity: float
    location: Location


@dataclass(frozen=True)
class Group:
    demand: float
    """Before the surge."""
    location: Location


@dataclass(frozen=True)
class Network:
    caches: dict[str, Cache]
    groups: dict[str, Group]
    surging: str


def small(seed: int) -> Network:
    """Six caches and four groups, whatever the seed."""
    caches = {
        "fra": Cache(1200, (50.1, 8.7)),
        "waw": Cache(800, (52.2, 21.0)),
        "lon": Cache(1000, (51.5, -0.1)),
        "ams": Cache(800, (52.4, 4.9)),
        "par": Cache(1200, (48.9, 2.4)),
        "mad": Cache(1000, (40.4, -3.7)),
    }
    groups = {
        "berlin": Group(1500, (52.5, 13.4)),
        "london": Group(1350, (51.5, -0.1)),
        "paris": Group(900, (48.9, 2.4)),
        "madrid": Group(750, (40.4, -3.7)),
    }
    return Network(caches, groups, surging="madrid")


def large(seed: int) -> Network:
    """20 caches, some four times as large as others, and 12 groups."""
    chance = random.Random(seed)
    capacities = [chance.randrange(400, 1601, 100) for _ in range(20)]
    return scattered(chance, capacities, _uneven_parts(chance, 11, total=1 - SURGING_SHARE))


def giant(seed: int) -> Network:
    """14 caches and 6 groups. One group has half the demand, and its video is larger than any two caches."""
    chance = random.Random(seed)
    capacities = [chance.randrange(800, 1201, 100) for _ in range(14)]
    return scattered(chance, capacities, [0.5, *_uneven_parts(chance, 4, total=0.5 - SURGING_SHARE)])


def scattered(chance: random.Random, capacities: list[int], steady_shares: list[float]) -> Network:
    """Spread over an area the size of Europe. `steady_shares` are those of the groups that do not surge."""

    def somewhere() -> Location:
        return round(chance.uniform(38, 60), 1), round(chance.uniform(-8, 28), 1)

    demand = CALM_UTILIZATION * sum(capacities)
    caches = {f"cache-{n}": Cache(capacity, somewhere()) for n, capacity in enumerate(capacities)}
    shares = [SURGING_SHARE, *steady_shares]
    groups = {f"group-{n}": Group(share * demand, somewhere()) for n, share in enumerate(shares)}
    return Network(caches, groups, surging="group-0")


def _uneven_parts(chance: random.Random, count: int, total: float) -> list[float]:
    sizes = [chance.uniform(1, 4) for _ in range(count)]
    return [total * size / sum(sizes) for size in sizes]


NETWORKS: dict[str, Callable[[int], Network]] = {"small": small, "large": large, "giant": giant}
