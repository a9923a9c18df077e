"""Wraps tiny flows into parcels, so that planning takes time for each part of a cache, not for each flow.

A parcel's flows are of one group, may use the same caches, and had the same split. They get the same split
again, so the loads that a policy works out for parcels are exact.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, least_in_run, run_starts
from steering.model.network import Network

# A parcel is closed once it holds the least of these.
OF_MEAN_CACHE, OF_SMALLEST_CACHE = 0.01, 0.04
"""Among the caches in its group's reach."""
OF_ALL_DEMAND = 1e-4
SMALL_CHANGE = (0.125, 0.375)
"""Where the first of several like parcels is cut again. The pieces fill what whole ones leave."""


class Parcels(NamedTuple):
    flows: Ints
    parcel: Ints
    """Of each of those flows."""
    leads: Ints
    """By parcel: its largest flow."""
    loads: Floats

    @staticmethod
    def single(flows: Ints, demand: Floats) -> "Parcels":
        return Parcels(flows, np.arange(len(flows)), flows, demand[flows])

    def only(self, wanted: Bools) -> "Parcels":
        if wanted.all():
            return self
        inside, numbers = wanted[self.parcel], np.cumsum(wanted) - 1
        return Parcels(
            self.flows[inside], numbers[self.parcel[inside]], self.leads[wanted], self.loads[wanted]
        )


def wrap(network: Network, flows: Ints, demand: Floats, split_of: Ints, apart: Ints) -> Parcels:
    """`flows` come group by group. Domains with different numbers in `apart` share no parcel.

    Flows stay in their order within a parcel, so a domain has the same neighbours in every group.
    """
    group, domain = np.divmod(flows, len(network.domains))
    starts = run_starts(group)
    lengths = np.diff(starts, append=len(flows))
    grain = np.repeat(_grains(network, group[starts], float(demand.sum())), lengths)
    _, kind = np.unique(np.array(network.kinds.of_domain) * len(apart) + apart, return_inverse=True)
    size = np.minimum(demand[flows] / grain, 1.0)
    key = np.repeat(np.arange(len(starts)), lengths) * len(kind) + kind[domain]
    key = (key * (int(split_of.max()) + 1) + split_of[flows]) * 2 + (size == 1)

    order = np.argsort(key, kind="stable")
    flows, size, starts = flows[order], size[order], run_starts(key[order])
    before = np.cumsum(size) - size
    lengths = np.diff(starts, append=len(flows))
    before -= np.repeat(before[starts], lengths)
    graded = np.repeat(np.add.reduceat(size, starts) > 1, lengths)
    filled = before.astype(np.int64) + graded * np.searchsorted(SMALL_CHANGE, before)
    opens = (size == 1) | (np.diff(filled, prepend=0) != 0)
    opens[starts] = True
    parcel, loads = np.cumsum(opens) - 1, demand[flows]
    leads = flows[least_in_run(parcel, -loads)]
    return Parcels(flows, parcel, leads, np.add.reduceat(loads, np.flatnonzero(opens)))


def _grains(network: Network, groups: Ints, total: float) -> Floats:
    capacities = {name: cache.capacity for name, cache in network.caches.items()}

    def grain(group: int) -> float:
        reached = list(map(capacities.__getitem__, network.reach(network.grid.rows[group]))) or [np.inf]
        return min(OF_MEAN_CACHE * fmean(reached), OF_SMALLEST_CACHE * min(reached))

    # Demand beyond the fleet's capacity must not make for ever more parcels.
    overload = max(1.0, total / (sum(capacities.values()) or total))
    grains: Floats = np.array(list(map(grain, groups.tolist())))
    return np.minimum(grains * overload, OF_ALL_DEMAND * total)
