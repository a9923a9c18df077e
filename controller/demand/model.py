"""The model: a cache's load is each flow's demand times the part of it that clients had sent there."""

import numpy as np

from controller.arrays import Bools, Floats, float_sum_by, float_sums_by
from controller.demand.evidence import NAMED, Pairs
from controller.demand.filters import FIRST_NOISE, MIN_EXPOSURE, TURNING_DOUBT, Levels
from controller.demand.index import FlowIndex
from controller.demand.lags import GUESSES, Lags, blend
from controller.demand.pools import Pools


class Model:
    def __init__(self, index: FlowIndex, demand: Floats) -> None:
        self._index = index
        self._levels = Levels(demand, GUESSES)
        self._pools = Pools(index)
        self.lags = Lags(len(index.domains))
        self.weights = self.lags.weights()
        self.demand = demand
        self.noise = np.full(len(demand), FIRST_NOISE)
        """Of the reports that last showed each flow."""

    def update(self, pairs: Pairs, queries: Floats, stray: Floats) -> None:
        named, pooled = pairs.only(pairs.pool == NAMED), pairs.only((pairs.pool != NAMED) & pairs.fresh)
        if len(named.flow):
            self._update_named(named)
        if len(pooled.flow):
            known = float_sum_by(named.flow, named.likely, len(queries)) >= MIN_EXPOSURE
            self.noise[pooled.flow] = self._pools.errors.noise[pooled.pool]
            self._pools.update(self._levels.level, pooled, known, queries, stray, self.lags)
        self.weights = self.lags.weights()
        self.demand = blend(self.weights[:, self._index.domain_of], self._levels.level)

    def assume(self, flows: Bools, demand: Floats) -> None:
        self._levels.level[:, flows] = demand[flows]
        self.demand = np.where(flows, demand, self.demand)

    def _update_named(self, pairs: Pairs) -> None:
        levels, domain_of = self._levels, self._index.domain_of
        telling = pairs.only(pairs.fresh & (np.ptp(pairs.exposure, axis=0) > 0))
        size = np.maximum(self.demand[telling.flow], telling.load)
        spread = size * np.hypot(self.noise[telling.flow] + FIRST_NOISE / 2, TURNING_DOUBT * telling.turning)
        misses = np.square(
            (telling.load - telling.exposure * levels.level[:, telling.flow]) / (spread + 1e-100)
        )
        self.lags.judge(domain_of[telling.flow], misses, np.ones(len(size)))

        flows, row = np.unique(pairs.flow, return_inverse=True)
        seen, net, gross, fresh = float_sums_by(
            row, np.array([pairs.load, pairs.turning, abs(pairs.turning), pairs.fresh]), len(flows)
        )
        parts, new = float_sums_by(row, pairs.exposure, len(flows)), fresh > 0
        # Load that turns from one cache to another cancels out, but for their reporting at different times.
        turning, flows = abs(net) + (gross - abs(net)) / 3, flows[new]
        levels.update(flows, seen[new], parts[:, new], turning[new], self.lags.weights()[:, domain_of[flows]])
        self.noise[flows] = levels.errors.noise[flows]
