"""What runs inside the planning process: reading the reports, estimating demand and making the plan."""

import logging
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from controller.allocation.planner import make_plan
from controller.demand import DemandEstimator
from controller.loop.arrivals import Arrival
from controller.loop.query_rates import QueryRates
from steering.config.config import Config
from steering.config.sections.allocation import AllocationSettings
from steering.config.sections.redis import RedisSettings
from steering.model.conditions import Conditions, Feedback
from steering.model.grid import Grid, HitRatios
from steering.model.network import Cache, Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport
from steering.store.reports import Source
from steering.store.store import Store


class Outlook(NamedTuple):
    """The parts of the config that an observer depends on. A reload that changes none keeps the observer."""

    network: Network
    interval: float
    max_utilization: float
    report_timeout: float
    redis: RedisSettings | None
    state_dir: Path

    @classmethod
    def of(cls, config: Config) -> Self:
        settings, store = config.allocation, (config.redis, config.state_dir)
        return cls(
            config.network, settings.interval, settings.max_utilization, config.health.report_timeout, *store
        )

    def is_like(self, other: "Outlook") -> bool:
        """Whether one observer can serve both: they differ at most in looked-up addresses."""

        def bare(outlook: Outlook) -> Outlook:
            caches = outlook.network.caches
            caches = {n: replace(c, addresses=()) if c.addresses_from else c for n, c in caches.items()}
            return outlook._replace(network=replace(outlook.network, caches=caches))

        return self == other or bare(self) == bare(other)


def current_reports(
    outlook: Outlook, store: Store, arrivals: Mapping[Source, Arrival], now: float
) -> list[ReceivedReport]:
    """The reports that have not timed out."""
    sources = [
        source
        for source, arrival in arrivals.items()
        if source.cache in outlook.network.caches and now - arrival.at <= outlook.report_timeout
    ]
    return [
        ReceivedReport(report, arrivals[Source(report.cache, report.instance)].at)
        for report in store.reports.get(sorted(sources))
    ]


class Observer:
    """Lives in the planning process, and keeps the estimator's state from one job to the next.

    Times are on the machine's monotonic clock, which its processes share.
    """

    def __init__(self, outlook: Outlook, plan: Plan | None, feedback: Feedback, now: float) -> None:
        logging.disable()  # The controller meets the same store errors, and logs them itself.
        self._outlook, self._store = outlook, Store.open(outlook.redis, outlook.state_dir)
        self._estimator = DemandEstimator(
            outlook.network, outlook.interval, plan, now, outlook.max_utilization, feedback
        )
        self._queries = QueryRates(outlook.network.grid)
        self._plan = plan

    def use_caches(self, caches: Mapping[str, Cache]) -> None:
        """The same caches, at other addresses."""
        self._outlook = self._outlook._replace(network=self._outlook.network.with_caches(caches))
        self._estimator.readdress(self._outlook.network)

    def record_plans(self, published: Sequence[tuple[Plan, float]]) -> None:
        for self._plan, at in published:
            self._estimator.record_plan(self._plan, at)

    def observe(self, arrivals: Mapping[Source, Arrival], last: Conditions, now: float) -> Conditions:
        """The conditions now. `last` are those of the current plan, which may be another leader's."""
        try:
            self._prune(arrivals, now)
            reports = current_reports(self._outlook, self._store, arrivals, now)
            queries = self._queries.update(self._store.take_query_counts(), now)
        finally:
            self._store.rest()
        up = {name for name in self._outlook.network.caches if last.state(name) == "up"}
        awaited = up - {received.report.cache for received in reports}
        return _carry_over(self._estimator.estimate(reports, queries, now), last, awaited)

    def plan(self, settings: AllocationSettings, conditions: Conditions) -> Plan:
        """The plan that follows the last one recorded."""
        return make_plan(self._outlook.network, settings, conditions, self._plan)

    def _prune(self, arrivals: Mapping[Source, Arrival], now: float) -> None:
        """Remove timed-out reports. Each configured cache's last one stays, to show how old it is."""
        last = {source.cache: source for source in sorted(arrivals, key=lambda source: arrivals[source].at)}
        self._store.reports.remove(
            {
                source: arrival.summary
                for source, arrival in arrivals.items()
                if now - arrival.at > self._outlook.report_timeout
                and (source.cache not in self._outlook.network.caches or source != last[source.cache])
            }
        )


def _carry_over(new: Conditions, last: Conditions, awaited: Container[str]) -> Conditions:
    """Keep the figures of live caches whose reports the store has lost, or has not taken for a while.

    Otherwise their background load would look like free room until they report again.
    """
    ratios, old = HitRatios.of(new.domain_hit_ratios), HitRatios.of(last.domain_hit_ratios)
    if kept := [cache for cache in old.grid.rows if cache in awaited]:
        domains = ratios.grid.columns or old.grid.columns
        fresh = Grid(tuple(cache for cache in ratios.grid.rows if cache not in awaited), domains)
        cells = HitRatios.of(ratios, fresh).cells + HitRatios.of(old, Grid(tuple(kept), domains)).cells
        ratios = HitRatios(Grid((*fresh.rows, *kept), domains), cells)
    return replace(
        new,
        background={**new.background, **{c: load for c, load in last.background.items() if c in awaited}},
        hit_ratios={**new.hit_ratios, **{c: ratio for c, ratio in last.hit_ratios.items() if c in awaited}},
        domain_hit_ratios=ratios,
    )
