"""Improves an allocation by chains of moves: off caches over their limit, off the origin, and nearer.

A greedy may fill a cache that is another group's only choice. A chain moves the first flow elsewhere, and so
makes room for the second.
"""

from collections.abc import Callable

import numpy as np

from controller.allocation.arrays import Bools, Ints
from controller.allocation.best_moves import reroute
from controller.allocation.even_splits import repack, round_to_lists
from controller.allocation.marginal_value import overload, place, trim
from controller.allocation.objective import Objective
from controller.allocation.problem import Problem

LEAST_GAIN = 1e-4
"""What a repair must save, for each tick of demand."""
ROUNDING = 0.002
"""With no previous plan, the first repair is taken even if it sends this part of demand more to the origin.

Rounding to whole units can do that, and the next repair mends it.
"""
MAX_REPAIRS = 30
SETTLED = 0.02
"""With parcels, a repair that moves less than this part of demand is the last."""
MOST_PARCEL_REPAIRS = 60_000
"""With parcels, no repair is begun that would take the problem's flows × repairs beyond this."""
LEEWAY = 0.03
"""Large flows stay where they are if no split of them could save more than this, for each tick of demand."""
OVERFLOW_LEEWAY = 0.004
"""On a fleet that overflows, LEEWAY grows by the cost of overflowing this part of demand."""
UNFELT = 0.08
"""Large flows stay only if no flow's deviation × variance weight is above this, which is 2% of a cache."""


def settle(objective: Objective, units: Ints, after: Callable[[Ints], Objective]) -> Ints:
    """Repair until it no longer pays. `after(units)` is the objective with `units` as the previous plan.

    The last attempt is judged as the next plan will judge it, so unchanged demand moves nothing. With
    parcels, that takes a few plans.
    """
    margin = LEAST_GAIN if objective.previous.any() else -ROUNDING * objective.toll[-1]
    for done in range(1, MAX_REPAIRS + 1):
        repaired = repair(objective, units, objective.problem.bundle)
        if is_better(objective, repaired, units, margin):
            if _is_enough(objective, repaired, units, done):
                return repaired
            units = repaired
            objective = after(units)
        else:
            last, objective = objective, after(units)
            if np.array_equal(last.previous, objective.previous) and np.array_equal(
                last.cost, objective.cost
            ):
                break
        margin = LEAST_GAIN
    return units


def _is_enough(objective: Objective, new: Ints, old: Ints, repairs: int) -> bool:
    """Whether to stop early. Each plan makes new parcels, so the last small gains are left to the next."""
    problem = objective.problem
    if not problem.parcelled.any():
        return False
    moved = np.maximum(0, problem.shares(new) - problem.shares(old)) @ problem.demand[problem.flow]
    is_spent = (repairs + 1) * len(problem.demand) > MOST_PARCEL_REPAIRS
    return (is_spent or bool(moved < SETTLED * problem.demand.sum())) and _is_sound(objective, new)


def is_better(objective: Objective, new: Ints, old: Ints, margin: float) -> bool:
    return not _is_sound(objective, old) or objective.total(new) < objective.total(old) - margin


def _is_sound(objective: Objective, units: Ints) -> bool:
    """Whether only domains with an origin overflow, and only domains without one overload a cache."""
    problem = objective.cut_for(units).problem
    over = np.append(problem.room(problem.loads(units)) < 0, False)
    return not (
        units[problem.origin_arc[~problem.has_origin]].any()
        or problem.has_origin[problem.flow[(units > 0) & over[problem.place]]].any()
    )


def repair(objective: Objective, units: Ints, bundle: Ints) -> Ints:
    """One round of improvement, in which large flows get even splits or stay where they are.

    It first solves as if DNS could deliver any split. If leaving the large flows alone costs little more than
    that ideal, they stay. Otherwise they are rounded to even splits and repacked, and the other flows are
    fitted around them.
    """
    problem = objective.problem
    free = _refit(objective, units, bundle, np.ones_like(problem.large))
    if not problem.large.any():
        return free

    def around(large: Ints) -> Ints:
        return _refit(objective, large, bundle, ~problem.large)

    kept = around(units)
    leeway = LEEWAY + OVERFLOW_LEEWAY * objective.worth_of_room(free)
    ideal = objective.total(free) - objective.resolver_cost(free)
    steady = (problem.variance_weight * problem.deviation(kept)).max() <= UNFELT
    if (
        objective.previous.any()
        and steady
        and not (objective.new.any() or problem.has_news)
        and not (_is_demoted(problem, kept) & ~_is_demoted(problem, free)).any()
        and objective.total(kept) <= ideal + leeway
    ):
        return kept
    best = min(kept, around(round_to_lists(objective, free)), key=objective.total)
    repacked = repack(objective, best)
    # In a large network, the next plan fills the gaps that repacking has left.
    return min(best, repacked if problem.parcelled.any() else around(repacked), key=objective.total)


def _is_demoted(problem: Problem, units: Ints) -> Bools:
    """By flow: whether any of it is off the best choice that it has."""
    starts = problem.first_arc[:-1]
    return np.maximum.reduceat(problem.demotion * (units > 0), starts) > problem.demotion[starts]


def _refit(objective: Objective, units: Ints, bundle: Ints, movable: Bools) -> Ints:
    """Reroute, and then mend what rounding left: units over a limit, and gaps that others could fill."""
    objective = objective.cut_for(units)
    problem = objective.problem
    loads, sites = problem.loads(units), problem.uplinks
    ceiling = np.clip(loads, problem.limit - objective.headroom, problem.limit)
    shared = sites._replace(
        limit=np.clip(sites.loads(loads), sites.limit - objective.site_headroom, sites.limit)
    )
    moved = reroute(objective, units, bundle, ceiling, shared, movable)
    moved = trim(objective, moved, np.ones_like(movable))
    displaced = np.maximum(0, moved[problem.origin_arc] - units[problem.origin_arc] * problem.has_origin)
    moved = place(objective, moved, displaced, problem.limit, sites)
    moved = place(objective, moved, moved[problem.origin_arc] * movable, ceiling, shared)
    return problem.finest(trim(objective, overload(problem, moved, units), problem.has_origin))
