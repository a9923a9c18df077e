"""A plan's flows as NumPy arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, as_floats, distinct, float_sum_by, ranges
from steering.model.plan import FlowTable, Plan, Split

_NO_FLOWS = FlowTable.of({})


def flows_of(plan: Plan | None) -> FlowTable:
    return plan.table if plan else _NO_FLOWS


def split_numbers(table: FlowTable) -> Ints:
    """By flow: the number of its split. It is a copy, which the caller may change."""
    return np.frombuffer(table.split_of, np.uint32).astype(np.int64)


class GroupLoads(NamedTuple):
    """The load that each group sends to each place, where there is any."""

    group: Ints
    place: Ints
    load: Floats


class Holdings:
    """A list of splits as arrays, with one *entry* for each place that a split uses.

    `split`, `place`, `units` and `share` are by entry. Places are numbered as in `caches`. Next comes the
    origin, and then one number for all caches that are not in `caches`.
    """

    def __init__(self, splits: Sequence[Split], caches: Sequence[str]) -> None:
        self.places = places = {name: number for number, name in enumerate(caches)}
        self.origin = origin = len(caches)
        rows: list[int] = []
        for number, (units, origin_units) in enumerate(splits):
            for cache, count in units:
                rows += number, places.get(cache, origin + 1), count
            if origin_units:
                rows += number, origin, origin_units
        self.split, self.place, self.units = np.array(rows, np.int64).reshape(-1, 3).T.copy()
        self.share = self.units / float_sum_by(self.split, self.units, len(splits))[self.split]
        self.widths = np.bincount(self.split, minlength=len(splits))
        """By split: its number of entries."""
        self._first = np.cumsum(self.widths) - self.widths

    def entries(self, split_of: Ints) -> tuple[Ints, Ints]:
        """The entries of the splits in `split_of`: for each, its split's position there, and its number."""
        widths = self.widths[split_of]
        return np.repeat(np.arange(len(split_of)), widths), ranges(self._first[split_of], widths)

    def any_of(self, places: Bools) -> Bools:
        """By split: whether it has units on any of these places."""
        return np.bincount(self.split, places[self.place], len(self.widths)) > 0

    def loads(self, split_of: Ints, demand: Floats) -> Floats:
        """By place."""
        by_split = float_sum_by(split_of, demand, len(self.widths))
        return float_sum_by(self.place, by_split[self.split] * self.share, self.origin + 2)

    def group_loads(self, table: FlowTable) -> GroupLoads:
        split_of, columns, places = (
            np.frombuffer(table.split_of, np.uint32),
            len(table.grid.columns),
            self.origin + 2,
        )
        # Neighbouring flows of a group mostly have one split, and are summed first.
        begins = np.ones(len(split_of), bool)
        begins[1:] = split_of[1:] != split_of[:-1]
        begins[:: columns or 1] = True
        starts = np.flatnonzero(begins)
        loads = np.add.reduceat(as_floats(table.demand), starts)
        starts, loads = starts[loads > 0], loads[loads > 0]
        run, entry = self.entries(split_of[starts].astype(np.int64))
        pairs, pair = distinct(starts[run] // (columns or 1) * places + self.place[entry])
        return GroupLoads(
            pairs // places, pairs % places, float_sum_by(pair, loads[run] * self.share[entry], len(pairs))
        )


def warm_table(table: FlowTable, domains: Sequence[str], caches: Sequence[str]) -> Bools:
    """By domain and cache: whether the plan gives the cache load of the domain."""
    holdings, own = Holdings(table.splits, caches), table.grid.column_numbers
    flows = np.flatnonzero(as_floats(table.demand))
    owner, entry = holdings.entries(split_numbers(table)[flows])
    warm = np.zeros((len(own) + 1, len(caches) + 2), bool)
    warm[(flows % max(1, len(own)))[owner], holdings.place[entry]] = True
    return warm[np.array([own.get(name, -1) for name in domains], np.int64), :-2]
