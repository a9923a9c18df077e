"""What the plans have sent to each cache, and how much of that had taken effect at a given time."""

from typing import NamedTuple

import numpy as np

from controller.allocation.lists import lottery
from controller.arrays import Floats, Ints, float_sum_by, float_sums_by, run_starts
from controller.demand.index import FlowIndex
from controller.demand.lags import still_to_turn, turning_time
from steering.model.plan import Plan

MAX_CHANGES = 48


class Shares(NamedTuple):
    """A part of each of some flows, which are in ascending order."""

    flows: Ints = np.zeros(0, np.int64)
    parts: Floats = np.zeros(0)

    def plus(self, other: "Shares", sign: int = 1) -> "Shares":
        flows, position = np.unique(np.append(self.flows, other.flows), return_inverse=True)
        parts = float_sum_by(position, np.append(self.parts, sign * other.parts), len(flows))
        return Shares(flows[abs(parts) > 1e-9], parts[abs(parts) > 1e-9])


class Sent:
    """A plan as arrays."""

    def __init__(self, plan: Plan, index: FlowIndex) -> None:
        origin, entries = len(index.caches), list[int]()
        for number, flow in enumerate(index.flows):
            _, units, origin_units = plan.flows.get(flow) or (0, {}, 0)
            for cache, count in units.items():
                entries += number, index.caches.get(cache, origin), count
            entries += number, origin, origin_units if units else 1
        flows, places, counts = np.array(entries, np.int64).reshape(-1, 3).T
        first, slots = np.append(run_starts(flows), len(flows)), index.slots[index.domain_of[flows], places]
        shares, order = counts / np.add.reduceat(counts, first[:-1])[flows], np.argsort(places, kind="stable")
        by_cache = np.split(order, np.searchsorted(places[order], np.arange(1, origin + 1)))[:-1]
        self.shares = [Shares(flows[own], shares[own]) for own in by_cache]
        self.caches: Ints = np.diff(first) - 1
        """How many each flow has."""
        self.stray = lottery(counts, slots, first)


class Exposure(NamedTuple):
    """The part of each flow that came to a cache."""

    flows: Ints
    parts: Floats
    """A row for each guess at the clients' lag."""
    turning: Floats
    """What plans changed so lately that each resolver may or may not have turned."""


class History(NamedTuple):
    """One cache's share of each flow now, and the changes that clients may still be following."""

    sent: Shares
    changes: tuple[tuple[float, Shares], ...] = ()

    def then(self, sent: Shares, now: float, memory: float) -> "History":
        changes = [change for change in self.changes if change[0] > now - memory]
        if len((change := sent.plus(self.sent, -1)).flows):
            changes.append((now, change))
        if len(changes) > MAX_CHANGES:
            times = np.array([time for time, _ in changes])
            closest = int(np.argmin(np.diff(times) / (now - times[:-1] + 1e-9)))
            (early, first), (late, second) = changes[closest : closest + 2]
            changes[closest : closest + 2] = [((early + late) / 2, first.plus(second))]
        return History(sent, tuple(changes))

    def until(self, time: float) -> "History":
        """Without the plans that were published at or after a time."""
        sent, changes = self
        while changes and changes[-1][0] >= time:
            sent, changes = sent.plus(changes[-1][1], -1), changes[:-1]
        return History(sent, changes)

    def exposure(self, end: float, window: float, ttls: Floats, interval: float) -> Exposure:
        """In the `window` seconds up to `end`."""
        moved, amounts = map(
            np.concatenate, zip(Shares(), *(change for _, change in self.changes), strict=True)
        )
        ages = np.repeat([end - time for time, _ in self.changes], [len(c.flows) for _, c in self.changes])
        flows = np.union1d(self.sent.flows, moved)
        position = np.searchsorted(flows, moved)
        parts = -float_sums_by(
            position, amounts * still_to_turn(ages, window, ttls[moved], interval), len(flows)
        )
        parts[:, np.searchsorted(flows, self.sent.flows)] += self.sent.parts
        lately = ages - window < turning_time(ttls[moved], interval)
        return Exposure(
            flows, np.where(parts > 1e-6, parts, 0.0), float_sum_by(position, amounts * lately, len(flows))
        )
