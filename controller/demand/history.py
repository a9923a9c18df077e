"""What recent plans sent to each cache, and how much of that had taken effect at a given time."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints
from controller.demand.index import FlowIndex
from steering.model.plan import Plan

MAX_PLANS = 32

Sent = tuple[Ints, Floats]
"""The flows that one plan sends to a cache, in ascending order, and the cache's share of each."""
NOTHING_SENT: Sent = (np.zeros(0, dtype=np.int64), np.zeros(0))


def sent_by_cache(plan: Plan, index: FlowIndex) -> dict[str, Sent]:
    flows: dict[str, list[int]] = defaultdict(list)
    shares: dict[str, list[float]] = defaultdict(list)
    for number, flow in enumerate(index.flows):
        if planned := plan.flows.get(flow):
            total = planned.total_units
            for cache, count in planned.units.items():
                flows[cache].append(number)
                shares[cache].append(count / total)
    return {cache: (np.array(flows[cache], dtype=np.int64), np.array(shares[cache])) for cache in flows}


@dataclass(frozen=True)
class History:
    """One cache's share of each flow, in the plans that may still be sending it traffic."""

    flows: Ints
    shares: Floats
    """A row for each plan, oldest first. The first has been in force for long."""
    times: Floats
    """When each plan after the first was published."""

    @classmethod
    def settled(cls, sent: Sent) -> "History":
        return cls(sent[0], sent[1][np.newaxis], np.zeros(0))

    def then(self, sent: Sent, now: float, memory: float) -> "History":
        """Add a plan, and forget those that were replaced more than `memory` seconds ago."""
        forgotten = int(np.searchsorted(self.times, now - memory))
        kept, times = self.shares[forgotten:], self.times[forgotten:]
        live = kept.any(axis=0)
        flows = np.union1d(self.flows[live], sent[0])
        shares = np.zeros((len(kept) + 1, len(flows)))
        shares[:-1, np.searchsorted(flows, self.flows[live])] = kept[:, live]
        shares[-1, np.searchsorted(flows, sent[0])] = sent[1]
        if np.array_equal(shares[-1], shares[-2]):
            return History(flows, shares[:-1], times)
        times = np.append(times, now)
        if len(shares) > MAX_PLANS:
            briefest = int(np.diff(times).argmin())
            return History(flows, np.delete(shares, briefest + 1, axis=0), np.delete(times, briefest + 1))
        return History(flows, shares, times)

    def current_flows(self) -> Ints:
        return self.flows[np.flatnonzero(self.shares[-1])]

    def until(self, time: float) -> "History":
        """Without the plans that were published at or after a time."""
        count = int(np.searchsorted(self.times, time))
        return History(self.flows, self.shares[: count + 1], self.times[:count])

    def exposure(self, end: float, window: float, lags: Floats) -> Floats:
        """The part of each flow that came here in the `window` seconds up to `end`.

        `lags` has a row for each guess at how clients follow, and so has the result. Cached answers expire
        at an even rate, so traffic turns to a new plan along a straight line that is one lag long.
        """
        # Millisecond floors stand in for the limits at zero.
        window, lags = max(window, 1e-3), np.maximum(lags, 1e-3)
        result = np.zeros(lags.shape) + self.shares[0]
        ages = (end - self.times)[:, np.newaxis, np.newaxis]
        if len(ages):

            def behind(age: Floats) -> Floats:
                """The seconds' worth of traffic that the older plan is still to get."""
                return np.asarray(np.clip(lags - age, 0, lags) ** 2 / (2 * lags) - np.minimum(age, 0))

            turned = np.clip(1 - (behind(ages - window) - behind(ages)) / window, 0, 1)
            result += (np.diff(self.shares, axis=0)[:, np.newaxis] * turned).sum(axis=0)
        return np.where(result > 1e-6, result, 0.0)
