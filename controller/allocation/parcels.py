"""Merges tiny flows into *parcels*, each of which a policy sees as one flow.

Planning time then follows the size of the fleet more than the number of flows. A parcel's flows are of one
group, may use the same caches, and had the same split. They get the same split again, so the loads that a
policy works out for parcels are exact.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, least_in_run, run_starts
from steering.model.network import Network

# A group's *grain* is the load at which its parcels are closed. It is the least of these three parts.
OF_MEAN_CACHE, OF_SMALLEST_CACHE = 0.01, 0.04
"""Parts of the mean capacity, and of the smallest, among the caches in the group's reach."""
OF_ALL_DEMAND = 1e-4
SMALL_CHANGE = (0.125, 0.375)
"""Where flows fill several parcels, the first is cut again at these parts of a grain, to fill small gaps."""


class Parcels(NamedTuple):
    flows: Ints
    """The flows that are in a parcel, by their numbers in the network's grid."""
    parcel: Ints
    """For each of `flows`, the number of its parcel."""
    leads: Ints
    """By parcel: its largest flow."""
    loads: Floats

    @staticmethod
    def single(flows: Ints, demand: Floats) -> "Parcels":
        """Each flow as a parcel of its own."""
        return Parcels(flows, np.arange(len(flows)), flows, demand[flows])

    def only(self, wanted: Bools) -> "Parcels":
        if wanted.all():
            return self
        inside, numbers = wanted[self.parcel], np.cumsum(wanted) - 1
        return Parcels(
            self.flows[inside], numbers[self.parcel[inside]], self.leads[wanted], self.loads[wanted]
        )


def wrap(network: Network, flows: Ints, demand: Floats, split_of: Ints, apart: Ints) -> Parcels:
    """Put `flows`, which must be ordered by group, into parcels. A flow of a grain or more stays alone.

    `demand` and `split_of` are by flow of the grid. `apart` is by domain, and domains with different numbers
    there share no parcel. Flows keep their order, so the same domains tend to share a parcel in every group.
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
