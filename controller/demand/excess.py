"""A cache's *excess*: load that stays above what the plans explain. It is taken off the cache's limit."""

import numpy as np

from controller.demand.flow_index import FlowIndex, Renumbering, carried
from steering.model.conditions import Feedback

PERSISTENCE = 5
"""The reports in a row for which an excess must last."""
NOTICEABLE = 0.02
"""The least part of a cache that is worth a correction."""
HALF_LIFE = 10.0
"""The planning intervals in which half of an excess is given back."""


class Excess:
    def __init__(self, index: FlowIndex, last: Feedback) -> None:
        self._index = index
        self._unexplained = np.zeros((PERSISTENCE, len(index.caches)))
        self._held = self._shown = np.array([last.excess.get(name, 0.0) for name in index.caches])

    def renumber(self, change: Renumbering) -> None:
        self._index, self._unexplained = change.index, carried(self._unexplained, change.caches)
        self._held, self._shown = carried(self._held, change.caches), carried(self._shown, change.caches)

    def note(self, cache: int, unexplained: float) -> None:
        """Record a report's load beyond all that the plans can explain."""
        self._unexplained[:, cache] = [*self._unexplained[1:, cache], unexplained]

    def after(self, intervals: float) -> dict[str, float]:
        """By cache, `intervals` after the last call. It has a deadband, so that it seldom moves a plan."""
        recent, least = self._unexplained, NOTICEABLE * self._index.capacities
        needed = np.where(recent.min(axis=0) > least, np.median(recent, axis=0), 0.0)
        held = np.maximum(
            self._held * 0.5 ** (intervals / HALF_LIFE), np.minimum(needed, self._index.capacities)
        )
        self._held = np.where(held > least / 2, held, 0.0)
        changed = (abs(self._held - self._shown) > least / 2) | (self._held == 0)
        self._shown = np.where(changed, self._held, self._shown)
        return {
            name: load for name, load in zip(self._index.caches, self._shown.tolist(), strict=True) if load
        }
