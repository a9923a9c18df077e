"""How much of each group's demand comes over IPv6, learnt from the clients that reports name.

Caches that report see only a part of each IP version, since the rest goes to the origin or a hired CDN. So
each version's load is scaled up by that part: if caches get all of a group's IPv4 and see 600, and half of
its IPv6 and see 200, the share is 400 in 1,000.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.allocation.arrays import Bools, Floats, as_cells, float_sum_by, ratio
from controller.allocation.plan_arrays import Holdings
from controller.demand.evidence import Sighting
from controller.demand.filters import MIN_EXPOSURE, with_deadband
from controller.demand.flow_index import FlowIndex
from controller.demand.readings import Reading
from steering.model.plan import FlowTable

HALF_LIFE = 1.5
"""In planning intervals."""
DEADBAND = 0.01


class Ipv6Shares:
    def __init__(self, known: Mapping[str, float]) -> None:
        self._smoothed = self._shown = known

    def update(
        self, index: FlowIndex, table: FlowTable, sightings: Sequence[Sighting], intervals: float
    ) -> Mapping[str, float]:
        """By group, for those whose share has ever been seen. `table` is the plan in force."""
        if not index.network.having[6]:
            return self._shown
        sightings, groups = [s for s in sightings if s.reading.ipv6 is not None], index.grid.rows
        if not sightings:
            return self._shown
        loads, reporting = np.zeros((2, len(groups))), np.zeros(len(index.caches) + 2, bool)
        for cache, reading, _ in sightings:
            own, parts = _plausible_loads(index, cache, reading), np.zeros(len(groups))
            for group, part in (reading.ipv6 or {}).items():
                parts[index.grid.row_numbers[group]] = min(part, 1.0)
            loads += own * (1 - parts), own * parts
            reporting[cache] = True

        seen = _seen(index, table, reporting)
        whole = ratio(loads, seen)
        share = np.where(
            (seen >= MIN_EXPOSURE).all(axis=0), ratio(whole[1], whole.sum(axis=0), np.nan), np.nan
        )

        smoothed, shown = (
            np.array([known.get(g, np.nan) for g in groups]) for known in (self._smoothed, self._shown)
        )
        pulled = smoothed + (share - smoothed) * (1 - 0.5 ** (intervals / HALF_LIFE))
        smoothed = np.where(np.isnan(share), smoothed, np.where(np.isnan(smoothed), share, pulled))
        shown = np.where(np.isnan(shown), smoothed, with_deadband(smoothed, shown, DEADBAND))
        self._smoothed, self._shown = (
            {groups[g]: float(figures[g]) for g in np.flatnonzero(~np.isnan(figures)).tolist()}
            for figures in (smoothed, shown)
        )
        return self._shown


def _seen(index: FlowIndex, table: FlowTable, reporting: Bools) -> Floats:
    """By IP version and group: the part of its demand that would go to `reporting` caches, if all of it came
    over that version. Without any demand, that is taken to be all.
    """
    holdings, demand = Holdings(table.splits, list(index.caches)), index.to_array(table.whole_demand)
    totals, seen = demand.reshape(len(index.grid.rows), -1).sum(axis=1), []
    for rows in (table.on(index.grid), table.of_ipv6(index.grid)):
        group, place, load = holdings.group_loads(replace(rows, demand=as_cells(demand)))
        seen.append(ratio(float_sum_by(group, load * reporting[place], len(totals)), totals, 1.0))
    return np.array(seen)


def _plausible_loads(index: FlowIndex, number: int, reading: Reading) -> Floats:
    """By group: what a cache reports for the domains that it serves, if the group reaches it."""
    network, groups = index.network, index.grid.rows
    cache, loads = network.caches[index.names[number]], reading.loads
    if cache.domains is not None:
        loads = loads * np.array(list(map(cache.serves, index.domains)))[index.domain_of[reading.flows]]
    by_group = float_sum_by(index.group_of(reading.flows), loads, len(groups))
    by_group[[g for g in np.flatnonzero(by_group).tolist() if cache.name not in network.reach(groups[g])]] = 0
    return by_group
