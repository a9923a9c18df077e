"""Times the caches' reports on this controller's own clock, so that no two clocks are ever compared."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from controller.health import Hearing
from steering.store.reports import Source, Summary

MAX_GAP_S = 2.0
"""Between two looks at the store. Any more is time in which reports may have had no way in."""


class Arrival(NamedTuple):
    summary: Summary
    at: float


class Listener:
    def __init__(self) -> None:
        self.arrivals: Mapping[Source, Arrival] = {}
        self._started_at: float | None = None
        self._last_look = 0.0
        self._listening_s = 0.0
        self._heard_at: dict[str, float] = {}

    def look(
        self, summaries: Mapping[Source, Summary], store_time: float, now: float, writable: bool = True
    ) -> Hearing:
        """While the store is not `writable`, a look counts only if a new report shows that some get in."""
        first = self._started_at is None
        if self._started_at is None:
            self._started_at = self._last_look = now
        if writable or any(self._is_new(source, summary) for source, summary in summaries.items()):
            self._listening_s += min(now - self._last_look, MAX_GAP_S)
            self._last_look = now
        arrivals = {}
        for source, summary in summaries.items():
            arrival = self.arrivals.get(source)
            if arrival is None or arrival.summary != summary:
                age = max(0.0, store_time - summary.stamp)
                arrival = Arrival(summary, now - age)
                if not first and arrival.at >= self._started_at:
                    heard_at = self._listening_s - age
                    self._heard_at[source.cache] = max(heard_at, self._heard_at.get(source.cache, heard_at))
            arrivals[source] = arrival
        self.arrivals = arrivals
        silence = {cache: self._listening_s - at for cache, at in self._heard_at.items()}
        return Hearing(silence, self._listening_s, {source.cache for source in summaries})

    def keep(self, caches: Container[str]) -> None:
        """Forget the others, or a fleet in which names come and go would fill the memory."""
        self._heard_at = {cache: at for cache, at in self._heard_at.items() if cache in caches}

    def _is_new(self, source: Source, summary: Summary) -> bool:
        return source not in self.arrivals or self.arrivals[source].summary != summary
