"""Reads the stored reports and query counts for the leader, and feeds them to the estimator."""

from collections.abc import Container, Mapping
from dataclasses import replace

from controller.demand import DemandEstimator
from controller.loop.listener import Arrival
from controller.loop.queries import QueryRates
from steering.config.config import Config
from steering.model.conditions import Conditions, Feedback
from steering.model.plan import Plan
from steering.model.report import ReceivedReport
from steering.store.reports import Source
from steering.store.store import Store


def current_reports(
    config: Config, store: Store, arrivals: Mapping[Source, Arrival], now: float
) -> list[ReceivedReport]:
    """The reports that have not timed out."""
    sources = [
        source
        for source, arrival in arrivals.items()
        if source.cache in config.network.caches and now - arrival.at <= config.health.report_timeout
    ]
    return [
        ReceivedReport(report, arrivals[Source(report.cache, report.instance)].at)
        for report in store.reports.get(sorted(sources))
    ]


class Observer:
    def __init__(
        self, config: Config, store: Store, plan: Plan | None, feedback: Feedback, now: float
    ) -> None:
        self._config, self._store, settings = config, store, config.allocation
        self._estimator = DemandEstimator(
            config.network, settings.interval, plan, now, settings.max_utilization, feedback
        )
        self._queries = QueryRates()

    def record_plan(self, plan: Plan, now: float) -> None:
        self._estimator.record_plan(plan, now)

    def observe(self, arrivals: Mapping[Source, Arrival], last: Conditions, now: float) -> Conditions:
        """The conditions now. `last` are those of the current plan, which may be another leader's."""
        self._prune(arrivals, now)
        reports = current_reports(self._config, self._store, arrivals, now)
        queries = self._queries.update(self._store.take_query_counts(), now)
        up = {name for name in self._config.network.caches if last.state(name) == "up"}
        awaited = up - {received.report.cache for received in reports}
        return _carry_over(self._estimator.estimate(reports, queries, now), last, awaited)

    def _prune(self, arrivals: Mapping[Source, Arrival], now: float) -> None:
        """Remove timed-out reports, but for each configured cache's last, which tells its age."""
        last = {source.cache: source for source in sorted(arrivals, key=lambda source: arrivals[source].at)}
        self._store.reports.remove(
            {
                source: arrival.summary
                for source, arrival in arrivals.items()
                if now - arrival.at > self._config.health.report_timeout
                and (source.cache not in self._config.network.caches or source != last[source.cache])
            }
        )


def _carry_over(new: Conditions, last: Conditions, awaited: Container[str]) -> Conditions:
    """Keep the figures of live caches whose reports the store has lost, or has not taken for a while.

    Otherwise their background load would look like free room until they report again.
    """
    return replace(
        new,
        background={**new.background, **{c: load for c, load in last.background.items() if c in awaited}},
        hit_ratios={**new.hit_ratios, **{c: ratio for c, ratio in last.hit_ratios.items() if c in awaited}},
        domain_hit_ratios={
            **new.domain_hit_ratios,
            **{key: ratio for key, ratio in last.domain_hit_ratios.items() if key[0] in awaited},
        },
    )
