"""What the plans have sent to each cache, and how much of that had taken effect at a given time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import (
    Bools,
    Floats,
    Ints,
    as_floats,
    distinct,
    float_sum_by,
    float_sums_by,
    ratio,
    run_starts,
)
from controller.allocation.fixed_lists import deviation
from controller.allocation.plan_arrays import Holdings, split_numbers
from controller.allocation.problem import FULL_WEIGHT
from controller.demand.flow_index import FlowIndex
from controller.demand.lags import SLICE, still_to_turn, turning_time
from steering.model.plan import FlowTable

MAX_CHANGES = 48
"""The most changes in a cache's history. Beyond it, the two that are closest, for their age, are merged."""


class Shares(NamedTuple):
    """A sparse vector: the part of each flow that a cache has, or a change in it. `flows` is ascending."""

    flows: Ints = np.zeros(0, np.int64)
    parts: Floats = np.zeros(0)

    def plus(self, other: "Shares", sign: int = 1) -> "Shares":
        flows, position = distinct(np.append(self.flows, other.flows))
        parts = float_sum_by(position, np.append(self.parts, sign * other.parts), len(flows))
        return Shares(flows, parts).only(abs(parts) > 1e-9)

    def only(self, wanted: Bools) -> "Shares":
        return self if wanted.all() else Shares(self.flows[wanted], self.parts[wanted])

    def renumbered(self, new_flows: Ints) -> "Shares":
        flows = new_flows[self.flows]
        order = np.argsort(flows)
        return Shares(flows[order], self.parts[order]).only(flows[order] >= 0)

    def equals(self, other: "Shares") -> bool:
        return np.array_equal(self.flows, other.flows) and np.array_equal(self.parts, other.parts)


class Sent:
    """A plan, cache by cache."""

    @classmethod
    def of(cls, table: FlowTable, index: FlowIndex, weights_ignored: frozenset[str]) -> "Sent":
        """In a mixed fleet, a flow goes by its IPv4 and its IPv6 split, each for its part of the demand."""
        if not table.is_by_family:
            return cls(table, index, weights_ignored)
        first, second = table.on(index.grid), table.of_ipv6(index.grid)
        sent, other = cls(first, index, weights_ignored, 4), cls(second, index, weights_ignored, 6)
        of_ipv6 = as_floats(second.demand)
        part = ratio(of_ipv6, as_floats(first.demand) + of_ipv6).round(6)
        sent.shares = [
            Shares(own.flows, own.parts * (1 - part[own.flows])).plus(
                Shares(more.flows, more.parts * part[more.flows])
            )
            for own, more in zip(sent.shares, other.shares, strict=True)
        ]
        sent.deviation = sent.deviation * (1 - part) + other.deviation * part
        caches = np.maximum(sent.caches * (part < 1), other.caches * (part > 0))
        # How a flow with two splits divides says nothing of whether its clients follow an answer's weights.
        sent.caches = np.where(split_numbers(first) == split_numbers(second), caches, caches.clip(max=1))
        return sent

    def __init__(
        self, table: FlowTable, index: FlowIndex, weights_ignored: frozenset[str], version: int = 0
    ) -> None:
        table = table.on(index.grid)
        holdings, split_of = Holdings(table.splits, list(index.caches)), split_numbers(table)
        origin, (flows, entry) = holdings.origin, holdings.entries(split_of)
        places = np.minimum(holdings.place, origin).astype(np.min_scalar_type(origin))[entry]
        ends = np.cumsum(np.bincount(places, minlength=origin))[:origin]
        by_cache = np.split(np.argsort(places, kind="stable"), ends)[:-1]
        self.shares = [Shares(flows[own], holdings.share[entry[own]]) for own in by_cache]
        own = ~np.isin(holdings.place, [origin, *index.hosts])
        on_caches = np.bincount(holdings.split, own, len(table.splits))
        self.caches = on_caches.astype(np.uint8)[split_of]
        """By flow: how many caches it is on. Host names are left out, since they need not report."""
        self.deviation = np.zeros(len(split_of))
        """By flow: how far one DNS answer is from its split, as in `fixed_lists.deviation`."""
        if len(shared := np.flatnonzero((holdings.widths > 1)[holdings.split][entry])):
            flows, entry, starts = flows[shared], entry[shared], run_starts(flows[shared])
            arcs = index.domain_of[flows], places[shared].astype(np.int64), version
            # A small flow whose clients ignore weights may be on any of its caches. That must not count as an
            # excess, for the lower limit could force a large flow into a split, which it would ignore too.
            is_small = as_floats(table.demand)[flows] <= FULL_WEIGHT * index.capacities.sum() / max(1, origin)
            list_room = np.where(
                is_small, index.list_room(weights_ignored).at(*arcs), index.list_room(frozenset()).at(*arcs)
            )
            self.deviation[flows[starts]] = deviation(
                holdings.units[entry], list_room, np.append(starts, len(flows))
            )


class Exposure(NamedTuple):
    """The part of each flow that came to a cache."""

    flows: Ints
    parts: Floats
    """A row for each lag hypothesis."""
    turning: Floats
    """The part of each flow that plans moved here (or, if negative, away) within the last `turning_time`.

    Any resolver may or may not have followed yet, so that load is uncertain under every hypothesis.
    """


class History(NamedTuple):
    """One cache's share of each flow now, and the changes that clients may still be following."""

    sent: Shares
    changes: tuple[tuple[float, Shares], ...] = ()

    def then(self, sent: Shares, now: float, memory: float) -> "History":
        """The history after a plan that is published `now`, without changes over `memory` seconds old."""
        changes = [change for change in self.changes if change[0] > now - memory]
        if sent.equals(self.sent):
            return History(self.sent, tuple(changes))
        if len((change := sent.plus(self.sent, -1)).flows):
            changes.append((now, change))
        if len(changes) > MAX_CHANGES:
            times = np.array([time for time, _ in changes])
            closest = int(np.argmin(np.diff(times) / (now - times[:-1] + 1e-9)))
            (early, first), (late, second) = changes[closest : closest + 2]
            changes[closest : closest + 2] = [((early + late) / 2, first.plus(second))]
        return History(sent, tuple(changes))

    def renumbered(self, new_flows: Ints) -> "History":
        changes = tuple((time, change.renumbered(new_flows)) for time, change in self.changes)
        return History(self.sent.renumbered(new_flows), changes)

    def until(self, time: float) -> "History":
        """Without the plans that were published at or after a time."""
        sent, changes = self
        while changes and changes[-1][0] >= time:
            sent, changes = sent.plus(changes[-1][1], -1), changes[:-1]
        return History(sent, changes)


class Window(NamedTuple):
    """The `seconds` up to `end` that one cache's report covers, and the plans that it is set against."""

    history: History
    end: float
    seconds: float


def exposures(
    windows: Iterable[Window], index: FlowIndex, interval: float, wanted: Bools
) -> Iterator[Exposure]:
    """The exposure of the `wanted` flows in each window.

    Small caches are worked out together, since for one of them NumPy's calls cost more than the arithmetic.
    """
    batch, size = list[Window](), 0
    for window in windows:
        batch.append(window)
        size += len(window.history.sent.flows) + sum(len(own.flows) for _, own in window.history.changes)
        if size > SLICE:
            yield from _exposures(batch, index, interval, wanted)
            batch, size = [], 0
    if batch:
        yield from _exposures(batch, index, interval, wanted)


def _exposures(windows: list[Window], index: FlowIndex, interval: float, wanted: Bools) -> Iterator[Exposure]:
    """Each is the cache's present share, less the part of each change that clients had not yet followed."""
    changes = [
        (number, end - time, seconds, change)
        for number, (history, end, seconds) in enumerate(windows)
        for time, change in history.changes
    ]
    owners, ages, seconds, shares = zip(*changes or [(0, 0.0, 0.0, Shares())], strict=True)
    holder, sent = _joined([window.history.sent for window in windows], wanted)
    change, moved = _joined(shares, wanted)

    # How far clients have turned depends only on a change's age, on the window and on the TTL.
    age, window = (np.repeat(figures, len(index.ttl_values)) for figures in (ages, seconds))
    ttls = np.tile(index.ttl_values, len(ages))
    case = change * len(index.ttl_values) + index.ttl_of[index.domain_of[moved.flows]]
    behind, lately = still_to_turn(age, window, ttls, interval), age - window < turning_time(ttls, interval)

    # A cell is a pair of a window and a flow.
    firsts = np.arange(len(windows) + 1) * len(wanted)
    cells, cell = distinct(np.append(firsts[holder] + sent.flows, firsts[list(owners)][change] + moved.flows))
    now, cell = cell[: len(holder)], cell[len(holder) :]
    parts = float_sum_by(now, sent.parts, len(cells))
    parts = parts - float_sums_by(cell, moved.parts * behind.take(case, axis=1), len(cells))
    parts *= parts > 1e-6
    turning = float_sum_by(cell, moved.parts * lately[case], len(cells))
    for first, own in zip(firsts, starmap(slice, pairwise(np.searchsorted(cells, firsts))), strict=False):
        yield Exposure(cells[own] - first, parts[:, own], turning[own])


def _joined(shares: Sequence[Shares], wanted: Bools) -> tuple[Ints, Shares]:
    """The `wanted` flows of them all, end to end; and for each entry, which of the `shares` it is from."""
    joined = Shares._make(map(np.concatenate, zip(*shares, strict=True)))
    source, kept = np.repeat(np.arange(len(shares)), [len(own.flows) for own in shares]), wanted[joined.flows]
    return source[kept], joined.only(kept)
