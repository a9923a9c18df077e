"""What a drain keeps of some flows on its cache. The policy plans as if it kept nothing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.allocation.arrays import Floats, Ints
from controller.allocation.limits import limits
from controller.allocation.trials import with_units
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.nearest import Nearest
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, Split, Splits


class Canary(NamedTuple):
    """Sixteenths of one flow."""

    cell: int
    cache: str
    units: int


def find_canaries(
    network: Network, settings: AllocationSettings, conditions: Conditions, demand: Floats
) -> list[Canary]:
    """Each drain keeps its share of the flows whose nearest its cache would be, within the cache's limit."""
    if not (drains := sorted((d for d in network.fleet.bars if d.keep), key=lambda drain: drain.keep)):
        return []
    grid, splits, room = network.grid, Splits(), limits(network, settings, conditions)
    nearest = Nearest(network.opened, conditions.states, splits)
    found, seen = list[Canary](), set[tuple[int, str]]()
    owed, given = dict.fromkeys(drains, 0.5), defaultdict[int, int](int)
    for row, name in enumerate(grid.rows):
        group, first = network.groups[name].name, row * len(grid.columns)
        labels = {group, *network.permissions.rules(group).tags}
        own = [drain for drain in drains if not drain.groups or labels.intersection(drain.groups)]
        if not (own and demand[grid.row(row)].any()):
            continue
        numbers = nearest.row(name)
        shares = {number: splits.listed[number].of(0.0).shares() for number in set(numbers)}
        for drain in own:
            if not any(drain.cache in share for share in shares.values()):
                continue
            for column in map(grid.column_numbers.get, drain.domains or grid.columns):
                if column is None or not demand[cell := first + column] or (cell, drain.cache) in seen:
                    continue
                seen.add((cell, drain.cache))
                # What rounding takes from one flow, or adds to it, is made up for in the next.
                owed[drain] += drain.keep * MAX_UNITS * shares[numbers[column]].get(drain.cache, 0.0)
                units, owed[drain] = int(owed[drain]), owed[drain] % 1
                fitting = room[drain.cache] / demand[cell] * MAX_UNITS
                if (units := int(min(units, fitting, MAX_UNITS - 1 - given[cell]))) > 0:
                    room[drain.cache] -= demand[cell] * units / MAX_UNITS
                    given[cell] += units
                    found.append(Canary(cell, drain.cache, units))
    return found


def beside_canaries(
    canaries: Sequence[Canary], conditions: Conditions, demand: Floats
) -> tuple[Conditions, Floats]:
    """What the policy is to plan for. To it, the canaries are background load."""
    if not canaries:
        return conditions, demand
    background, rest = defaultdict(float, conditions.background), demand.copy()
    for cell, cache, units in canaries:
        background[cache] += (load := float(demand[cell]) * units / MAX_UNITS)
        rest[cell] -= load
    return replace(conditions, background=dict(background)), rest


def lay_canaries(canaries: Sequence[Canary], splits: Splits, split_of: Ints) -> None:
    by_cell: dict[int, dict[str, int]] = defaultdict(dict)
    for cell, cache, units in canaries:
        by_cell[cell][cache] = units
    for cell, units_by_cache in by_cell.items():
        rest = splits.listed[split_of[cell]]
        whole = Split(tuple(units_by_cache.items())) if rest == Split() else with_units(rest, units_by_cache)
        split_of[cell] = splits.number(whole)
