"""The distributed solver of "Fair distributed user-traffic association in cache equipped cellular networks".

It maximizes Σ capacity × log(load) over the caches, which evens out utilization as far as reach allows. With
equal capacities that is the paper's problem. The paper's region-files are flows here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.allocation.arrays import Floats, Ints, float_sum_by, rank_in_run

PENALTY = 0.3
"""The paper's ϱ, for a flow of demand 1 at price 1. Scaling it by both makes all flows converge together."""
TOLERANCE = 1e-5
MAX_PRICE_UPDATES = 2000
MAX_EXCHANGES = 3
"""How often the caches exchange their loads between two updates of the flows' prices."""


class Association(NamedTuple):
    shares: Floats
    """Flows × caches: the load that each flow puts on each cache."""
    loads: Floats
    """By cache."""


def associate_fairly(
    demand: ArrayLike, reaches: ArrayLike, capacity: ArrayLike, tolerance: float = TOLERANCE
) -> Association:
    """Split each flow's `demand` among the caches that it `reaches`, a table of flows × caches.

    `capacity` weighs the caches and limits nothing. A flow that reaches no cache is left out.
    """
    demand, capacity = np.asarray(demand, float), np.asarray(capacity, float)
    usable = np.asarray(reaches, bool) & (demand > 0)[:, None] & (capacity > 0)
    shares = np.zeros(usable.shape)
    if usable.any():
        flows, caches = np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0))
        cache, flow = np.nonzero(usable[np.ix_(flows, caches)].T)
        wanted, weight = demand[flows], capacity[caches]
        parts = _solve(wanted / wanted.sum(), flow, cache, weight / weight.sum(), tolerance)
        shares[flows[flow], caches[cache]] = parts * wanted[flow]
    return Association(shares, shares.sum(axis=0))


def _solve(demand: Floats, flow: Ints, cache: Ints, weight: Floats, tolerance: float) -> Floats:
    """The paper's Algorithm 2. Returns the part of its flow on each link.

    Link i joins `flow[i]` to `cache[i]`, and links are sorted by cache.
    """

    def by_flow(values: Floats) -> Floats:
        """What the caches that share a flow learn from each other."""
        return float_sum_by(flow, values, len(demand))

    def rows(values: Floats, filler: float = 0.0) -> Floats:
        """A row for each cache, with its own flows alone."""
        table = np.full((len(weight), column.max() + 1), filler)
        table[cache, column] = values
        return table

    column = rank_in_run(cache)
    heights = rows(demand[flow])
    # The approximation converges if the caches that share a flow together step no farther than one would.
    step = 1 / np.bincount(flow)[flow]
    load = demand[flow] * weight[cache] / by_flow(weight[cache])[flow]
    level = weight / float_sum_by(cache, load, len(weight))
    price = by_flow(load * level[cache]) / demand
    for _ in range(MAX_PRICE_UPDATES):
        penalty = PENALTY * by_flow(level[cache] * step) / demand
        for _ in range(MAX_EXCHANGES):
            left = (demand - by_flow(load))[flow] + load
            filled, level = fill_buckets(
                rows(price[flow] - penalty[flow] * left), rows(1 / penalty[flow], 1.0), heights, weight
            )
            change = filled[cache, column] - load
            load = load + step * change
            if settled := np.max(np.abs(change) / demand[flow]) < tolerance:
                break
        # A flow's price rises if the caches together take more than its demand. The paper's equation 4 is for
        # the negative of this price.
        excess = by_flow(load) - demand
        price = price + penalty * excess
        if settled and np.max(np.abs(excess) / demand) < tolerance:
            break
    return load / by_flow(load)[flow]


def fill_buckets(bottom: Floats, width: Floats, volume: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Algorithm 1, for each cache (row) on its own: what it takes of each flow, and its water level.

    A flow's bucket holds width × (level − bottom), from nothing up to its volume. The water rises until the
    level equals the cache's marginal utility, weight / load.
    """
    marks = np.concatenate((bottom, bottom + volume / width), axis=1)
    order = np.argsort(marks, axis=1)
    marks = np.take_along_axis(marks, order, axis=1)
    opening = np.where(volume > 0, width, 0.0)
    surface = np.take_along_axis(np.concatenate((opening, -opening), axis=1), order, axis=1).cumsum(axis=1)
    surface = np.maximum(surface, 0.0)
    water = np.pad((surface[:, :-1] * np.diff(marks, axis=1)).cumsum(axis=1), ((0, 0), (1, 0)))

    # Above the last mark that is under water, level × (base + surface × level) = weight.
    last = np.arange(len(weight)), (marks * water < weight[:, None]).sum(axis=1) - 1
    base = water[last] - surface[last] * marks[last]
    level = 2 * weight / np.maximum(base + np.sqrt(base**2 + 4 * surface[last] * weight), 1e-300)
    return np.clip(width * (level[:, None] - bottom), 0, volume), level
