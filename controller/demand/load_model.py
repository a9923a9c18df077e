"""The model: a cache's load is each flow's demand times the part of it that clients had sent there."""

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, distinct, float_sum_by, float_sums_by
from controller.demand.evidence import NAMED, Pairs
from controller.demand.filters import FIRST_NOISE, MAX_BAND, MIN_EXPOSURE, TURNING_DOUBT, Levels
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from controller.demand.lags import HYPOTHESES, SLICE, Lags, blend
from controller.demand.pools import Pools

POOL_BAND = 1.5
"""The deadbands of a pool's flows come to at most this many times its noise, beside their own."""


class Model:
    """The estimate of each flow's demand under each hypothesis, and their weighted mean in `demand`.

    A flow gets a *column* in the filters when it first has demand or is in a pair. Until then it costs
    nothing.
    """

    def __init__(self, index: FlowIndex, demand: Floats) -> None:
        self._index = index
        self._flows: Ints = np.flatnonzero(demand)
        self._column = np.where(demand > 0, np.cumsum(demand > 0) - 1, -1)
        self._levels = Levels(demand[self._flows], HYPOTHESES)
        self._pools = Pools(index)
        self.lags = Lags(len(index.domains))
        self.weights = self.lags.weights()
        self.demand = demand
        self.noise = np.full(len(demand), FIRST_NOISE)
        """By flow: the relative noise of the reports that last showed it."""

    def renumber(self, change: Renumbering) -> None:
        self._index, kept = change.index, np.arange(len(self._flows))
        if change.moves_flows:
            kept = np.flatnonzero(change.new_flows[self._flows] >= 0)
            self._flows, self._column = change.new_flows[self._flows[kept]], np.full(len(change.flows), -1)
            self._column[self._flows] = np.arange(len(kept))
            self._levels.renumber(kept)
            self.lags.renumber(change.domains)
            self.weights = self.lags.weights()
            self.demand, self.noise = (
                carried(self.demand, change.flows),
                carried(self.noise, change.flows, FIRST_NOISE),
            )
        self._pools.renumber(change, kept)

    def update(self, pairs: Pairs, queries: Floats, deviation: Floats) -> None:
        """Take in one round of evidence. `queries` and `deviation` are by flow, and matter only to pools."""
        self._admit(pairs.flow)
        flows, pairs = self._flows, pairs._replace(flow=self._column[pairs.flow])
        domains = self._index.domain_of[flows]
        named, pooled = pairs.only(pairs.pool == NAMED), pairs.only((pairs.pool != NAMED) & pairs.fresh)
        if len(named.flow):
            self._judge_lags(named, domains)
            self._update_named(named, domains)
        if len(pooled.flow):
            known = float_sum_by(named.flow, named.likely, len(flows)) >= MIN_EXPOSURE
            self.noise[flows[pooled.flow]] = self._pools.errors.noise[pooled.pool]
            self._pools.update(
                flows, self._levels.level, pooled, known, queries[flows], deviation[flows], self.lags
            )
        self.weights = self.lags.weights()
        self.demand = np.zeros(len(queries))
        self.demand[flows] = blend(self.weights, domains, self._levels.level)

    def deadbands(self, pairs: Pairs, shown: Floats) -> Floats:
        """By flow: how far its estimate may move from the one `shown` before the planner hears of it.

        That is its noise. A small flow takes up some of its pool's noise too, and gets a share of that.
        """
        noise, counted = (
            np.minimum(self.noise, MAX_BAND),
            (pairs.pool != NAMED) & (pairs.likely >= MIN_EXPOSURE),
        )
        counted &= shown[pairs.flow] > 0
        bands, flow, cache = noise * shown, pairs.flow[counted], pairs.cache[counted]
        shares = (
            POOL_BAND
            * noise[flow]
            * pairs.load[counted]
            / np.bincount(cache, pairs.likely[counted])[cache].clip(1)
        )
        tracked = np.isin(flow, self._flows[self._pools.tracked])
        np.maximum.at(bands, flow[tracked], shares[tracked])
        return np.asarray(bands)

    def assume(self, flows: Bools, demand: Floats) -> None:
        """Overrule the filters: set these flows to `demand` under every hypothesis."""
        self._admit(np.flatnonzero(flows))
        self._levels.level[:, self._column[flows]] = demand[flows]
        self.demand = np.where(flows, demand, self.demand)

    def _admit(self, flows: Ints) -> None:
        if len(new := distinct(flows[self._column[flows] < 0])[0]):
            self._column[new] = len(self._flows) + np.arange(len(new))
            self._flows = np.append(self._flows, new)
            self._levels.renumber(np.append(np.arange(len(self._flows) - len(new)), np.full(len(new), -1)))

    def _judge_lags(self, pairs: Pairs, domains: Ints) -> None:
        """Score the hypotheses on the fresh pairs for which they predict different exposures."""
        decisive = np.flatnonzero(pairs.fresh & (np.ptp(pairs.exposure, axis=0) > 0))
        columns, load, turning = pairs.flow[decisive], pairs.load[decisive], pairs.turning[decisive]
        flows = self._flows[columns]
        size = np.maximum(self.demand[flows], load)
        spread = size * np.hypot(self.noise[flows] + FIRST_NOISE / 2, TURNING_DOUBT * turning) + 1e-100
        hypotheses = zip(pairs.exposure, self._levels.level, strict=True)
        misses = (np.square((load - part[decisive] * level[columns]) / spread) for part, level in hypotheses)
        self.lags.judge(domains[columns], misses)

    def _update_named(self, pairs: Pairs, domains: Ints) -> None:
        seen, net, gross, fresh = (
            float_sum_by(pairs.flow, figure, len(domains))
            for figure in (pairs.load, pairs.turning, abs(pairs.turning), pairs.fresh.astype(np.float64))
        )
        parts, weights = float_sums_by(pairs.flow, pairs.exposure, len(domains)), self.lags.weights()
        # Load that moves between two reporting caches cancels out in the flow's sum. A third of it still
        # counts, since the caches report at different times.
        turning, new = abs(net) + (gross - abs(net)) / 3, np.flatnonzero(fresh)
        for own in np.split(new, range(SLICE, len(new), SLICE)):
            self._levels.update(
                own, seen[own], parts.take(own, axis=1), turning[own], weights[:, domains[own]]
            )
        self.noise[self._flows[new]] = self._levels.errors.noise[new]
