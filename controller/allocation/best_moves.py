"""Finds the best moves as a min-cost flow, and makes them in whole units."""

from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import (
    Bools,
    Floats,
    Ints,
    first_fit,
    float_sum_by,
    ranges,
    rank_in_run,
    run_starts,
    sum_by,
)
from controller.allocation.min_cost_flow import Routes, Tariff, transport
from controller.allocation.objective import LEAST_MOVE, UNSEEN, Objective
from controller.allocation.problem import Problem
from controller.allocation.uplinks import Uplinks

MIN_BANDS, MAX_BANDS, ALL_BANDS = 16, 64, 16_000
"""The solver sees a cache's rising price as steps, or *bands*. Each is an edge, so their number is bounded.

A cache gets an equal share of ALL_BANDS, but no fewer than MIN_BANDS and no more than MAX_BANDS.
"""
COST_GRAIN = 0.15
"""Moves of one bundle between the same two places are merged if their costs are about this close."""


class _Moves(NamedTuple):
    """Up to `units` units could move from a `source` arc to a `target` arc of its flow, at `cost` a tick."""

    source: Ints
    target: Ints
    units: Ints
    cost: Floats

    def only(self, wanted: Bools) -> "_Moves":
        return _Moves(self.source[wanted], self.target[wanted], self.units[wanted], self.cost[wanted])


def reroute(
    objective: Objective, units: Ints, bundle: Ints, ceiling: Ints, uplinks: Uplinks, movable: Bools
) -> Ints:
    """Move units of the `movable` flows to the cheapest allocation within each `ceiling` and `uplinks`.

    The solver moves load, not units, so rounding to whole units may leave a cache a little over.

    To keep the graph small, all the load that one bundle has in one place is a single *supply*. A *lane*
    joins a supply to another place. It has one route for each *grade*, which is a move's cost rounded to
    COST_GRAIN. A *transfer* is a lane on which the solver sends load.
    """
    problem = objective.problem
    places = problem.origin + 1
    held = np.flatnonzero((units > 0) & movable[problem.flow])
    if not len(held):
        return units
    keys, holder = np.unique(bundle[problem.flow[held]] * places + problem.place[held], return_inverse=True)
    supplies = sum_by(holder, units[held] * problem.size[problem.flow[held]], len(keys))
    supply_of = np.zeros_like(units)
    supply_of[held] = holder

    moves = _list_moves(objective, units, held)
    size = problem.size[problem.flow[moves.source]]
    lane = supply_of[moves.source] * places + problem.place[moves.target]
    grade = np.rint(moves.cost / COST_GRAIN).astype(np.int64)
    grade -= grade.min()
    grades = int(grade.max()) + 1
    merged, route = np.unique(lane * grades + grade, return_inverse=True)
    capacity = sum_by(route, moves.units * size, len(merged))
    cost = float_sum_by(route, moves.cost * moves.units * size, len(merged)) / capacity
    lanes = merged // grades

    # Staying put is free. What cannot stay on a cache can always go to the origin.
    routes = Routes(
        np.concatenate((lanes // places, np.arange(len(keys)))),
        np.concatenate((lanes % places, keys % places)),
        np.concatenate((capacity, supplies)),
        np.concatenate((cost, np.zeros(len(keys)))),
    )
    fixed = problem.loads(units * ~movable[problem.flow])
    carried = transport(supplies, routes, _tariff(objective, ceiling, fixed), uplinks.less(fixed))[
        : len(merged)
    ]
    starts = run_starts(lanes)
    amounts = np.add.reduceat(carried, starts)
    used, amounts = lanes[starts][amounts > 0], amounts[amounts > 0]
    transfer_of = np.where(np.isin(lanes, used), np.searchsorted(used, lanes), -1)[route]
    chosen = transfer_of >= 0
    return _make_moves(
        problem, units, moves.only(chosen), transfer_of[chosen], amounts, rank_in_run(used // places)
    )


def _list_moves(objective: Objective, units: Ints, held: Ints) -> _Moves:
    """Every move from one of the `held` arcs, which have units, to another arc of the same flow."""
    problem = objective.problem
    flow = problem.flow[held]
    widths = problem.first_arc[flow + 1] - problem.first_arc[flow]
    source, target = np.repeat(held, widths), ranges(problem.first_arc[flow], widths)
    leaving = np.where(objective.previous[held] > 0, objective.move, LEAST_MOVE) - objective.cost[held]
    cost = objective.cost[target] + np.repeat(leaving, widths)
    count = np.where(source == target, 0, units[source])

    # A flow that is wholly at the origin appears in no report, which costs UNSEEN. So one unit of each flow,
    # its *lead*, is listed apart: it pays that to move to the origin, and gains it by moving back.
    lead = np.zeros(len(held), bool)
    lead[run_starts(flow)] = True
    lead &= problem.variance_weight[flow] == 0
    outward, inward = problem.place[target] == problem.origin, problem.place[source] == problem.origin
    apart = np.flatnonzero(np.repeat(lead, widths) & (outward != inward))
    count[apart] -= 1
    moves = _Moves(
        np.concatenate((source, source[apart])),
        np.concatenate((target, target[apart])),
        np.concatenate((count, np.ones_like(apart))),
        np.concatenate((cost, cost[apart] + np.where(outward[apart], UNSEEN, -UNSEEN))),
    )
    return moves.only(moves.units > 0)


def _tariff(objective: Objective, ceiling: Ints, fixed: Ints) -> Tariff:
    """The balance price of each cache in bands, from the `fixed` load that cannot move up to its ceiling.

    Band widths are multiples of the units' greatest common size, so units of one size need no rounding.
    """
    grain = int(np.gcd.reduce(objective.problem.size))
    top = np.maximum(0, ceiling - fixed) // grain * grain
    balance = objective.balance._replace(start=objective.balance.start - fixed)
    first = np.clip(balance.start, 0, top).astype(np.int64) // grain * grain
    rising = np.clip(balance.start + balance.span, first, top) - first
    bands = min(MAX_BANDS, max(MIN_BANDS, ALL_BANDS // len(top)))
    step = np.ceil(rising / bands / grain).astype(np.int64) * grain
    edges = np.minimum(first + np.arange(bands + 1)[:, None] * step, top)
    edges = np.vstack((np.zeros_like(top), edges, top))
    return Tariff(np.diff(edges, axis=0).T, balance.price((edges[:-1] + edges[1:]) / 2).T)


def _make_moves(
    problem: Problem, units: Ints, moves: _Moves, transfer: Ints, amounts: Ints, turn: Ints
) -> Ints:
    """Carry out each transfer in whole units, cheapest moves first, up to its entry in `amounts`.

    `transfer` is by move, and `turn` by transfer. Transfers from one supply have different turns, so that no
    unit is moved twice.
    """
    # Of equally cheap moves, large flows go first: they warm a cache quickly, and few are needed.
    order = np.lexsort(
        (-problem.size[problem.flow[moves.source]], np.rint(moves.cost / COST_GRAIN), transfer)
    )
    left, units = units.copy(), units.copy()
    for now in range(int(turn.max(initial=-1)) + 1):
        picked = order[turn[transfer[order]] == now]
        source = moves.source[picked]
        # A lead unit's move shares its source with another, so they may not both claim all that is left.
        by_source = np.argsort(source, kind="stable")
        count = np.empty_like(source)
        count[by_source] = first_fit(
            source[by_source], np.ones_like(source), moves.units[picked][by_source], left
        )
        taken = first_fit(transfer[picked], problem.size[problem.flow[source]], count, amounts)
        np.subtract.at(left, source, taken)
        np.subtract.at(units, source, taken)
        np.add.at(units, moves.target[picked], taken)
    return units
