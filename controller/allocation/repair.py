"""Moves units along the cheapest chains of caches: off those over their limit, off the origin, and nearer."""

from collections.abc import Callable

import numpy as np

from controller.allocation.objective import Objective
from controller.allocation.placing import overload, place, trim
from controller.allocation.problem import Problem
from controller.allocation.rerouting import reroute
from controller.arrays import Ints, float_sum_by

# Moves stop this part short of a cache's limit, or load that hovers there would send units to and fro. The
# headroom grows with the cache's units, by as much as they exceed FINE_UNIT of the limit.
MIN_HEADROOM = 0.003
MAX_HEADROOM = 0.04
FINE_UNIT = 0.01
LEAST_GAIN = 1e-4
"""What a repair must save, for each tick of demand."""
ROUNDING = 0.002
"""The part of demand that a first plan's first repair may strand by rounding, for the next to mend."""
MAX_REPAIRS = 30


def settle(objective: Objective, units: Ints, after: Callable[[Ints], Objective]) -> Ints:
    """Repair until it no longer pays.

    The last attempt is judged as the next plan will judge it, so unchanged demand moves nothing.
    """
    margin = LEAST_GAIN if objective.previous.any() else -ROUNDING * objective.overflow
    for _ in range(MAX_REPAIRS):
        repaired = repair(objective, units, objective.problem.bundle)
        if is_better(objective, repaired, units, margin):
            units = repaired
            objective = after(units)
        else:
            last, objective = objective, after(units)
            if np.array_equal(last.previous, units) and np.array_equal(last.cost, objective.cost):
                break
        margin = LEAST_GAIN
    return units


def is_better(objective: Objective, new: Ints, old: Ints, margin: float) -> bool:
    return not _is_sound(objective.problem, old) or objective.total(new) < objective.total(old) - margin


def _is_sound(problem: Problem, units: Ints) -> bool:
    """Whether only domains with an origin overflow, and only domains without one overload a cache."""
    over = np.append(problem.loads(units) > problem.limit, False)
    return not (
        units[problem.origin_arc[~problem.has_origin]].any()
        or problem.has_origin[problem.flow[(units > 0) & over[problem.place]]].any()
    )


def repair(objective: Objective, units: Ints, bundle: Ints) -> Ints:
    """Reroute, and then mend what rounding left: units over a limit, and gaps that others could fill."""
    problem = objective.problem
    ceiling = _ceilings(problem, objective.previous, problem.loads(units))
    moved = trim(objective, reroute(objective, units, bundle, ceiling), np.ones_like(problem.has_origin))
    displaced = np.maximum(0, moved[problem.origin_arc] - units[problem.origin_arc] * problem.has_origin)
    moved = place(objective, moved, displaced, problem.limit)
    moved = place(objective, moved, moved[problem.origin_arc], ceiling)
    return trim(objective, overload(problem, moved, units), problem.has_origin)


def _ceilings(problem: Problem, previous: Ints, loads: Ints) -> Ints:
    """How far moves may fill each cache."""
    held = np.flatnonzero(previous)
    size = problem.size[problem.flow[held]]
    squares = float_sum_by(problem.place[held], previous[held] * size.astype(float) ** 2, problem.origin + 1)
    unit = squares[:-1] / np.maximum(1, problem.loads(previous))
    least, most = MIN_HEADROOM * problem.limit, MAX_HEADROOM * problem.limit
    headroom = np.clip(unit - FINE_UNIT * problem.limit, least * (unit > 0), most).astype(np.int64)
    return np.clip(loads, problem.limit - headroom, problem.limit)
