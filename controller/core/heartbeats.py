"""Times the caches' reports on this controller's own clock, so that no two clocks are ever compared."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from controller.health import HeartbeatAges
from steering.model.report import Source, Summary

MAX_GAP_S = 2.0
"""The most that the time between two looks at the store adds to a cache's silence.

A longer gap means that the store or this controller was away, so reports may have had no way in.
"""


class Arrival(NamedTuple):
    summary: Summary
    at: float
    """When the store took the report, on this process's monotonic clock."""


def current_arrivals(arrivals: Mapping[Source, Arrival], timeout: float, now: float) -> dict[Source, Arrival]:
    """Those that have not timed out."""
    return {source: arrival for source, arrival in arrivals.items() if now - arrival.at <= timeout}


def spent_reports(
    arrivals: Mapping[Source, Arrival], caches: Container[str], timeout: float, now: float
) -> dict[Source, Summary]:
    """Those that have timed out. The last of each cache in the fleet stays, to show how old it is."""
    last = {source.cache: source for source in sorted(arrivals, key=lambda source: arrivals[source].at)}
    return {
        source: arrival.summary
        for source, arrival in arrivals.items()
        if now - arrival.at > timeout and (source.cache not in caches or source != last[source.cache])
    }


class Listener:
    """Notes when each report arrived, and how long each cache has been silent.

    Silence is counted in *listening* time, which leaves out the time in which reports could not be stored.
    """

    def __init__(self) -> None:
        self.arrivals: Mapping[Source, Arrival] = {}
        self._started_at: float | None = None
        self._last_look = 0.0
        self._listening_s = 0.0
        self._heard_at: dict[str, float] = {}

    def look(
        self, summaries: Mapping[Source, Summary], store_time: float, now: float, writable: bool = True
    ) -> HeartbeatAges:
        """Take in the store's summaries of the latest reports. `store_time` and `now` are one moment.

        While the store is not `writable`, listening time passes only if a new report shows that some get in.
        """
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
        return HeartbeatAges(silence, self._listening_s, {source.cache for source in summaries})

    def keep(self, caches: Container[str]) -> None:
        """Forget all but these caches, or a fleet in which names come and go would fill the memory."""
        self._heard_at = {cache: at for cache, at in self._heard_at.items() if cache in caches}

    def _is_new(self, source: Source, summary: Summary) -> bool:
        return source not in self.arrivals or self.arrivals[source].summary != summary
