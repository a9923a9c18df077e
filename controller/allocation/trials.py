"""Lays trials over a plan. The policy plans as if there were none, so they leave no trace when they end."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_numbers
from controller.allocation.limits import Room
from controller.allocation.plan_arrays import cache_loads, split_numbers
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.nearest import Nearest
from steering.model.network import Network
from steering.model.paths import Paths
from steering.model.plan import MAX_UNITS, UNPLANNED, Plan, Split, Splits


def before_trials(paths: Paths, plan: Plan) -> Plan:
    """The plan with each flow on trial at home, and each group whose closure is over back on its cache.

    Only a group that had most of its load there is put back. The policy then keeps it there if that suits.
    """
    returning = [c for c in paths.closures if c.state == "over" and c.load > c.other_load]
    if not (paths.trials or returning):
        return plan
    grid, splits, split_of = plan.table.grid, Splits(plan.table.splits), split_numbers(plan.table)
    for trial in paths.trials:
        cell = grid.number(trial.flow)
        if cell is not None and trial.cache in dict(splits.listed[split_of[cell]].units):
            split_of[cell] = splits.number(trial.home)
    for closure in returning:
        for cells in grid.rows_of(closure.group):
            split_of[cells] = splits.number(Split(((closure.caches[0], 1),)))
    return replace(plan, flows=replace(plan.table, splits=splits.listed, split_of=as_numbers(split_of)))


def with_room_for_trials(conditions: Conditions) -> Conditions:
    """To the policy, what trials add to a cache is background load, if one of them is to have room made."""
    trials = [trial for trial in conditions.paths.trials if not trial.is_over]
    added = {trial.cache: 0.0 for trial in trials if trial.makes_room}
    for trial in trials if added else ():
        for cache, load in trial.shifts().items():
            if cache in added:
                added[cache] += load
    more = {cache: conditions.background.get(cache, 0.0) + load for cache, load in added.items() if load > 0}
    return replace(conditions, background={**conditions.background, **more})


def lay_trials(
    network: Network,
    settings: AllocationSettings,
    conditions: Conditions,
    demand: Floats,
    splits: Splits,
    split_of: Ints,
) -> None:
    """Change `split_of` for each trial that is still permitted, and that fits within the limits.

    One trial may use the room that another leaves, so all are laid, and the latest are then taken back.
    """
    laid: list[tuple[int, Split, dict[str, float]]] = []
    for trial in conditions.paths.trials:
        cell, cache = network.grid.number(trial.flow), network.caches.get(trial.cache)
        if trial.is_over or cell is None or cache is None or not cache.serves(trial.domain):
            continue
        if split_of[cell] == UNPLANNED:  # It has no demand, or no open cache.
            row = Nearest(network, conditions.states, splits).row(trial.row)
            split_of[cell] = row[network.grid.column_numbers[trial.domain]]
        split = splits.listed[split_of[cell]]
        is_open = network.for_domain(trial.domain).permits(trial.row, trial.cache)
        if is_open and split != Split() and trial.cache not in dict(split.units):
            tried = with_units(split, {trial.cache: trial.units})
            before, after = (own.of(0.0).shares() for own in (split, tried))
            shifts = {
                c: (after.get(c, 0.0) - before.get(c, 0.0)) * float(demand[cell]) for c in before | after
            }
            laid.append((cell, tried, shifts))
    if not laid:
        return
    loads = cache_loads(splits.listed, list(network.caches), split_of, demand)
    room = Room(network, settings, conditions, loads)
    for name, load in chain.from_iterable(shifts.items() for *_, shifts in laid):
        room.add(name, load)

    def is_too_much(shifts: dict[str, float]) -> bool:
        return any(load > 0 and room.left(name) < -1e-6 * load for name, load in shifts.items())

    while (latest := next((own for own in reversed(laid) if is_too_much(own[2])), None)) is not None:
        laid.remove(latest)
        for name, load in latest[2].items():
            room.add(name, -load)
    for cell, tried, _ in laid:
        split_of[cell] = splits.number(tried)


def with_units(split: Split, added: Mapping[str, int]) -> Split:
    """These units on other caches, and the rest of the sixteen shared out as in `split`."""
    if not (left := MAX_UNITS - sum(added.values())):
        return Split(tuple((name, count if len(added) > 1 else 1) for name, count in added.items()))
    places = [*(name for name, _ in split.units), ""]
    ends = np.cumsum([*(count for _, count in split.units), split.origin_units])
    units = Counter(places[n] for n in np.searchsorted(ends, (np.arange(left) + 0.5) / left * ends[-1]))
    to_origin = units.pop("", 0)
    return Split(tuple((units + Counter(added)).items()), to_origin)
