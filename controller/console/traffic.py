"""A plan summed over its domains, to a size that a map can show."""

import heapq
from collections import defaultdict
from dataclasses import dataclass

from steering.model.plan import Plan

MAX_LINKS = 1500


@dataclass(frozen=True)
class Link:
    group: str
    cache: str
    load: float


@dataclass(frozen=True)
class GroupTraffic:
    demand: float
    origin_load: float


@dataclass(frozen=True)
class Traffic:
    version: int
    groups: dict[str, GroupTraffic]
    """Those with demand."""
    links: list[Link]
    """The heaviest first."""
    links_left_out: int


def sum_traffic(plan: Plan, domain: str | None = None) -> Traffic:
    """What each group sends to each cache, for one domain or for all."""
    demands: dict[str, float] = defaultdict(float)
    overflows: dict[str, float] = defaultdict(float)
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for (group, name), planned in plan.flows.items():
        if planned.demand and domain in (None, name):
            unit_size = planned.demand / (planned.total_units or 1)
            demands[group] += planned.demand
            overflows[group] += unit_size * planned.origin_units
            for cache, units in planned.units.items():
                loads[group, cache] += unit_size * units
    heaviest = heapq.nlargest(MAX_LINKS, loads, key=loads.__getitem__)
    return Traffic(
        plan.version,
        {group: GroupTraffic(demand, overflows[group]) for group, demand in demands.items()},
        [Link(*pair, loads[pair]) for pair in heaviest],
        len(loads) - len(heaviest),
    )
