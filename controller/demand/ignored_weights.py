"""Finds the domains whose clients ignore weights: they do not spread evenly over an answer's addresses.

A split that one fixed list delivers should be exact behind any resolver. If its caches' loads stay skewed,
clients sort the addresses, or resolvers drop repeated ones.
"""

import numpy as np

from controller.allocation.arrays import Bools, Floats, distinct, float_sum_by
from controller.demand.evidence import NAMED, Pairs
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from steering.model.conditions import Feedback

SKEW = 1.5
"""A flow is skewed if its load on a cache is off by more than this factor under every lag hypothesis."""
MARGIN = 0.02
"""A further tolerance, as a part of the flow.

A domain's skewed demand must also exceed this part of the smallest cache's capacity.
"""
SKEWED_SHARE = 1 / 3
"""The part of a domain's demand on fixed lists of several caches that must be skewed."""
PERSISTENCE, PERSISTENCE_OF_OTHERS = 5, 2
"""The reports in a row that must show it. Domains mostly share clients, so after the first, fewer will do."""
PROBATION = 360.0
"""The planning intervals after which such a domain's lists are trusted again."""


class IgnoredWeights:
    def __init__(self, index: FlowIndex, last: Feedback) -> None:
        self._index = index
        self._skewed_for = np.zeros(len(index.domains))
        self._probation = np.array([PROBATION * (name in last.weights_ignored) for name in index.domains])

    def renumber(self, change: Renumbering) -> None:
        self._index = change.index
        self._skewed_for, self._probation = (
            carried(a, change.domains) for a in (self._skewed_for, self._probation)
        )

    def judge(self, pairs: Pairs, listed: Bools, demand: Floats, intervals: float) -> frozenset[str]:
        """`listed` are the flows that the plan spreads over several caches with one fixed list."""
        pairs = pairs.only(listed[pairs.flow] & (pairs.pool == NAMED))
        expected, margin = pairs.exposure * demand[pairs.flow], MARGIN * demand[pairs.flow]
        skewed = pairs.load > SKEW * expected.max(axis=0) + margin
        skewed |= SKEW * pairs.load + margin < expected.min(axis=0)

        def demand_of(wanted: Bools) -> Floats:
            flows = distinct(pairs.flow[wanted])[0]
            return float_sum_by(self._index.domain_of[flows], demand[flows], len(self._probation))

        least = MARGIN * self._index.capacities.min(initial=np.inf)
        defies = demand_of(skewed) > np.maximum(least, SKEWED_SHARE * demand_of(np.ones_like(skewed)))
        self._skewed_for = (self._skewed_for + (demand_of(skewed & pairs.fresh) > 0)) * defies
        proven = self._skewed_for >= (PERSISTENCE_OF_OTHERS if (self._probation > 0).any() else PERSISTENCE)
        self._probation = np.where(proven, PROBATION, self._probation - intervals)
        return frozenset(
            self._index.domains[number] for number in np.flatnonzero(self._probation > 0).tolist()
        )
