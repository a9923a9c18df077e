"""The objective solved as a min-cost flow over single flows, with each domain gathered on few caches."""

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.marginal_value import keep_and_place
from controller.allocation.objective import Objective
from controller.allocation.problem import Problem
from controller.allocation.repair import is_better, repair, settle
from steering.config.sections.allocation import Weights

GATHER = 0.8
"""At a weight of 1, a cache's cost falls by this each time its share of the domain grows by a factor of e."""
THIN = 0.02
"""Added to a cache's share of a domain before the logarithm, so that a share of 0 has a finite cost."""
LEAST_GAIN = 0.005
"""What a further solve must save, for each tick of demand."""
MAX_SOLVES = 12
MAX_SINGLE_FLOWS = 20_000
"""The solver's time grows faster than its graph, so only this many flows, the largest, are not bundled."""


def optimal(problem: Problem, weights: Weights) -> Ints:
    """Gathering is a concave cost, which a min-cost flow cannot express.

    So each solve uses its slope at the last allocation, until a solve gains too little.
    """
    plain = Objective.of(problem, weights, gathers=True)
    largest = np.argsort(-problem.demand, kind="stable")[:MAX_SINGLE_FLOWS]
    bundle = problem.bundle + len(largest)
    bundle[largest] = np.arange(len(largest))

    def after(units: Ints) -> Objective:
        return _gathering(plain.after(units), units)

    units = keep_and_place(plain)
    objective = _gathering(plain, units)
    for _ in range(MAX_SOLVES):
        solved = repair(objective, units, bundle)
        settled = np.array_equal(objective.previous, problem.shares(units))
        if settled and not is_better(objective, solved, units, LEAST_GAIN):
            break
        units = settle(after(solved), solved, after)
        objective = after(units)
    return units


def _gathering(objective: Objective, units: Ints) -> Objective:
    """The objective plus a cost that is higher where `units` gives a cache less of the domain."""
    loads = objective.cut_for(units).problem.domain_loads(units)
    share = loads[:, :-1] / np.maximum(1, loads.sum(axis=1, keepdims=True))
    return objective.plus(objective.weights.gathering * GATHER * np.log((1 + THIN) / (share + THIN)))
