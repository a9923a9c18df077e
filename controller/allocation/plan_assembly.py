"""The last step of making or patching a plan: place the flows that are left, and build the `Plan`."""

from dataclasses import replace

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_cells, as_numbers
from controller.allocation.limits import Room, held_back
from controller.allocation.plan_arrays import cache_loads
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.nearest import Nearest
from steering.model.network import Network
from steering.model.plan import UNPLANNED, CachePlan, FlowTable, Plan, Splits

SPARE_SPLITS = 256
"""Unused splits are dropped from a plan only once they outnumber the used ones by more than this.

Dropping them renumbers the rest, which makes the plan's arrays differ from the last plan's throughout.
"""


def complete_plan(
    network: Network,
    settings: AllocationSettings,
    conditions: Conditions,
    previous: Plan | None,
    demand: Floats,
    splits: Splits,
    split_of: Ints,
) -> Plan:
    """The plan after `previous`. Flows that are still `UNPLANNED` go to the nearest cache with room."""
    grid, names = network.grid, list(network.caches)

    def planned_loads() -> dict[str, float]:
        return cache_loads(splits.listed, names, split_of, demand)

    rows = split_of.reshape(len(grid.rows), len(grid.columns))
    if len(open_rows := np.flatnonzero((rows == UNPLANNED).any(axis=1))):
        full = set(filter(Room(network, settings, conditions, planned_loads()).is_full, names))
        nearest = Nearest(network, conditions.states, splits, full | held_back(network, conditions))
        found = np.frombuffer(b"".join(nearest.row(grid.rows[row]) for row in open_rows.tolist()), np.uint32)
        placed = rows[open_rows]
        rows[open_rows] = np.where(placed == UNPLANNED, found.reshape(placed.shape), placed)

    if any(cache.weight for cache in network.caches.values()):
        _follow_weights(network, conditions, demand, splits, split_of)
    loads, listed = planned_loads(), splits.listed
    used = np.bincount(split_of, minlength=len(listed)) > 0
    if len(listed) > 2 * used.sum() + SPARE_SPLITS:
        used[UNPLANNED] = True
        listed, split_of = [listed[n] for n in np.flatnonzero(used).tolist()], (np.cumsum(used) - 1)[split_of]
    flows = FlowTable(grid, listed, as_numbers(split_of), as_cells(demand))
    caches = {
        name: CachePlan(
            conditions.state(name), c.capacity, loads[name], conditions.dead_addresses.get(name, ())
        )
        for name, c in network.caches.items()
    }
    plan = Plan(settings.policy, flows, caches, fleet=network.fleet)
    return replace(plan, version=previous.version + 1, epoch=previous.epoch) if previous else plan


def _follow_weights(
    network: Network, conditions: Conditions, demand: Floats, splits: Splits, split_of: Ints
) -> None:
    """Caches with a weight have no limit, so no policy has a reason to share a flow among them.

    While a contract holds one of them back, the flows that it would share stay as they were planned.
    """
    weighted = {name for name, c in network.caches.items() if c.weight and conditions.state(name) == "up"}
    is_on_them = [
        bool(s.units) and not s.origin_units and weighted >= dict(s.units).keys() for s in splits.listed
    ]
    nearest, grid = Nearest(network, conditions.states, splits), network.grid
    held = held_back(network, conditions)
    for cell in np.flatnonzero(np.array(is_on_them)[split_of] & (demand > 0)).tolist():
        row, column = divmod(cell, len(grid.columns))
        flow, cache = Flow(grid.rows[row], grid.columns[column]), splits.listed[split_of[cell]].units[0][0]
        shared = network.caches[cache].serves(flow.domain) and nearest.by_weight(flow, cache)
        is_canary = network.fleet.bars and not all(
            network.for_domain(flow.domain).permits(flow.group, name)
            for name, _ in splits.listed[split_of[cell]].units
        )
        if shared and not is_canary and held.isdisjoint(name for name, _ in splits.listed[shared].units):
            split_of[cell] = shared
