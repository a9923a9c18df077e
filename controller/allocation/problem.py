"""The allocation problem as arrays, which is all that a policy sees."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, ranges, run_starts, sum_by
from controller.allocation.fixed_lists import ALONE, fewest_units, risk
from controller.allocation.uplinks import Uplinks
from steering.model.plan import MAX_UNITS

FULL_WEIGHT = 0.25
"""A flow of this part of a cache's capacity, or more, has a variance weight of 1."""
SMALL = 0.01
"""A flow of up to this part of a cache is small. It is kept whole, and fills the gaps between large ones.

That applies only where fixed lists restrict its splits: see `Problem.variance_weight`.
"""


@dataclass(frozen=True)
class Problem:
    """The flows that have demand and a live cache to go to, and the live caches.

    An *arc* joins a flow to a *place*: a cache that may serve it, or the origin, which is numbered after the
    caches. A flow's arcs are adjacent, by preference and then nearest first, and the origin's is the last. A
    policy returns the number of units on each arc.

    Loads are whole *ticks*, a tiny fixed part of the largest flow. So sums are exact, and the operator's unit
    of load has no bearing on the plan.
    """

    domains: Sequence[str]
    caches: Sequence[str]

    # By flow
    demand: Ints
    parcelled: Bools
    """Whether it is a parcel of several tiny flows. Its `domain` is then that of the largest."""
    count: Ints
    """How many units it is cut into."""
    domain: Ints
    has_origin: Bools
    bundle: Ints
    """The number of its *bundle*: flows that have arcs to the same places, at the same distances."""
    first_arc: Ints
    """The arcs of flow f are `first_arc[f] : first_arc[f + 1]`, so there is one extra entry at the end."""

    # By arc
    flow: Ints
    place: Ints
    distance: Floats
    """The round trip, divided by the least mean round trip at which the fleet can serve this demand."""
    demotion: Ints
    """The steps by which it is worse than the group's first choice. See `reach.Choices.demotions`."""
    usual: Bools
    """Whether the cache is a first choice for the flow, and not just for overflow. See `reach.are_usual`."""
    previous: Ints
    """The units that the previous plan had there."""
    list_room: Ints
    """The most equal parts of the flow that the place can take in one fixed list."""

    # By cache
    limit: Ints
    """What a plan may give it."""
    uplinks: Uplinks
    """What a plan may give the caches of each site together."""
    capacity: Floats
    """Its capacity × `max_utilization`, or its share of its site's if that is less."""
    background: Floats
    price: Floats
    miss_ratio: Floats
    ramping: Bools
    """Whether it is in slow start, with a lowered limit."""
    joined: Bools
    """It was not up in the previous plan."""
    peak_load: Floats
    """`capacity` × the highest utilization, at most 1, of any cache if all flows go to their nearest."""

    # By domain and cache
    was_warm: Bools
    """The previous plan gave the cache load of the domain."""
    hit_ratio: Floats
    """NaN where it is not reported."""

    has_news: bool = False
    """Whether distances have been learnt that the previous plan's large flows were not placed by."""
    budgeted: Bools | bool = False
    """By flow: a contract holds back its first choice, or a cache that it would use."""

    @property
    def origin(self) -> int:
        return len(self.caches)

    @cached_property
    def origin_arc(self) -> Ints:
        return self.first_arc[1:] - 1

    @cached_property
    def size(self) -> Ints:
        """The load of one unit of each flow."""
        return (self.demand // self.count).clip(min=1)

    @cached_property
    def paper_count(self) -> Ints:
        """By flow: its number of units in the papers, each at most λ₀, a sixteenth of the largest flow."""
        return np.where(self.parcelled, 1, -(-self.demand * MAX_UNITS // int(self.demand.max())))

    @cached_property
    def pair(self) -> Ints:
        """Each arc's index in a flattened table of domains × places."""
        return self.domain[self.flow] * (self.origin + 1) + self.place

    @cached_property
    def variance_weight(self) -> Floats:
        """By flow, from 0 to 1: how much it matters to a cache if DNS answers deviate from its split.

        It is demand / (FULL_WEIGHT × the mean capacity of the flow's usual caches), capped at 1. It is 0 if
        each of the flow's caches has list room for any split, since then nothing deviates. It is 0 too for
        a `budgeted` flow: a contract goes by the mean, and could not be paced in halves and thirds.
        """
        starts = self.first_arc[:-1]
        cached = self.place != self.origin
        bound = np.minimum.reduceat(np.where(cached, self.list_room, MAX_UNITS), starts) < MAX_UNITS
        bound &= np.logical_not(self.budgeted)
        capacities = np.add.reduceat(np.append(self.capacity, 0)[self.place] * self.usual, starts)
        typical = capacities / np.add.reduceat(self.usual, starts, dtype=np.int64)
        # The cap is lower in two cases, to make an uneven split affordable. First, a flow whose answers name
        # one place only, and that fits no cache whole, would otherwise go to the origin.
        roomiest = np.maximum.reduceat(np.append(self.limit, 0)[self.place] * self.usual, starts)
        must_split = (np.maximum.reduceat(self.list_room, starts) == ALONE) & (self.demand > roomiest)
        # Second, a flow of over half a cache would go whole to a dearer or less preferred one.
        price = np.append(self.price, 0)[self.place]
        may_pay = np.maximum.reduceat(price, starts) > np.maximum.reduceat(price * self.usual, starts)
        may_pay |= np.maximum.reduceat(self.demotion * cached, starts) > self.demotion[starts]
        must_split |= may_pay & (self.demand > typical / 2)
        most = np.where(self.parcelled, SMALL / FULL_WEIGHT, np.where(must_split, 0.4, 1.0))
        return np.asarray(bound * np.minimum(most, self.demand / typical / FULL_WEIGHT))

    @cached_property
    def large(self) -> Bools:
        return self.variance_weight > SMALL / FULL_WEIGHT

    @cached_property
    def small(self) -> Bools:
        return (self.variance_weight > 0) & ~self.large

    def deviation(self, units: Ints) -> Floats:
        """By flow: its `fixed_lists.risk` under these units. For speed, arcs without units are skipped."""
        held = np.flatnonzero(units > 0)
        return risk(units[held], self.list_room[held], np.append(run_starts(self.flow[held]), len(held)))

    def by_preference(self, rank: Floats) -> Floats:
        """An order of the arcs that is by `demotion` first, and by this `rank` among equals."""
        return np.asarray(rank + self.demotion * 2 * (rank.max() or 1.0))

    def by_arc(self, table: Floats) -> Floats:
        """Each arc's entry in a table of domains × caches; 0 for the origin."""
        return np.pad(table, ((0, 0), (0, 1))).ravel()[self.pair]

    def loads(self, units: Ints) -> Ints:
        """By cache."""
        held = np.flatnonzero(units > 0)
        return sum_by(self.place[held], units[held] * self.size[self.flow[held]], self.origin + 1)[:-1]

    def room(self, loads: Ints) -> Ints:
        """By cache: what it and its site can both take beside these loads. Below 0 if either is over."""
        return np.asarray(np.minimum(self.limit - loads, self.uplinks.less(loads).bounds[self.uplinks.site]))

    def domain_loads(self, units: Ints) -> Ints:
        """By domain and place."""
        held = np.flatnonzero(units > 0)
        shape = len(self.domains), self.origin + 1
        return sum_by(self.pair[held], units[held] * self.size[self.flow[held]], shape[0] * shape[1]).reshape(
            shape
        )

    def totals(self, units: Ints) -> Ints:
        """By flow: its units, summed over its arcs."""
        return np.add.reduceat(units, self.first_arc[:-1])

    def shares(self, units: Ints) -> Floats:
        return units / self.totals(units)[self.flow]

    def finest(self, units: Ints) -> Ints:
        """The same splits in as many units as possible, so that little need move at a time: 1 : 2 is 5 : 10.

        A small flow that is whole stays one unit.
        """
        fewest = fewest_units(units, self.first_arc)
        count = self.totals(fewest)
        return np.asarray(fewest * np.where((count == 1) & self.small, 1, MAX_UNITS // count)[self.flow])

    def cache_arcs(self, flows: Ints) -> Ints:
        return ranges(self.first_arc[flows], self.origin_arc[flows] - self.first_arc[flows])

    def recut(self, count: Ints) -> Self:
        """With each flow cut into `count` units. `previous` is cleared, as it counts the old units."""
        return self._recounted(count, np.zeros_like(self.previous))

    def with_small_flows_whole(self) -> Self:
        """With each small flow as one unit, unless the previous plan had split it."""
        unsplit = np.maximum.reduceat(self.previous, self.first_arc[:-1]) % self.count == 0
        count = np.where(unsplit & self.small, 1, self.count)
        return self._recounted(count, self.previous * count[self.flow] // self.count[self.flow])

    def _recounted(self, count: Ints, previous: Ints) -> Self:
        """It keeps the cached results, of which only `size` depends on the units."""
        other = copy(self)
        vars(other).update(count=count, previous=previous)
        vars(other).pop("size", None)
        return other

    def ignoring_lists(self) -> Self:
        return replace(self, list_room=np.full_like(self.list_room, MAX_UNITS))

    def cut_as_papers(self) -> Self:
        """In the papers' units, or finer where such a unit would fit none of the flow's caches."""
        roomiest = np.maximum.reduceat(np.append(self.limit, 1)[self.place], self.first_arc[:-1])
        return self.recut(np.clip(-(-self.demand // roomiest), self.paper_count, MAX_UNITS))
