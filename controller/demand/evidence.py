"""Matches each cache's reported load with the flows that the plans had sent there."""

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
"""In `Pairs.pool`: the report gave this flow's own load, so the pair is in no pool."""


class Sighting(NamedTuple):
    """One cache's reading."""

    cache: int
    reading: Reading
    fresh: bool
    """Whether it has arrived since the last estimate."""


class Pairs(NamedTuple):
    """An entry for each cache and each flow that was sent to it."""

    cache: Ints
    flow: Ints
    exposure: Floats
    """By hypothesis and pair: the part of the flow that reached the cache."""
    likely: Floats
    """The exposure, averaged over the hypotheses by their weights."""
    turning: Floats
    """As in `Exposure`."""
    fresh: Bools
    pool: Ints
    """NAMED, or the number of its *pool*: load that the cache reported as one sum, for a domain or all."""
    load: Floats
    """The reported load of the pair if it is NAMED, and otherwise of its whole pool."""

    def only(self, wanted: Bools) -> "Pairs":
        return self if wanted.all() else Pairs._make(column.compress(wanted, axis=-1) for column in self)


class Evidence:
    """One round of readings as `pairs`, and the load that belongs to no pair."""

    def __init__(
        self,
        sightings: Sequence[Sighting],
        exposures: Iterable[Exposure],
        index: FlowIndex,
        prior: Floats,
        weights: Floats,
    ) -> None:
        """`exposures[i]` says how much of each flow had reached the cache of `sightings[i]`.

        Exposures are large, so they are kept only as part of `pairs`.
        `prior` is the last estimate of demand, and `weights` are those of the hypotheses.
        """
        self._index, self._prior, self._weights = index, prior, weights
        self._caches = list(index.network.caches.values())
        self.believed = np.zeros(len(prior))
        """By flow: load reported where no plan sent the flow, and that no flow sent there can account for.

        It is added to the flow's demand as it stands, as far as it is plausible: see `_believe`.
        """
        self.unclaimed = np.zeros(len(index.caches))
        """By cache: load for which no flow was sent there, and that is not `believed`."""
        self.implausible = np.zeros(len(index.caches))
        """By cache: the part of that which names flows that it cannot have had."""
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
        """For each of the `flows` sent to a cache: whether it is in a pool, and its own or its pool's load.

        A domain is pooled if most of its load here has no group. Otherwise each flow gets the load reported
        under its name, plus a share of two kinds of its domain's load: that without a group, and that of
        *misplaced* flows, which no plan sent here. Their clients probably use a resolver in another group,
        and so follow that group's answers. Shares go by reported plus `expected` load.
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
        misplaced, misplaced_loads = reading.flows[~planned], reading.loads[~planned]
        alone = ((claimed == 0) & ~pooled)[domain_of[misplaced]]
        if alone.any():
            self._believe(cache, misplaced[alone], misplaced_loads[alone])
        to_share = reading.ungrouped + float_sum_by(domain_of[misplaced], misplaced_loads, count)
        loads += to_share[domains] * ratio(loads + expected, claimed[domains])
        return pooled[domains], np.where(pooled[domains], (named + reading.ungrouped)[domains], loads)

    def _believe(self, cache: int, flows: Ints, loads: Floats) -> None:
        """Unsent clients count only for a domain that it serves, from groups in reach, up to its capacity."""
        network, (groups, domains) = self._index.network, np.divmod(flows, len(self._index.domains))
        own = self._caches[cache]
        reaching = [g for g in set(groups.tolist()) if not network.barrier(network.grid.rows[g], own.name)]
        served = [d for d in set(domains.tolist()) if own.serves(self._index.domains[d])]
        plausible = loads * (np.isin(groups, reaching) & np.isin(domains, served))
        plausible *= own.capacity / max(own.capacity, plausible.sum())
        self.believed[flows] += plausible
        self.implausible[cache] = max(0.0, loads.sum() - plausible.sum())
        self.unclaimed[cache] += self.implausible[cache]
