"""Which flows the reported load belongs to."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, ratio
from controller.demand.flow_index import FlowIndex
from controller.demand.lags import blend
from controller.demand.readings import Reading
from controller.demand.sent_load import Exposure

NAMED = -1


class Sighting(NamedTuple):
    cache: int
    reading: Reading
    fresh: bool


class Pairs(NamedTuple):
    """An entry for each cache and each flow that was sent to it."""

    cache: Ints
    flow: Ints
    exposure: Floats
    """By guess."""
    likely: Floats
    """The guesses' blend."""
    turning: Floats
    fresh: Bools
    pool: Ints
    """Load that names no group is a *pool*, shared by the cache's pairs of one domain or all. Else NAMED."""
    load: Floats
    """The pair's own, or its whole pool's."""

    def only(self, wanted: Bools) -> "Pairs":
        return self if wanted.all() else Pairs._make(column.compress(wanted, axis=-1) for column in self)


class Evidence:
    def __init__(
        self,
        sightings: Sequence[Sighting],
        exposures: Iterable[Exposure],
        index: FlowIndex,
        prior: Floats,
        weights: Floats,
    ) -> None:
        """`exposures` are what the plans had sent each cache. They are large, and kept only in `pairs`."""
        self._index, self._prior, self._weights = index, prior, weights
        self.believed = np.zeros(len(prior))
        """By flow: load seen where no plan sent it, which no other flow can account for."""
        self.unclaimed = np.zeros(len(index.caches))
        """By cache: pooled load for which no flow was sent there."""
        self._itemized = any(sighting.reading.unitemized is None for sighting in sightings)
        each = list(map(self._pairs, sightings, exposures))
        self._ends = [0, *accumulate(len(pairs.flow) for pairs in each)]
        self.pairs = Pairs._make(np.concatenate(column, axis=-1) for column in zip(*each, strict=True))

    def exposure(self, sighting: int) -> Exposure:
        own, pairs = slice(*self._ends[sighting : sighting + 2]), self.pairs
        return Exposure(pairs.flow[own], pairs.exposure[:, own], pairs.turning[own])

    def _pairs(self, sighting: Sighting, sent: Exposure) -> Pairs:
        (cache, reading, fresh), (flows, exposure, turning) = sighting, sent
        domains, pools = self._index.domain_of[flows], len(self._index.domains) + 1
        likely = blend(self._weights, domains, exposure)
        if reading.unitemized is None or (self._itemized and not reading.steered):
            pooled, loads = self._itemize(cache, reading, flows, likely * self._prior[flows])
            pool = np.where(pooled, cache * pools + domains, NAMED)
        else:
            pool, loads = np.full(len(flows), (cache + 1) * pools - 1), np.full(len(flows), reading.steered)
            self.unclaimed[cache] = 0 if len(flows) else reading.steered
        return Pairs(
            np.full_like(flows, cache),
            flows,
            exposure,
            likely,
            turning,
            np.full(len(flows), fresh),
            pool,
            loads,
        )

    def _itemize(self, cache: int, reading: Reading, flows: Ints, expected: Floats) -> tuple[Bools, Floats]:
        """Whether each flow's domain is pooled, as it is if most of its load names no group; and the load.

        Otherwise the flows share that load, and their domain's *strays*: clients whose resolver sits in
        another group, and who follow that group's answers.
        """
        domain_of, count = self._index.domain_of, len(self._index.domains)
        domains, loads = domain_of[flows], np.zeros(len(flows))
        planned = np.isin(reading.flows, flows, assume_unique=True)
        loads[np.searchsorted(flows, reading.flows[planned])] = reading.loads[planned]
        named = float_sum_by(domain_of[reading.flows], reading.loads, count)
        present = np.bincount(domains, minlength=count) > 0
        pooled = present & (reading.ungrouped > named)
        self.unclaimed[cache] = reading.ungrouped[~present].sum()

        claimed = float_sum_by(domains, loads + expected, count)
        strays, stray_loads = reading.flows[~planned], reading.loads[~planned]
        alone = ((claimed == 0) & ~pooled)[domain_of[strays]]
        self.believed[strays[alone]] += stray_loads[alone]
        astray = reading.ungrouped + float_sum_by(domain_of[strays], stray_loads, count)
        loads += astray[domains] * ratio(loads + expected, claimed[domains])
        return pooled[domains], np.where(pooled[domains], (named + reading.ungrouped)[domains], loads)
