"""Watches for load that the plans do not explain, and for clients that do not use the whole list."""

from collections.abc import Mapping

import numpy as np

from controller.arrays import Floats, float_sum_by
from controller.demand.evidence import NAMED, Pairs
from controller.demand.index import FlowIndex
from steering.dns.weights import Weigher, choices
from steering.model.conditions import Feedback
from steering.model.network import Network
from steering.model.plan import Plan

REPORTS_KEPT = 24
PERSISTENCE = 5
"""The reports in a row for which a difference must last."""
NOTICEABLE = 0.02
"""The least part of a cache that is worth a correction, or a change in one."""
HALF_LIFE = 10.0
"""The planning intervals in which half of a correction is given back."""
SKEW = 1.5
"""The factor by which a cache's part of a flow may differ from what any lag explains."""
UNRULY_SHARE = 1 / 3
"""Of a domain's demand on fixed lists of several caches. If this much is skewed, the domain is unruly."""
PROBATION = 360.0
"""The planning intervals after which an unruly domain's lists are trusted again."""


class Monitor:
    def __init__(
        self, network: Network, index: FlowIndex, plan: Plan, max_utilization: float, last: Feedback
    ) -> None:
        self._network, self._index = network, index
        self._capacity = np.array([cache.capacity for cache in network.caches.values()], np.float64)
        self._slack = (1 - max_utilization) * self._capacity
        self._unexplained = np.zeros((len(index.caches), REPORTS_KEPT))
        self._reserves = np.array(
            [[by.get(name, 0.0) for name in index.caches] for by in (last.excess, last.swing)]
        )
        self._shown = self._reserves
        self._skewed_for = np.zeros(len(index.flows), np.int32)
        self._probation = np.array([PROBATION * (name in last.unruly) for name in index.domains])
        self._weighers = {version: Weigher(network, version) for version in (4, 6)}
        self._versions = {name: min(network.families(name), default=0) for name in network.domains}
        self.record_plan(plan)

    def record_plan(self, plan: Plan) -> None:
        known = self._network.caches.keys()
        self._listed = 0 < self._index.to_array(
            {
                flow: len(choices(self._weighers[version].spread(flow.domain, planned)[1])) == 1
                for flow, planned in plan.flows.items()
                if len(planned.units) > 1
                and planned.units.keys() <= known
                and (version := self._versions.get(flow.domain))
                and self._can_spread(flow.domain, planned.units, planned.origin_units)
            }
        )

    def _can_spread(self, domain: str, caches: Mapping[str, int], origin_units: int) -> bool:
        """A plan that was made for an earlier config may not fit this one."""
        has_origin = self._network.domains[domain].has_origin
        return (has_origin or not origin_units) and all(
            self._network.caches[c].serves(domain) for c in caches
        )

    def compare(self, cache: int, unexplained: float, turning: float) -> None:
        """Note a report's load beyond what the plans explain. Load that is `turning` may be on either side."""
        beyond = np.sign(unexplained) * max(0.0, abs(unexplained) - turning)
        self._unexplained[cache] = [*self._unexplained[cache, 1:], beyond]

    def feedback(
        self, pairs: Pairs, demand: Floats, intervals: float, unlisted: Mapping[str, float]
    ) -> Feedback:
        recent, least = self._unexplained[:, -PERSISTENCE:], NOTICEABLE * self._capacity
        excess = np.where(recent.min(axis=1) > least, np.median(recent, axis=1), 0.0)
        # A lasting change has one rise, and a spike one rise and one fall. A swing has more.
        steps = np.sort(abs(np.diff(self._unexplained, axis=1)), axis=1)[:, -3]
        swing = np.minimum(steps, self._unexplained.max(axis=1) - excess) - self._slack
        reserves = np.maximum(self._reserves * 0.5 ** (intervals / HALF_LIFE), [excess, swing])
        self._reserves = np.where(reserves > least / 2, np.minimum(reserves, self._capacity), 0.0)
        changed = (abs(self._reserves - self._shown) > least / 2) | (self._reserves == 0)
        self._shown = np.where(changed, self._reserves, self._shown)
        self._judge_lists(pairs, demand, intervals)
        by_cache = (
            {n: load for n, load in zip(self._index.caches, row, strict=True) if load}
            for row in self._shown.tolist()
        )
        unruly = frozenset(
            self._index.domains[number] for number in np.flatnonzero(self._probation > 0).tolist()
        )
        return Feedback(next(by_cache), next(by_cache), unruly, unlisted)

    def _judge_lists(self, pairs: Pairs, demand: Floats, intervals: float) -> None:
        """A fixed list is exact behind any resolver, so a lasting skew is the clients' or the resolvers' doing."""
        pairs = pairs.only(self._listed[pairs.flow] & (pairs.pool == NAMED))
        count, expected = len(demand), pairs.exposure * demand[pairs.flow]
        margin = NOTICEABLE * demand[pairs.flow]
        skewed = (pairs.load > SKEW * expected.max(axis=0) + margin) | (
            SKEW * pairs.load + margin < expected.min(axis=0)
        )
        is_skewed, turning, fresh = (
            float_sum_by(pairs.flow, flags * 1.0, count) > 0
            for flags in (skewed, pairs.turning != 0, pairs.fresh)
        )
        self._skewed_for = (
            (self._skewed_for + (is_skewed & fresh & ~turning)) * (is_skewed | turning) * self._listed
        )
        domain_of, domains = self._index.domain_of, len(self._probation)
        listed, defied = (
            float_sum_by(domain_of, demand * flows, domains)
            for flows in (self._listed, self._skewed_for >= PERSISTENCE)
        )
        unruly = (defied > UNRULY_SHARE * listed) & (defied > NOTICEABLE * self._capacity.mean())
        self._probation = np.where(unruly, PROBATION, self._probation - intervals)
