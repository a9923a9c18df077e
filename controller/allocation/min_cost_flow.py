"""A min-cost flow in which supplies go to caches, which charge by load, or to the origin."""

from typing import NamedTuple

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from controller.allocation.arrays import Floats, Ints
from controller.allocation.uplinks import Uplinks

# The solver wants whole costs, and its time grows with their logarithm.
COST_STEPS = 2000


class Routes(NamedTuple):
    """The edges from supplies to places, each with the most load that it carries and its cost for a tick."""

    supply: Ints
    place: Ints
    """A cache, or the origin, which is numbered after the caches and takes any amount."""
    capacity: Ints
    cost: Floats


class Tariff(NamedTuple):
    """What each cache charges for successive bands of its load, as caches × bands. Prices never fall."""

    width: Ints
    price: Floats


def transport(supplies: Ints, routes: Routes, tariff: Tariff, uplinks: Uplinks) -> Ints:
    """The load on each route that carries all supplies at least cost.

    All load ends at the origin's node. That of a cache behind one of the `uplinks` passes its site's first.
    """
    origin = len(tariff.width)
    caches, bands = np.nonzero(tariff.width > 0)
    site, shared = uplinks.site, uplinks.limit.clip(min=0)
    sites = origin + 1 + len(supplies) + np.arange(len(shared))
    flows = cheapest_flow(
        np.concatenate((routes.supply + origin + 1, caches, sites)),
        np.concatenate((routes.place, np.append(sites, origin)[site[caches]], np.full(len(sites), origin))),
        np.append(
            routes.capacity, np.minimum(np.append(tariff.width[caches, bands], shared), supplies.sum())
        ),
        np.rint(np.concatenate((routes.cost, tariff.price[caches, bands], 0 * shared)) * COST_STEPS).astype(
            np.int64
        ),
        origin,
        supplies,
    )
    return flows[: len(routes.supply)]


def cheapest_flow(tails: Ints, heads: Ints, widths: Ints, costs: Ints, sink: int, supplies: Ints) -> Ints:
    """By arc: the flow that takes all `supplies` to the `sink`. They are at the nodes that follow it."""
    solver = SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, widths, costs)
    solver.set_nodes_supplies(sink + np.arange(len(supplies) + 1), np.append(-supplies.sum(), supplies))
    status = solver.solve()
    if status != solver.OPTIMAL:
        raise ArithmeticError(f"the min-cost flow solver ended with {status.name}")
    return np.asarray(solver.flows(arcs), np.int64)
