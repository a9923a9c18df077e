"""The greedy steps: put units where they add the least cost, and take them off caches over their limit.

A unit's marginal cost on a cache is its arc's cost plus the cache's *price*, which rises with its load.
"""

from collections.abc import Callable

import numpy as np

from controller.allocation.affinity import affinity
from controller.allocation.arrays import (
    Bools,
    Floats,
    Ints,
    first_fit,
    float_sum_by,
    least_in_run,
    run_starts,
    sum_before,
    sum_by,
)
from controller.allocation.objective import Objective
from controller.allocation.problem import Problem
from controller.allocation.uplinks import Uplinks

BATCHES = 12
"""A cache's price is brought up to date about this many times as it fills."""
# A small pseudo-random cost by domain and cache. Without it, every flow would bid for the same one of several
# equal caches, round after round.
NUDGE = 0.02
# An overloaded cache keeps the units that it had, up to this many times its fair share of the overload.
OVERLOAD_TOLERANCE = 1.1


def keep_and_place(objective: Objective) -> Ints:
    """The previous plan's units where they were, and all others placed greedily."""
    problem = objective.problem
    units = problem.previous.copy()
    waiting = problem.count - problem.totals(units)
    units[problem.origin_arc] += waiting
    return place(objective, units, waiting, problem.limit, problem.uplinks)


def place(objective: Objective, units: Ints, waiting: Ints, limit: Ints, uplinks: Uplinks) -> Ints:
    """Move up to `waiting` units of each flow from the origin to caches. Domains with no origin go first."""
    problem = objective.problem
    for turn in (~problem.has_origin, problem.has_origin):
        units = _auction(
            problem,
            objective.cost,
            objective.balance.price,
            problem.peak_load,
            units,
            waiting * turn,
            limit,
            uplinks,
        )
    return units


def _auction(
    problem: Problem,
    cost: Floats,
    price: Callable[[Ints], Floats],
    expected_load: Floats,
    units: Ints,
    waiting: Ints,
    limit: Ints,
    uplinks: Uplinks,
) -> Ints:
    """The papers' greedy, in rounds that place many units at once.

    Each flow bids for the cheapest cache that has room. Each cache admits its cheapest bids, up to a batch of
    `expected_load` / BATCHES, and then its price is brought up to date.
    """
    if not waiting.any():
        return units
    units, waiting, loads = units.copy(), waiting.copy(), problem.loads(units)
    arcs = problem.cache_arcs(np.flatnonzero(waiting))
    flow, cache = problem.flow[arcs], problem.place[arcs]
    nudged = cost[arcs] + NUDGE * affinity(problem.domains, problem.caches)[problem.domain[flow], cache]
    batch = expected_load / BATCHES
    rounds = 0
    while True:
        shared = uplinks.less(loads)
        room = np.minimum(limit - loads, shared.bounds[shared.site])
        if not (live := (waiting[flow] > 0) & (problem.size[flow] <= room[cache])).any():
            return units
        arcs, flow, cache, nudged = arcs[live], flow[live], cache[live], nudged[live]
        bids = least_in_run(flow, nudged + price(loads)[cache])
        bids = bids[np.lexsort((nudged[bids], cache[bids]))]
        bidder, target = flow[bids], cache[bids]
        size = problem.size[bidder]
        offered = np.clip(batch[target] // size, 1, waiting[bidder]).astype(np.int64)
        offered[sum_before(target, offered * size) >= batch[target]] = 0
        admitted = shared.admit(target, size, first_fit(target, size, offered, room), nudged[bids])
        units[arcs[bids]] += admitted
        units[problem.origin_arc[bidder]] -= admitted
        waiting[bidder] -= admitted
        loads += sum_by(target, admitted * size, problem.origin)
        # Larger batches bound the number of rounds when flows queue for the same few caches.
        if (rounds := rounds + 1) > 2 * BATCHES:
            batch = np.minimum(batch * 1.2, 2.0**62)


def trim(objective: Objective, units: Ints, movable: Bools) -> Ints:
    """Send units of `movable` flows to the origin until caches and sites are within their limits.

    Each keeps, in this order: domains without an origin, one unit of each flow with no variance weight,
    large flows, and the units that would lose most by going elsewhere.
    """
    problem = objective.problem
    units = _trim(objective, units, movable, Uplinks(np.arange(problem.origin), problem.limit))
    return _trim(objective, units, movable, problem.uplinks) if len(problem.uplinks.limit) else units


def _trim(objective: Objective, units: Ints, movable: Bools, level: Uplinks) -> Ints:
    """For one `level` of limits. In the first, each cache is a site of its own."""
    problem = objective.problem
    loads, owner = problem.loads(units), np.append(level.site, len(level.limit))
    held = np.flatnonzero(
        (units > 0) & (level.less(loads).bounds < 0)[owner][problem.place] & movable[problem.flow]
    )
    if not len(held):
        return units
    room = np.append(problem.room(loads), np.iinfo(np.int64).max)
    fits = problem.size[problem.flow] <= room[problem.place]
    elsewhere = np.minimum.reduceat(np.where(fits, objective.cost, np.inf), problem.first_arc[:-1])
    flow = problem.flow[held]
    kept = units[held] / problem.count[flow] <= objective.previous[held]
    loss = elsewhere[flow] - objective.cost[held] + objective.move * kept

    # One unit of each flow ranks ahead of the rest, so that the flow stays in the caches' reports.
    first = np.zeros_like(held)
    first[run_starts(flow)] = 1
    first[problem.variance_weight[flow] > 0] = 0
    arcs, count = np.tile(held, 2), np.concatenate((first, units[held] - first))
    flow, later = np.tile(flow, 2), np.repeat([0, 1], len(held))
    order = np.lexsort(
        (
            -problem.size[flow],
            -np.tile(loss, 2),
            ~problem.large[flow],
            later,
            problem.has_origin[flow],
            owner[problem.place[arcs]],
        )
    )
    arcs, count, flow = arcs[order], count[order], flow[order]
    budget = level.less(problem.loads(units * ~movable[problem.flow])).bounds
    evicted = count - first_fit(owner[problem.place[arcs]], problem.size[flow], count, budget)
    units = units.copy()
    np.subtract.at(units, arcs, evicted)
    np.add.at(units, problem.origin_arc[flow], evicted)
    return units


def overload(problem: Problem, units: Ints, previous: Ints) -> Ints:
    """Put the units that have no room and no origin on their caches anyway, in proportion to capacity.

    Until now they were parked on the origin's arc. They return to where `previous` had them, if that is fair.
    """
    waiting = units[problem.origin_arc] * ~problem.has_origin
    if not waiting.any():
        return units
    arcs = problem.cache_arcs(np.flatnonzero(waiting))
    arcs = arcs[np.argsort(problem.place[arcs], kind="stable")]
    flow, cache = problem.flow[arcs], problem.place[arcs]
    reached = float_sum_by(flow, problem.capacity[cache], len(waiting))
    shares = (waiting * problem.size)[flow] * (problem.capacity[cache] / reached[flow])
    due = float_sum_by(cache, shares, problem.origin)

    vacated = np.maximum(0, previous[arcs] - units[arcs])
    by_flow = np.argsort(flow, kind="stable")
    vacated[by_flow] = first_fit(flow[by_flow], np.ones_like(flow), vacated[by_flow], waiting)
    back = first_fit(cache, problem.size[flow], vacated, (due * OVERLOAD_TOLERANCE).astype(np.int64))
    units = units.copy()
    units[arcs] += back
    returned = sum_by(flow, back, len(waiting))
    units[problem.origin_arc] -= returned

    def utilization(loads: Ints) -> Floats:
        return (problem.background + loads) / problem.capacity

    # Half of the unit's own load counts too, or a tiny idle cache would draw a unit many times its size.
    own = problem.size[problem.flow] / np.append(problem.capacity, 1)[problem.place] / 2
    unlimited = np.full(problem.origin, np.iinfo(np.int64).max)
    no_sites = Uplinks(np.zeros_like(unlimited), np.zeros(0, np.int64))
    return _auction(problem, own, utilization, due / 2, units, waiting - returned, unlimited, no_sites)
