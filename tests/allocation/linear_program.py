"""The best that any plan could do if flows could be split at will, solved by SciPy."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, vstack


def best_possible(network, demand, max_utilization=0.9):
    """The least share sent to the origin, and the least mean latency when all the rest is served.

    Every cache must serve every domain, so that a group's flows can be summed.
    """
    groups = {}
    for flow, load in demand.items():
        groups[flow.group] = groups.get(flow.group, 0.0) + load
    total = sum(groups.values())
    caches = {name: len(groups) + row for row, name in enumerate(network.caches)}
    pairs = [(row, caches[c], ms) for row, g in enumerate(groups) for c, ms in network.reach(g).items()]
    group_rows, cache_rows, rtts = zip(*pairs, strict=True)
    columns = np.arange(len(pairs))
    matrix = coo_array(
        (np.ones(2 * len(pairs)), (group_rows + cache_rows, np.tile(columns, 2))),
        shape=(len(groups) + len(caches), len(pairs)),
    )
    bounds = (
        np.array([*groups.values(), *(max_utilization * c.capacity for c in network.caches.values())]) / total
    )
    everything = -np.ones(len(pairs))
    served = -linprog(everything, matrix, bounds).fun
    nearest = linprog(rtts, vstack([matrix, everything[None, :]]), np.append(bounds, -served * (1 - 1e-9)))
    return 1 - served, nearest.fun / served
