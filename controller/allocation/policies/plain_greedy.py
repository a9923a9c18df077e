"""Algorithm 1 of the consistent-allocation papers: one unit at a time, at its true size, with no repair."""

import heapq
from dataclasses import replace

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.objective import Objective
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights


def plain_greedy(problem: Problem, weights: Weights) -> Ints:
    """Place the unit of highest marginal value for its load, until none fits.

    Balance charges all units on a cache alike, so each cache ranks its arcs once, and a heap holds the best
    arc of each cache. The papers know nothing of hit ratios.
    """
    problem = replace(
        problem.cut_as_papers(),
        miss_ratio=np.zeros_like(problem.miss_ratio),
        hit_ratio=np.full_like(problem.hit_ratio, np.nan),
    )
    objective = Objective.of(problem, weights)
    arcs = problem.cache_arcs(np.arange(len(problem.demand)))
    # Worst first, as queues are popped from the end.
    arcs = arcs[np.lexsort((-problem.size[problem.flow[arcs]], objective.cost[arcs]))[::-1]]
    queues: list[list[int]] = [[] for _ in problem.caches]
    for arc, cache in zip(arcs.tolist(), problem.place[arcs].tolist(), strict=True):
        queues[cache].append(arc)

    cost, flows, size = objective.cost.tolist(), problem.flow.tolist(), problem.size.tolist()
    waiting, room = problem.count.tolist(), problem.limit.tolist()
    site, shared = problem.uplinks.site.tolist(), problem.uplinks.bounds.tolist()
    balance = objective.balance
    price, slope = balance.price(np.zeros(problem.origin)).tolist(), (balance.top / balance.span).tolist()
    units = np.zeros_like(problem.flow)
    heap = sorted((cost[queue[-1]] + price[cache], cache) for cache, queue in enumerate(queues) if queue)
    while heap:
        cache = heapq.heappop(heap)[1]
        queue = queues[cache]
        flow = flows[queue[-1]]
        if waiting[flow] and size[flow] <= min(room[cache], shared[site[cache]]):
            units[queue[-1]] += 1
            waiting[flow] -= 1
            room[cache] -= size[flow]
            shared[site[cache]] -= size[flow]
            price[cache] += slope[cache] * size[flow]
        while queue and not (
            waiting[flow := flows[queue[-1]]] and size[flow] <= min(room[cache], shared[site[cache]])
        ):
            queue.pop()
        if queue:
            heapq.heappush(heap, (cost[queue[-1]] + price[cache], cache))
    units[problem.origin_arc] = waiting
    return units
