"""A plan's flows as NumPy arrays."""

from collections.abc import Sequence
from itertools import chain, repeat
from operator import itemgetter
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
        listed = list(chain.from_iterable(map(itemgetter(0), splits)))
        to_origin = np.fromiter(map(itemgetter(1), splits), np.int64, len(splits))
        self.widths = np.fromiter(map(len, map(itemgetter(0), splits)), np.int64, len(splits)) + (
            to_origin > 0
        )
        """By split: its number of entries. The origin's is the last."""
        self.split, self._first = (
            np.repeat(np.arange(len(splits)), self.widths),
            np.cumsum(self.widths) - self.widths,
        )
        self.place, self.units = np.full(len(self.split), origin), to_origin[self.split]
        cached = np.ones(len(self.split), bool)
        cached[(self._first + self.widths - 1)[to_origin > 0]] = False
        self.place[cached] = list(map(places.get, map(itemgetter(0), listed), repeat(origin + 1)))
        self.units[cached] = list(map(itemgetter(1), listed))
        self.share = self.units / float_sum_by(self.split, self.units, len(splits))[self.split]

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


def cache_loads(
    splits: Sequence[Split], caches: Sequence[str], split_of: Ints, demand: Floats
) -> dict[str, float]:
    return dict(zip(caches, Holdings(splits, caches).loads(split_of, demand).tolist(), strict=False))


def warm_table(table: FlowTable, domains: Sequence[str], caches: Sequence[str]) -> Bools:
    """By domain and cache: whether the plan gives the cache load of the domain."""
    holdings, own = Holdings(table.splits, caches), table.grid.column_numbers
    flows = np.flatnonzero(as_floats(table.demand))
    owner, entry = holdings.entries(split_numbers(table)[flows])
    warm = np.zeros((len(own) + 1, len(caches) + 2), bool)
    warm[(flows % max(1, len(own)))[owner], holdings.place[entry]] = True
    return warm[np.array([own.get(name, -1) for name in domains], np.int64), :-2]
