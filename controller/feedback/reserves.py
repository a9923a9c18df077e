"""Room to keep free on each cache, for load that the plans do not explain.

An *excess* is load that stays above the plans. A *swing* is load that goes up and down around them by more
than the room between the cache's limit and its capacity.
"""

import numpy as np

from steering.model.conditions import Feedback
from steering.model.network import Network

REPORTS_KEPT = 24
PERSISTENCE = 5
"""The reports in a row for which an excess must last."""
NOTICEABLE = 0.02
"""The least part of a cache that is worth a correction."""
MAX_SWING = 0.15
"""As a part of a cache's capacity. More would squeeze out large flows, whose splits would swing further."""
HALF_LIFE = 10.0
"""The planning intervals in which half of a reserve is given back."""


class Reserves:
    def __init__(self, network: Network, max_utilization: float, last: Feedback) -> None:
        self._caches = list(network.caches)
        self._capacity = np.array([cache.capacity for cache in network.caches.values()], np.float64)
        self._slack = (1 - max_utilization) * self._capacity
        self._unexplained = np.zeros((len(self._caches), REPORTS_KEPT))
        self._held = np.array(
            [[by.get(name, 0.0) for name in self._caches] for by in (last.excess, last.swing)]
        )
        self._shown = self._held

    def note(self, cache: int, unexplained: float, turning: float) -> None:
        """Record a report's load beyond what the plans explain.

        `turning` is the load that clients are still moving from one plan to the next. Its timing is
        uncertain, so a difference of up to that much, either way, is not counted.
        """
        beyond = np.sign(unexplained) * max(0.0, abs(unexplained) - turning)
        self._unexplained[cache] = [*self._unexplained[cache, 1:], beyond]

    def after(self, intervals: float) -> list[dict[str, float]]:
        """The excess and the swing by cache, `intervals` after the last call.

        They change in steps and not continuously, so that plans seldom have to change with them.
        """
        recent, least = self._unexplained[:, -PERSISTENCE:], NOTICEABLE * self._capacity
        excess = np.where(recent.min(axis=1) > least, np.median(recent, axis=1), 0.0)
        # Take the third largest step between reports: a lasting change has one large step, and a spike has
        # two.
        step = np.sort(abs(np.diff(self._unexplained, axis=1)), axis=1)[:, -3]
        swing = np.minimum(step, self._unexplained.max(axis=1) - excess) - self._slack
        needed = np.minimum([excess, swing], np.outer([1, MAX_SWING], self._capacity))
        held = np.maximum(self._held * 0.5 ** (intervals / HALF_LIFE), needed)
        self._held = np.where(held > least / 2, held, 0.0)
        changed = (abs(self._held - self._shown) > least / 2) | (self._held == 0)
        self._shown = np.where(changed, self._held, self._shown)
        return [
            {name: load for name, load in zip(self._caches, row, strict=True) if load}
            for row in self._shown.tolist()
        ]
