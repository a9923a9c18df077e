"""Gives large flows the even splits that fixed lists carry: by rounding, and by repacking them."""

from dataclasses import replace
from random import Random

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.large_flows import Packing, Split
from controller.allocation.objective import Objective

ROUNDING_MOVE = 1.0
"""What rounding counts for each tick that it moves, so that it stays near the split it was given."""
CUSHION = 0.05
"""The part of a cache that rounding leaves to its small flows. They give way when a large one grows."""
TRIES = 40
"""For each flow of full lumpiness."""
MIN_TRIES, MAX_TRIES = 100, 1500
MAX_TRIES_BESIDE_PARCELS = 400
"""A large network has little time to spare, and small parcels to fill its gaps."""
PATIENCE = 300
"""The search ends after this many tries in a row have found nothing."""
HEADROOM = 0.8
"""The part of a cache's headroom that is kept. Large flows leave gaps of their own."""
MOST_AT_ONCE = 5
"""Flows that one try takes out."""
OVERLOOK = 0.1
"""The chance that a try overlooks a place, or the shortest lists. Without it, most tries would end alike."""


def round_to_lists(objective: Objective, units: Ints) -> Ints:
    """Each uneven large flow in a nearby even split that fits beside the other large flows.

    Caches may end up over their limits, for the small flows to make way.
    """
    objective = replace(objective.after(units), move=ROUNDING_MOVE)
    problem = objective.problem
    loads = problem.loads(units * problem.large[problem.flow])
    cushion = np.minimum(problem.loads(units) - loads, CUSHION * problem.limit)
    packing = Packing(
        objective, units, loads, problem.limit - np.maximum(cushion, HEADROOM * objective.headroom)
    )
    uneven = np.flatnonzero(problem.large & (problem.stray(units) > 0))
    for flow in uneven[np.argsort(-problem.demand[uneven], kind="stable")].tolist():
        arcs = packing.lump(flow).arcs
        packing.shift(flow, packing.splits[flow], -1)
        packing.splits[flow] = packing.cheapest(flow, arcs)[1] or packing.splits[flow]
        packing.shift(flow, packing.splits[flow], 1)
    return packing.units()


def repack(objective: Objective, units: Ints) -> Ints:
    """Ruin and recreate: take out a few large flows that compete for room, and put them back more cheaply.

    The chances are seeded, so the same input gives the same plan.
    """
    objective = objective.cut_for(units)
    problem, random = objective.problem, Random(0)
    packing = Packing(objective, units, problem.loads(units), problem.limit - HEADROOM * objective.headroom)
    large = np.flatnonzero(problem.large)
    troubled = (problem.stray(units) > 0) | (problem.totals(units * (objective.spill > 0)) > 0)
    chances = problem.lumpiness[large] / problem.lumpiness[large].sum()
    if troubled[large].any():
        chances += chances * troubled[large] / chances[troubled[large]].sum()
    tenants: list[list[int]] = [[] for _ in range(problem.origin + 1)]
    held = np.flatnonzero(units * problem.large[problem.flow])
    for flow, place in zip(problem.flow[held].tolist(), problem.place[held].tolist(), strict=True):
        tenants[place].append(flow)

    most = MAX_TRIES_BESIDE_PARCELS if problem.parcelled.any() else MAX_TRIES
    tries = int(np.clip(TRIES * problem.lumpiness[large].sum(), MIN_TRIES, most))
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
    """A flow and some that hold room which it, or one of them, could use; in the order to put them back."""
    flows = [first]
    for _ in range(random.randrange(MOST_AT_ONCE)):
        arcs = packing.lump(random.choice(flows)).arcs
        there = tenants[arcs[int(len(arcs) * random.random() ** 1.5)].place]
        if there and (rival := random.choice(there)) not in flows:
            flows.append(rival)
    sizes = {flow: packing.lump(flow).demand * random.uniform(0.3, 1) for flow in flows}
    return sorted(flows, key=sizes.__getitem__, reverse=True) if random.random() < 0.6 else flows


def _try_anew(packing: Packing, flows: list[int], random: Random) -> dict[int, Split]:
    """The flows' new splits, with their loads in place; or none, with all as it was."""
    saved = 0.0
    for flow in flows:
        packing.shift(flow, packing.splits[flow], -1)
        saved += packing.cost(flow, packing.splits[flow])
    new: dict[int, Split] = {}
    for flow in flows:
        arcs = packing.lump(flow).arcs
        noticed = [arc for arc in arcs if arc is arcs[-1] or random.random() > OVERLOOK]
        cost, split = packing.cheapest(
            flow, noticed, random.randint(2, 4) if random.random() < 2 * OVERLOOK else 1
        )
        if split is None:
            break
        saved -= cost
        new[flow] = split
        packing.shift(flow, split, 1)
    if len(new) == len(flows) and saved > 1e-4 * packing.lump(flows[0]).demand:
        return new
    for flow in flows:
        if flow in new:
            packing.shift(flow, new[flow], -1)
        packing.shift(flow, packing.splits[flow], 1)
    return {}
