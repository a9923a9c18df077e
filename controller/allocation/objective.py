"""What an allocation costs: the papers' quality, balance and consistency, as costs for one tick of load.

A cost of 1 is a round trip as long as the least mean round trip at which the fleet can serve the demand. So
the same weights suit a network of any size. docs/allocation.md has a table of the terms.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights

# What each term costs at its worst, at a weight of 1.
MISS = 0.45
"""A cache that misses everything. Less than BUSY, so that among equally near caches none is starved."""
BUSY = 0.5
"""A cache at the peak utilization. Balancing adds at most a quarter of this to the mean round trip."""
COLD = 0.3
"""A cache that does not hold the domain."""
MOVE = 0.1
"""Leaving the previous plan's cache."""
UNSEEN = 2.0
"""Sending a flow's last unit to the origin, after which no cache reports it. Only at variance weight 0."""
VARIANCE_PENALTY = 0.55
"""An uneven split. Each tick costs this × `Objective.overflow` × variance weight × deviation."""
CROWDING = 2.0
"""Moving into room that another flow must leave, times variance weight. The cache may briefly have both."""
# Even without consistency, a move must gain something.
LEAST_MOVE = 0.002
# Moves stop short of a cache's limit by a *headroom*, or load that hovers at the limit would send units to
# and fro. This is hysteresis. As parts of the limit, headroom = the cache's typical unit − FINE_UNIT, within
# these bounds.
MIN_HEADROOM = 0.003
MAX_HEADROOM = 0.04
FINE_UNIT = 0.01


class Balance(NamedTuple):
    """A cache's price for one more tick. It rises evenly from 0 to `top`, over `span` ticks from `start`."""

    start: Floats
    span: Floats
    top: float

    def price(self, loads: Ints | Floats) -> Floats:
        return self.top * np.clip((loads - self.start) / self.span, 0, 1)

    def charge(self, loads: Ints) -> Floats:
        """The prices of all ticks up to `loads`, summed."""
        rising = np.clip(self.start, 0, loads)
        level = np.clip(self.start + self.span, 0, loads)
        return (level - rising) * self.price((level + rising) / 2) + (loads - level) * self.top


@dataclass(frozen=True)
class Objective:
    """The costs of one problem under one set of weights. `total` scores an allocation."""

    problem: Problem
    weights: Weights
    """Scaled so that the largest is 1. The weight of price is not kept here: it has gone into `toll`."""
    previous: Floats
    """By arc: the part of the flow that the previous plan had there."""
    move: float
    """The cost of moving a tick away from where the previous plan had it."""
    new: Bools
    """By cache: it has just come up, or is in slow start. It is not charged for coldness or for moves to it.

    Otherwise it would never get the traffic that warms it.
    """
    fixed: Floats
    """By arc: the part of the cost that does not depend on the previous plan."""
    cost: Floats
    """By arc: the cost of a tick there, which is `fixed` plus coldness and any gathering."""
    balance: Balance
    overflow: float
    """The cost of a tick at the origin, in a fleet without prices or preferences.

    It is higher than any likely chain of moves that would make room on a cache, so serving comes first.
    """
    toll: Floats
    """By arc: what its demotion and its price add to the cost. The last is an origin's, and the highest."""

    @classmethod
    def of(cls, problem: Problem, weights: Weights, gathers: bool = False) -> Self:
        problem = problem.with_small_flows_whole()
        tolls = price_tolls(problem.price, weights)
        given = weights.model_dump(exclude={"price"}) | ({} if gathers else {"gathering": 0.0})
        largest = max(given.values()) or 1.0
        weights = Weights(**{name: weight / largest for name, weight in given.items()})
        fixed = weights.quality * (problem.distance + MISS * np.append(problem.miss_ratio, 0)[problem.place])
        overflow = overflow_cost(fixed)
        toll = overflow * (tolls[problem.place] + tolls[-1] * problem.demotion)
        fixed += toll
        fixed[problem.origin_arc] = np.where(problem.has_origin, toll[-1], 3 * toll[-1])
        balance = Balance(-problem.background, 2 * problem.peak_load, 2 * BUSY * weights.balance)
        new = problem.ramping | problem.joined
        previous = problem.previous / problem.count[problem.flow]
        move = max(LEAST_MOVE, weights.consistency * MOVE)
        return cls(problem, weights, previous, move, new, fixed, fixed, balance, overflow, toll)._warmed(
            problem.was_warm
        )

    def cut_for(self, units: Ints) -> Self:
        """The same objective, with each flow cut into as many units as it has in `units`."""
        count = self.problem.totals(units)
        return (
            self
            if np.array_equal(count, self.problem.count)
            else replace(self, problem=self.problem.recut(count))
        )

    def after(self, units: Ints) -> Self:
        """The objective as the next plan will see it, if this one is `units`."""
        problem = self.cut_for(units).problem
        warm = problem.domain_loads(units)[:, :-1] > 0
        if problem.parcelled.any():  # A parcel shows only one of the domains that it keeps warm.
            warm |= problem.was_warm
        return replace(self, problem=problem, previous=problem.shares(units), new=problem.ramping)._warmed(
            warm
        )

    def plus(self, table: Floats) -> Self:
        """With a further cost from a table of domains × caches. A `new` cache gets each domain's lowest."""
        table = np.where(self.new, table.min(axis=1, keepdims=True), table)
        return replace(self, cost=self.cost + self.problem.by_arc(table))

    def _warmed(self, warm: Bools) -> Self:
        """With `cost` set from `fixed` and from which caches are `warm` for which domains."""
        problem = self.problem
        welcome = (self.move - LEAST_MOVE) * np.append(self.new, False)[problem.place]
        cold = self.weights.consistency * COLD * (1 - _warmth(warm, problem.hit_ratio))
        return replace(self, cost=self.fixed - welcome).plus(cold)

    @cached_property
    def room(self) -> Floats:
        """By place: what the previous plan leaves free."""
        problem = self.problem
        loads = float_sum_by(problem.place, self.previous * problem.demand[problem.flow], problem.origin + 1)
        return np.asarray(np.maximum(0, np.append(problem.limit, np.inf) - loads))

    @cached_property
    def headroom(self) -> Ints:
        """By cache: how far short of its limit moves stop."""
        problem, held = self.problem, np.flatnonzero(self.previous > 0)
        flow, place = problem.flow[held], problem.place[held]
        load = self.previous[held] * problem.demand[flow]
        squares, loads = (
            float_sum_by(place, load * by, problem.origin + 1)[:-1] for by in (problem.size[flow], 1)
        )
        # The typical unit on each cache: the mean of the units' sizes, weighted by their load.
        unit = squares / np.maximum(1, loads)
        least, most = MIN_HEADROOM * problem.limit, MAX_HEADROOM * problem.limit
        return np.asarray(np.clip(unit - FINE_UNIT * problem.limit, least * (unit > 0), most), np.int64)

    @cached_property
    def site_headroom(self) -> Ints:
        """By site: the largest `headroom` of its caches."""
        site, limit = self.problem.uplinks
        most = np.zeros(len(limit) + 1, np.int64)
        np.maximum.at(most, site, self.headroom)
        return most[:-1]

    @cached_property
    def spill(self) -> Floats:
        """By arc: how much higher its toll is than that of the flow's cheapest cache."""
        problem, toll = self.problem, self.toll
        return np.asarray(toll - np.minimum.reduceat(toll, problem.first_arc[:-1])[problem.flow])

    def worth_of_room(self, units: Ints) -> float:
        """The most that a tick would save if cheaper caches had more room. 0 if nothing overflows."""
        return float(self.spill[units > 0].max())

    def resolver_cost(self, units: Ints) -> float:
        """The part of `total` that arises as resolvers keep their answers: VARIANCE_PENALTY and CROWDING."""
        problem = self.problem
        if not problem.variance_weight.any():
            return 0.0
        gained = (problem.shares(units) - self.previous) * problem.demand[problem.flow]
        crowding = np.add.reduceat(np.maximum(0, gained - self.room[problem.place]), problem.first_arc[:-1])
        each = (
            VARIANCE_PENALTY * self.overflow * problem.deviation(units) * problem.demand + CROWDING * crowding
        )
        return float(np.sum(problem.variance_weight * each) / problem.demand.sum())

    def total(self, units: Ints) -> float:
        """The cost of a plan, for each tick of demand."""
        problem = self.cut_for(units).problem
        size = problem.size[problem.flow].astype(float)
        left = np.maximum(0, self.previous * problem.count[problem.flow] - units)
        left[problem.origin_arc] = 0
        loads = problem.loads(units)
        # What is beyond a site's limit is put down to its caches, in proportion to their loads.
        excess = np.maximum(loads - problem.limit, loads - problem.uplinks.shares(loads))
        unseen = (units[problem.origin_arc] == problem.count) & (problem.variance_weight == 0)
        total = (
            np.sum(size * (units * self.cost + left * self.move))
            + np.sum(self.balance.charge(loads))
            + np.sum(
                excess * self.toll[-1] * (3 + VARIANCE_PENALTY * np.minimum(excess / problem.capacity, 1e3))
            )
            + UNSEEN * problem.size[unseen].sum()
        )
        return float(total / problem.demand.sum()) + self.resolver_cost(units)


def overflow_cost(costs: Floats) -> float:
    """`Objective.overflow`, for arcs with these costs."""
    return 3 * float(costs.max(initial=0)) + 20


def price_tolls(prices: Floats, weights: Weights) -> Floats:
    """The toll for each price, and then the origin's, in multiples of `Objective.overflow`.

    If price weighs as much as quality, each higher price adds a whole 1, however little higher it is: the
    prices 0, 5 and 6 give the tolls 0, 1 and 2, and the origin 3. So the cheaper cache always fills first. As
    the weight falls the steps shrink, and become proportional to the differences in price.
    """
    thrift = weights.price / (max(weights.price, weights.quality) or 1.0)
    levels, level = np.unique(prices, return_inverse=True)
    steps = thrift * np.maximum(np.diff(levels) / (levels[-1] or 1.0), thrift)
    tolls = np.append(0, np.cumsum(steps))
    return np.append(tolls[level], tolls[-1] + 1)


def _warmth(warm: Bools, hit_ratio: Floats) -> Floats:
    """By domain and cache, from 0 to 1: the domain's hit ratio there, or else whether it had load there.

    If other caches report a ratio for the domain, having load does not count as 1, which would beat every
    measured ratio. It counts as their average, or as 0 at a cache that reports ratios only for other domains.
    """
    known = ~np.isnan(hit_ratio)
    reports = known.sum(axis=1, keepdims=True)
    average = np.nansum(hit_ratio, axis=1, keepdims=True) / np.maximum(1, reports)
    unreported = warm * np.where(reports > 0, average * ~known.any(axis=0), 1.0)
    return np.where(known, hit_ratio, unreported)
