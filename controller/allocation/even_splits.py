"""Gives large flows even splits, such as halves or thirds, which one fixed list of addresses can deliver.

`round_to_lists` rounds the solver's splits, and `repack` then searches for a cheaper combination.
"""

from dataclasses import replace
from random import Random

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.large_flows import ArcSplit, Packing
from controller.allocation.objective import Objective

ROUNDING_MOVE = 1.0
"""The cost of moving a tick while rounding. It is high, so that the result stays near the given split."""
CUSHION = 0.05
"""Rounding keeps up to this part of a cache's limit for small flows, which can move if a large one grows."""
TRIES = 40
"""The tries that `repack` makes for each flow of variance weight 1. Smaller flows add fewer."""
MIN_TRIES, MAX_TRIES = 100, 1500
MAX_TRIES_BESIDE_PARCELS = 400
"""A large network has little time to spare, and small parcels to fill its gaps."""
PATIENCE = 300
"""The search ends after this many tries in a row have found nothing."""
HEADROOM = 0.8
"""The part of `Objective.headroom` that is kept free here. Large flows leave gaps in any case."""
MOST_AT_ONCE = 5
"""The most flows that one try takes off their caches."""
OVERLOOK = 0.1
"""To vary the tries: the chance of ignoring a place, and half the chance of skipping the shortest lists."""


def round_to_lists(objective: Objective, units: Ints) -> Ints:
    """Give each unevenly split large flow a similar even split, if one fits beside the other large flows.

    Small flows are ignored, so caches may end up over their limits. The caller then moves small flows away.
    """
    objective = replace(objective.after(units), move=ROUNDING_MOVE)
    problem = objective.problem
    loads = problem.loads(units * problem.large[problem.flow])
    cushion = np.minimum(problem.loads(units) - loads, CUSHION * problem.limit)
    packing = Packing(
        objective, units, loads, problem.limit - np.maximum(cushion, HEADROOM * objective.headroom)
    )
    uneven = np.flatnonzero(problem.large & (problem.deviation(units) > 0))
    for flow in uneven[np.argsort(-problem.demand[uneven], kind="stable")].tolist():
        arcs = packing.read(flow).arcs
        packing.shift(flow, packing.splits[flow], -1)
        packing.splits[flow] = packing.cheapest(flow, arcs)[1] or packing.splits[flow]
        packing.shift(flow, packing.splits[flow], 1)
    return packing.units()


def repack(objective: Objective, units: Ints) -> Ints:
    """A local search: take out a few large flows that compete for room, and put them back if that is cheaper.

    The method is known as ruin and recreate. It is seeded, so the same input gives the same plan.
    """
    objective = objective.cut_for(units)
    problem, random = objective.problem, Random(0)
    packing = Packing(objective, units, problem.loads(units), problem.limit - HEADROOM * objective.headroom)
    large = np.flatnonzero(problem.large)
    # A try starts from a flow drawn by variance weight. Those that deviate or overflow are drawn more often.
    troubled = (problem.deviation(units) > 0) | (problem.totals(units * (objective.spill > 0)) > 0)
    chances = problem.variance_weight[large] / problem.variance_weight[large].sum()
    if troubled[large].any():
        chances += chances * troubled[large] / chances[troubled[large]].sum()
    tenants: list[list[int]] = [[] for _ in range(problem.origin + 1)]
    held = np.flatnonzero(units * problem.large[problem.flow])
    for flow, place in zip(problem.flow[held].tolist(), problem.place[held].tolist(), strict=True):
        tenants[place].append(flow)

    most = MAX_TRIES_BESIDE_PARCELS if problem.parcelled.any() else MAX_TRIES
    tries = int(np.clip(TRIES * problem.variance_weight[large].sum(), MIN_TRIES, most))
    last_gain = 0
    for turn, first in enumerate(random.choices(large.tolist(), chances.tolist(), k=tries)):
        if turn > last_gain + PATIENCE:
            break
        flows = _rivals(packing, tenants, first, random)
        for flow, split in _try_anew(packing, flows, random).items():
            for arc in packing.splits[flow].units:
                tenants[arc.place].remove(flow)
            for arc in split.units:
                tenants[arc.place].append(flow)
            packing.splits[flow], last_gain = split, turn
    return packing.units()


def _rivals(packing: Packing, tenants: list[list[int]], first: int, random: Random) -> list[int]:
    """`first`, and a few large flows on places that it, or one of them, could use; in the order to put back.

    `tenants` lists the large flows on each place.
    """
    flows = [first]
    for _ in range(random.randrange(MOST_AT_ONCE)):
        arcs = packing.read(random.choice(flows)).arcs
        there = tenants[arcs[int(len(arcs) * random.random() ** 1.5)].place]
        if there and (rival := random.choice(there)) not in flows:
            flows.append(rival)
    sizes = {flow: packing.read(flow).demand * random.uniform(0.3, 1) for flow in flows}
    return sorted(flows, key=sizes.__getitem__, reverse=True) if random.random() < 0.6 else flows


def _try_anew(packing: Packing, flows: list[int], random: Random) -> dict[int, ArcSplit]:
    """Take the flows off their caches, and put each back in turn in its cheapest split.

    If that lowers the cost, the new loads stay in `packing` and the new splits are returned. Otherwise the
    loads are restored, and the result is empty.
    """
    saved = 0.0
    for flow in flows:
        packing.shift(flow, packing.splits[flow], -1)
        saved += packing.cost(flow, packing.splits[flow])
    new: dict[int, ArcSplit] = {}
    for flow in flows:
        arcs = packing.read(flow).arcs
        noticed = [arc for arc in arcs if arc is arcs[-1] or random.random() > OVERLOOK]
        cost, split = packing.cheapest(
            flow, noticed, random.randint(2, 4) if random.random() < 2 * OVERLOOK else 1
        )
        if split is None:
            break
        saved -= cost
        new[flow] = split
        packing.shift(flow, split, 1)
    if len(new) == len(flows) and saved > 1e-4 * packing.read(flows[0]).demand:
        return new
    for flow in flows:
        if flow in new:
            packing.shift(flow, new[flow], -1)
        packing.shift(flow, packing.splits[flow], 1)
    return {}
