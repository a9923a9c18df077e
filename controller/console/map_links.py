"""A plan summed over its domains, to a size that a map can show."""

from dataclasses import dataclass

import numpy as np

from controller.allocation.arrays import as_floats, distinct, float_sum_by
from controller.allocation.plan_arrays import Holdings
from steering.model.grid import Grid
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
    """The part of the demand that goes to the origin."""


@dataclass(frozen=True)
class Traffic:
    version: int
    groups: dict[str, GroupTraffic]
    """Those with demand."""
    links: list[Link]
    """The heaviest first."""
    links_left_out: int
    """How many lighter links are not listed."""
    caches: dict[str, float]
    """The whole planned load of each, also over the links that are left out."""


def sum_traffic(plan: Plan, domain: str | None = None, cache: str | None = None) -> Traffic:
    """What each group sends to each cache, for one domain or for all. The links of `cache` are kept first."""
    table, groups = plan.table, plan.table.grid.plain.rows
    if domain is not None:
        table = table.on(Grid(table.grid.rows, (domain,)))
    caches = list(dict.fromkeys(name for split in table.splits for name, _ in split.units))
    row, place, load = Holdings(table.splits, caches).group_loads(table)
    # A mixed fleet's rows of IPv6 clients follow all the others, in the same order.
    pairs, pair = distinct(row % len(groups) * (len(caches) + 1) + place)
    (group, place), load = np.divmod(pairs, len(caches) + 1), float_sum_by(pair, load, len(pairs))
    by_row = as_floats(table.demand).reshape(len(table.grid.rows), len(table.grid.columns)).sum(axis=1)
    demands = float_sum_by(np.arange(len(by_row)) % len(groups), by_row, len(groups))
    overflows = float_sum_by(group, load * (place == len(caches)), len(groups))
    links = np.flatnonzero(place < len(caches))
    is_other = place[links] != (caches.index(cache) if cache in caches else -1)
    kept = links[np.lexsort((-load[links], is_other))[:MAX_LINKS]]
    heaviest = kept[np.argsort(-load[kept], kind="stable")]
    return Traffic(
        plan.version,
        {groups[g]: GroupTraffic(float(demands[g]), float(overflows[g])) for g in np.flatnonzero(demands)},
        [Link(groups[group[link]], caches[place[link]], float(load[link])) for link in heaviest],
        len(links) - len(heaviest),
        dict(zip(caches, float_sum_by(place, load, len(caches) + 1).tolist(), strict=False)),
    )
