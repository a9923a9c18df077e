"""Deferred acceptance (Gale-Shapley) between flows and caches, for `stable-matching` and `hashed`."""

import numpy as np

from controller.allocation.arrays import Floats, Ints, first_fit, least_in_run
from controller.allocation.problem import Problem
from controller.allocation.uplinks import Uplinks


def match(problem: Problem, rank: Floats, waiting: Ints, room: Ints, uplinks: Uplinks) -> Ints:
    """Match `waiting` units of each flow to the `room` on each cache, within the `uplinks`.

    Both sides prefer arcs of low `rank`. A flow offers its unplaced units to the best cache that has not yet
    turned it down. A cache, and then its site, keeps the best offers that fit, and may drop them later for
    better ones.
    """
    units = np.zeros_like(problem.flow)
    waiting = waiting.copy()
    is_open = problem.place != problem.origin
    while True:
        arcs = problem.cache_arcs(np.flatnonzero(waiting))
        if not len(arcs := arcs[is_open[arcs]]):
            break
        offers = arcs[least_in_run(problem.flow[arcs], rank[arcs])]
        units[offers] += waiting[problem.flow[offers]]
        waiting[problem.flow[offers]] = 0

        held = np.flatnonzero(units > 0)
        if not len(uplinks.limit):
            held = held[np.isin(problem.place[held], problem.place[offers])]
        held = held[np.lexsort((rank[held], problem.place[held]))]
        kept = first_fit(problem.place[held], problem.size[problem.flow[held]], units[held], room)
        kept = uplinks.admit(problem.place[held], problem.size[problem.flow[held]], kept, rank[held])
        np.add.at(waiting, problem.flow[held], units[held] - kept)
        is_open[held[kept < units[held]]] = False
        units[held] = kept
    units[problem.origin_arc] = waiting
    return units
