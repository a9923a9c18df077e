"""What a plan costs: the papers' quality, balance and consistency, as scale-free costs of a tick of load.

A cost of 1 is a round trip as long as the least mean one at which the fleet can serve the demand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from controller.allocation.problem import Problem
from controller.arrays import Bools, Floats, Ints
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
"""A flow's last unit going to the origin, after which no cache reports the flow."""
# Even without consistency, a move must gain something.
LEAST_MOVE = 0.002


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
    problem: Problem
    weights: Weights
    """The largest is 1."""
    previous: Ints
    """The units that it costs to move."""
    new: Bools
    """The caches that must be sent what will warm them. Neither coldness nor moving counts against them."""
    fixed: Floats
    """By arc: the part of the cost that does not depend on the previous plan."""
    cost: Floats
    """By arc."""
    balance: Balance
    overflow: float
    """What the origin costs: more than any likely chain of moves that makes room on a cache."""

    @classmethod
    def of(cls, problem: Problem, weights: Weights, gathers: bool = False) -> Self:
        given = weights.model_dump() | ({} if gathers else {"gathering": 0.0})
        largest = max(given.values()) or 1.0
        weights = Weights(**{name: weight / largest for name, weight in given.items()})
        fixed = weights.quality * (problem.distance + MISS * np.append(problem.miss_ratio, 0)[problem.place])
        overflow = 3 * float(fixed.max()) + 20
        fixed[problem.origin_arc] = np.where(problem.has_origin, overflow, 3 * overflow)
        balance = Balance(-problem.background, 2 * problem.peak_load, 2 * BUSY * weights.balance)
        new = problem.ramping | problem.joined
        return cls(problem, weights, problem.previous, new, fixed, fixed, balance, overflow)._warmed(
            problem.was_warm
        )

    def after(self, units: Ints) -> Self:
        """The objective as the next plan will see it, if this one is `units`."""
        warm = self.problem.domain_loads(units)[:, :-1] > 0
        return replace(self, previous=units, new=self.problem.ramping)._warmed(warm)

    def plus(self, table: Floats) -> Self:
        """With a further cost for how little of each domain each cache holds. New caches get the least."""
        table = np.where(self.new, table.min(axis=1, keepdims=True), table)
        return replace(self, cost=self.cost + self.problem.by_arc(table))

    def _warmed(self, warm: Bools) -> Self:
        problem = self.problem
        welcome = (self.move - LEAST_MOVE) * np.append(self.new, False)[problem.place]
        cold = self.weights.consistency * COLD * (1 - _warmth(warm, problem.hit_ratio))
        return replace(self, cost=self.fixed - welcome).plus(cold)

    @property
    def move(self) -> float:
        return max(LEAST_MOVE, self.weights.consistency * MOVE)

    def total(self, units: Ints) -> float:
        """The cost of a plan, for each tick of demand."""
        problem = self.problem
        size = problem.size[problem.flow].astype(float)
        left = np.maximum(0, self.previous - units)
        left[problem.origin_arc] = 0
        loads = problem.loads(units)
        excess = np.maximum(0, loads - problem.limit)
        unseen = units[problem.origin_arc] == problem.count
        total = (
            np.sum(size * (units * self.cost + left * self.move))
            + np.sum(self.balance.charge(loads))
            + np.sum(excess * (3 * self.overflow + np.minimum(excess / problem.capacity, 1e3)))
            + UNSEEN * problem.size[unseen].sum()
        )
        return float(total / problem.demand.sum())


def _warmth(warm: Bools, hit_ratio: Floats) -> Floats:
    """By domain and cache, from 0 to 1: the domain's hit ratio there, or else whether it had load there.

    Beside a measured ratio, mere load must not count as 1, or traffic would flock to a cache still cold.
    """
    known = ~np.isnan(hit_ratio)
    reports = known.sum(axis=1, keepdims=True)
    average = np.nansum(hit_ratio, axis=1, keepdims=True) / np.maximum(1, reports)
    unreported = warm * np.where(reports > 0, average * ~known.any(axis=0), 1.0)
    return np.where(known, hit_ratio, unreported)
