"""NumPy operations that take the place of Python loops over flows or caches.

A *run* is a stretch of adjacent items with the same key: the keys [4, 4, 7] have two runs.
"""

from array import array
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Value = TypeVar("Value", np.int64, np.float64)


def as_floats(cells: "array[float]") -> Floats:
    """A read-only NumPy view of the array in which the model keeps such figures. Nothing is copied."""
    return np.frombuffer(memoryview(cells).toreadonly(), np.float64)


def as_cells(values: Floats) -> "array[float]":
    return array("d", values.astype(np.float64, copy=False).tobytes())


def as_numbers(values: Ints) -> "array[int]":
    return array("I", values.astype(np.uint32).tobytes())


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The different keys in ascending order, and each item's position among them. Quick if nearly sorted."""
    order = keys.argsort(kind="stable")
    ordered, opens = keys[order], np.ones(len(keys), bool)
    opens[1:] = ordered[1:] != ordered[:-1]
    positions = np.empty_like(order)
    positions[order] = opens.cumsum() - 1
    return ordered[opens], positions


def look_up(wanted: Ints, keys: Ints, values: NDArray[Value], otherwise: float = 0) -> NDArray[Value]:
    """The value of each wanted key. `keys` must be in ascending order."""
    if not len(keys):
        return np.full(len(wanted), otherwise, values.dtype)
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[found] == wanted, values[found], otherwise).astype(values.dtype, copy=False)


def sum_by(key: Ints, values: Ints, length: int) -> Ints:
    """The sum of the values of each key from 0 to `length` - 1. `np.bincount` would round through floats."""
    sums = np.zeros(length, np.int64)
    np.add.at(sums, key, values)
    return sums


def float_sum_by(key: Ints, values: Floats | Ints, length: int) -> Floats:
    return np.bincount(key, values, length).astype(np.float64, copy=False)


def float_sums_by(key: Ints, values: Floats, length: int) -> Floats:
    """`float_sum_by` for one row of values, or for each row of a table."""
    if values.ndim == 1:
        return float_sum_by(key, values, length)
    sums = np.empty((len(values), length))
    for total, row in zip(sums, values, strict=True):
        total[:] = np.bincount(key, row, length)
    return sums


def ratio(above: Floats, below: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """`above / below`, or `otherwise` where `below` is next to nothing."""
    defined = below > 1e-100
    return np.where(defined, above / np.where(defined, below, 1.0), otherwise)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each pair, joined: [2, 7] and [3, 1] give [2, 3, 4, 7]."""
    offsets: Ints = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(int(lengths.sum()), dtype=np.int64)


def run_starts(key: Ints) -> Ints:
    return np.flatnonzero(np.concatenate(([True], key[1:] != key[:-1]))[: len(key)])


def sum_before(key: Ints, values: NDArray[Value]) -> NDArray[Value]:
    """For each item, the sum of those before it in its run."""
    before: NDArray[Value] = np.cumsum(values) - values
    starts = run_starts(key)
    return before - np.repeat(before[starts], np.diff(starts, append=len(key)))


def rank_in_run(key: Ints) -> Ints:
    return sum_before(key, np.ones_like(key))


def least_in_run(key: Ints, values: Floats) -> Ints:
    """The index of each run's least value; of equals, the first."""
    starts = run_starts(key)
    least = np.repeat(np.minimum.reduceat(values, starts), np.diff(starts, append=len(key)))
    hits = np.flatnonzero(values == least)
    return hits[run_starts(key[hits])]


def first_fit(key: Ints, size: Ints, count: Ints, budget: Ints) -> Ints:
    """How many of each item's `count` units, each of its `size`, fit into `budget[key]`.

    The items of a run share one budget, and take from it in order. An item whose units no longer fit is
    passed over, and smaller ones behind it may still get in.
    """
    taken = np.zeros_like(count)
    left = budget.copy()
    items = np.flatnonzero(count > 0)
    while len(items := items[size[items] <= left[key[items]]]):
        keys, sizes, counts = key[items], size[items], count[items]
        taken[items] = np.clip((left[keys] - sum_before(keys, sizes * counts)) // sizes, 0, counts)
        np.subtract.at(left, keys, taken[items] * sizes)
        items = items[taken[items] == 0]
    return taken
