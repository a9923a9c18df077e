"""Which flows the reported load belongs to, and what demand that implies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.arrays import Bools, Floats, Ints, float_sum_by, ratio
from controller.demand.index import FlowIndex
from controller.demand.readings import Reading

MIN_EXPOSURE = 0.03
"""A flow is seen if this much of it went to caches that report: about half of the smallest unit."""
FITTING_ROUNDS = 8
FADED = 0.005
"""A flow that nobody asks for loses its part of a pool once that is this small."""


class Sighting(NamedTuple):
    """A cache's reading, beside what the plans had sent it."""

    reading: Reading
    flows: Ints
    exposure: Floats
    """The part of each flow that came here; a row for each guess at the clients' lag."""


class Evidence:
    """The fleet's sightings as flat arrays, with an entry for each *pair* of a cache and a flow sent to it.

    Load that names no group forms a *pool*, which that cache's pairs of that domain share. A report without
    flows is one pool for all the cache's pairs.
    """

    def __init__(
        self, sightings: Sequence[Sighting], index: FlowIndex, prior: Floats, queries: Floats
    ) -> None:
        self._size = len(index.flows)
        self.believed = np.zeros(self._size)
        """By flow: load seen where no plan sent it, which no other flow can account for."""
        self.background = np.array([sighting.reading.background for sighting in sightings])
        """By sighting."""
        flows, exposures, named, pools, pool_loads = [], [], [], [], []
        first_pool = 0
        for number, (reading, all_flows, all_exposure) in enumerate(sightings):
            live = all_exposure.any(axis=0)
            sent, exposure = all_flows[live], all_exposure[:, live]
            flows.append(sent)
            exposures.append(exposure)
            named.append(self._name_loads(reading, sent, exposure.max(axis=0) * prior[sent], index))
            pool, loads = _pool(reading, index.domain_of[sent])
            pools.append(pool + first_pool)
            pool_loads.append(loads)
            first_pool += len(loads)
            unclaimed = reading.ungrouped.sum() - loads.sum()
            if unclaimed > 1e-9 * loads.sum():
                self.background[number] += unclaimed
        self.flows: Ints = np.concatenate(flows)
        self.exposure: Floats = np.concatenate(exposures, axis=1)
        self._queries, self._in_named_group = queries[self.flows], index.in_named_group[self.flows]
        self._named: Floats = np.concatenate(named)
        self._pools: Ints = np.concatenate(pools)
        self._pool_loads: Floats = np.concatenate(pool_loads)
        self._pooled: Bools = self._pool_loads[self._pools] > 0

    def _name_loads(self, reading: Reading, sent: Ints, expected: Floats, index: FlowIndex) -> Floats:
        """The load of each flow that was sent here, with its part of its domain's stray load.

        A stray is a client whose resolver sits in another group: it follows that group's answers.
        """
        loads = np.zeros(len(sent))
        planned = np.isin(reading.flows, sent, assume_unique=True)
        loads[np.searchsorted(sent, reading.flows[planned])] = reading.loads[planned]
        if planned.all():
            return loads
        strays, stray_loads = reading.flows[~planned], reading.loads[~planned]
        domains, claims = index.domain_of[sent], loads + expected
        claimed = float_sum_by(domains, claims, len(index.domains))
        unclaimed = claimed[index.domain_of[strays]] == 0
        self.believed[strays[unclaimed]] += stray_loads[unclaimed]
        astray = float_sum_by(index.domain_of[strays], stray_loads, len(index.domains))
        return loads + astray[domains] * ratio(claims, claimed[domains])

    def by_flow(self, values: Floats) -> Floats:
        return float_sum_by(self.flows, values, self._size)

    def served(self, guess: int, prior: Floats) -> Floats:
        """Each pair's load.

        Pools are split in the ratio of the flows' demands, which start at `prior` and are fitted to all pools
        at once (expectation maximization). So a flow that several caches share has one demand at all.
        """
        if not self._pooled.any():
            return self._named
        exposure = self.exposure[guess] + 1e-9
        seen = self.by_flow(exposure)
        expected = prior[self.flows] * exposure
        # A flow with no demand so far would never get any. It takes its part of what is unexpected.
        unexpected = np.maximum(self._pool_loads - self._by_pool(expected), 0)
        hinted = self._split(unexpected, self._queries * exposure, self._in_named_group * exposure)
        weights = np.where(expected > 0, expected, hinted)
        for _ in range(FITTING_ROUNDS):
            served = self._named + self._split(self._pool_loads, weights, exposure)
            weights = ratio(self.by_flow(served), seen)[self.flows] * exposure
        return served

    def hinted(self, prior: Floats, pull: float) -> Floats:
        """Shift demand within each pool toward the query counts, by `pull`, leaving every pool its load."""
        if not self._pooled.any() or not self._queries.any():
            return prior
        exposure = np.where(self._pooled & (self._named == 0), self.exposure.mean(axis=0), 0.0)
        seen = self.by_flow(exposure)
        expected = prior[self.flows] * exposure
        loads = self._by_pool(expected)
        asked = self._split(loads, self._queries * exposure, expected)
        faded = (asked == 0) & (expected < FADED * loads[self._pools])
        shifted = np.where(faded, 0.0, expected + pull * (asked - expected))
        for _ in range(FITTING_ROUNDS):
            shifted = self._split(loads, ratio(self.by_flow(shifted), seen)[self.flows] * exposure, expected)
        return ratio(self.by_flow(shifted), seen, prior)

    def _by_pool(self, values: Floats) -> Floats:
        return float_sum_by(self._pools, values, len(self._pool_loads))

    def _split(self, loads: Floats, weights: Floats, fallback: Floats) -> Floats:
        """Deal each pool's load to its pairs by `weights`, or by `fallback` if they have none."""

        def parts(values: Floats, otherwise: Floats | float) -> Floats:
            return ratio(values, self._by_pool(values)[self._pools], otherwise)

        return loads[self._pools] * parts(weights, parts(fallback, 0.0))


def _pool(reading: Reading, domains: Ints) -> tuple[Ints, Floats]:
    """Each pair's pool at one cache, and each pool's load."""
    present, pools = np.unique(domains, return_inverse=True)
    loads = reading.ungrouped[present]
    if reading.ungrouped[-1] and len(domains):
        return np.zeros_like(pools), np.array([loads.sum() + reading.ungrouped[-1]])
    return pools, loads
