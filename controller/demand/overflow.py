"""The demand of flows that go wholly to the origin or to host names, where no cache sees them."""

import numpy as np

from controller.allocation.arrays import Bools, Floats, ratio
from controller.demand.flow_index import FlowIndex
from steering.model.network import Network
from steering.model.plan import MAX_UNITS

TREND_BOUNDS = (1 / 16, 2.0)
"""The least and most factor by which query counts may scale a flow's demand. Anyone can send queries."""
TREND_BAND = 1.25
"""The estimate changes only if the query counts would change it by more than this factor."""
PATIENCE = 30.0
"""The planning intervals after which a flow that seems too large for any cache is tried again."""
TRIAL_SHARE = 0.125
"""Its estimate is then capped so that one unit is this part of the largest cache in reach, and can fit."""


class Overflow:
    def __init__(self, network: Network, index: FlowIndex, demand: Floats) -> None:
        self._network, self._index = network, index
        self._last_demand = demand
        self._last_queries = np.zeros_like(demand)
        self._unseen_for = np.zeros_like(demand)
        self._trial_sizes: dict[str, float] = {}

    def carry(
        self, unseen: Bools, prior: Floats, queries: Floats, glimpsed: Bools, intervals: float
    ) -> Floats:
        """Each `unseen` flow's demand when it was last seen, scaled by the change in its query rate since.

        Other flows keep their `prior`. A flow is `glimpsed` if a cache reports load for it although the plan
        sends it to none.
        """
        self._unseen_for = np.where(unseen, self._unseen_for + intervals, 0.0)
        self._last_demand = np.where(unseen, self._last_demand, prior)
        self._last_queries = np.where(unseen & (self._last_queries > 0), self._last_queries, queries)
        target = self._last_demand * np.clip(ratio(queries, self._last_queries, 1.0), *TREND_BOUNDS)
        target = np.where((target > prior * TREND_BAND) | (target < prior / TREND_BAND), target, prior)
        # Cap the estimate, so that a cache gets a unit and measures the flow. Otherwise one far too high
        # report would keep the flow at the origin for ever, where nothing could correct it.
        for number in np.flatnonzero(
            unseen & (prior > 0) & (glimpsed | (self._unseen_for > PATIENCE))
        ).tolist():
            target[number] = min(target[number], self._trial_size(self._index.grid.pair(number)[0]))
        return target

    def _trial_size(self, group: str) -> float:
        if group not in self._trial_sizes:
            reached = (self._network.caches[name] for name in self._network.reach(group))
            capacities = (cache.capacity for cache in reached if not cache.host)
            self._trial_sizes[group] = MAX_UNITS * TRIAL_SHARE * max(capacities, default=np.inf)
        return self._trial_sizes[group]
