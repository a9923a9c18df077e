"""The controller's Prometheus metrics. No label value comes from a client or from a cache's report."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.core.view import View
from controller.loop.controller import Controller
from controller.status.advice import domains_ignoring_weights
from controller.status.cache_status import CacheStatus
from controller.status.demand import DemandRow
from controller.status.latency import broken_paths, running_trials
from controller.status.processes import ProcessStatus
from controller.status.site_status import SiteStatus
from controller.status.summary import summarize
from controller.status.usage import Usage, usages
from steering.model.conditions import Feedback
from steering.model.network import Network
from steering.model.plan import CacheState

MOST_PATHS = 100
MOST_DEMANDS = 100
"""The domains, and the groups, that get series of their own."""
REPORT_RESULTS = ("stored", "invalid", "unauthorized", "limited", "unavailable")

_BY_CACHE: Mapping[str, tuple[str, Callable[[CacheStatus], float | None]]] = {
    "capacity": ("Capacity, in the unit of load.", lambda cache: cache.capacity),
    "limit": ("The most that planned and background load may come to now.", lambda cache: cache.limit),
    "planned_load": ("The load that the plan gives the cache.", lambda cache: cache.planned_load),
    "background_load": ("Reported load that no flow explains.", lambda cache: cache.background_load),
    "excess_load": ("Load that has stayed above what the plan explains.", lambda cache: cache.excess_load),
    "swing_load": ("Always 0: no room is kept for load that swings.", lambda cache: cache.swing_load),
    "disbelieved_load": ("Reported load that the cache cannot have had.", lambda c: c.disbelieved_load),
    "reported_load": ("The load in the cache's current reports.", lambda cache: cache.reported_load),
    "hit_ratio": ("The hit ratio in the cache's current reports.", lambda cache: cache.hit_ratio),
    "report_age_seconds": ("Time since the cache's last report.", lambda cache: cache.report_age_s),
    "dead_addresses": (
        "Addresses that fail their check, while the cache has others.",
        lambda cache: len(cache.dead_addresses),
    ),
    "never_reported": (
        "1 until the cache's first report. A host name need not send any.",
        lambda cache: None if cache.host and not cache.reported else not cache.reported,
    ),
    "spending": ("The cache's price times its planned load.", lambda c: c.spending if c.price else None),
    "full": ("1 while its load has all but reached max_utilization, or its site's has.", lambda c: c.full),
    "troubled": (
        "1 while its look-up fails, or it cannot serve some of its domains.",
        lambda cache: bool(cache.trouble),
    ),
}
_BY_SITE: Mapping[str, tuple[str, Callable[[SiteStatus], float | None]]] = {
    "capacity": ("The site's capacity, or else the sum of its caches'.", lambda site: site.capacity),
    "limit": ("The most that planned and background load may come to now.", lambda site: site.limit),
    "planned_load": ("The load that the plan gives the site's caches.", lambda site: site.planned_load),
    "reported_load": ("The load in its caches' current reports.", lambda site: site.reported_load),
    "caches_up": ("How many of its caches are up.", lambda site: site.caches_up),
}
_BY_CONTRACT: Mapping[str, tuple[str, Callable[[Usage], float | None]]] = {
    "bytes": ("The volume of the period so far.", lambda usage: usage.volume_bytes),
    "estimated_bytes": ("The part of that volume that no report has given.", lambda u: u.estimated_bytes),
    "today_bytes": ("The volume since midnight in UTC.", lambda usage: usage.today_bytes),
    "ratio": ("The usage so far, as a part of the quota or the commit.", lambda u: _part(u.used, u)),
    "expected_ratio": ("The same, as expected at the period's end.", lambda u: _part(u.expected, u)),
    "spent": ("1 if the quota is spent.", lambda u: u.state == "spent" if u.kind == "quota" else None),
    "runs_out_timestamp_seconds": (
        "When the volume would be used up if it were not paced.",
        lambda usage: usage.runs_out_at.timestamp() if usage.runs_out_at else None,
    ),
    "period_end_timestamp_seconds": ("When the period ends.", lambda usage: usage.period_end.timestamp()),
    "bill": ("The cost of the usage so far, beyond the commit.", lambda usage: usage.bill),
    "expected_bill": ("The same, as expected at the period's end.", lambda usage: usage.expected_bill),
    "today_bill": ("What has been added to the bill since midnight in UTC.", lambda usage: usage.today_bill),
    "bits_per_second": ("The bandwidth now.", lambda usage: usage.mbps * 1e6),
    "allowed_bits_per_second": ("What costs nothing more now.", lambda usage: usage.allowed_mbps * 1e6),
    "free_samples": ("The samples that may still go above the link's level.", lambda u: u.free_samples),
}
_BY_DEMAND: Mapping[str, tuple[str, Callable[[DemandRow], float | None]]] = {
    "demand": ("The demand that the plan was made for.", lambda row: row.demand),
    "origin_ratio": ("The share of that which it sends to the origin.", lambda row: row.origin_share),
    "hit_ratio": ("The hit ratio of its caches, weighted by planned load.", lambda row: row.hit_ratio),
    "latency_seconds": (
        "Its mean round trip to a cache.",
        lambda row: row.mean_latency_ms and row.mean_latency_ms / 1000,
    ),
}
_BY_PROCESS: Mapping[str, tuple[str, Callable[[ProcessStatus], float | None]]] = {
    "silent": ("1 if it has stopped writing to the store.", lambda own: "silent" in own.problems),
    "drifted": ("1 if its config is not the leader's.", lambda own: "other config" in own.problems),
    "lag_seconds": ("For how long the store has had a newer plan than its own.", lambda own: own.lag_s),
    "last_seen_timestamp_seconds": (
        "When it last wrote to the store.",
        lambda own: own.last_seen.timestamp(),
    ),
}

Row = TypeVar("Row")
Status = TypeVar("Status", CacheStatus, SiteStatus)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"steering_{name}", meaning, value)


def _counter(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"steering_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


class ControllerMetrics(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.reports = Counter(dict.fromkeys(REPORT_RESULTS, 0))

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        view = controller.mirror.view
        yield _gauge("leader", "1 if this controller holds the lease.", controller.leads)
        yield _gauge("store_up", "1 if this controller can use the store.", controller.can_write)
        yield CounterMetricFamily(
            "steering_store_recoveries", "Times that it restored a lost plan.", controller.recoveries
        )
        saved = not controller.mirror.checkpoint.file.trouble
        yield _gauge("state_saved", "0 while saving the checkpoint fails or is slow.", saved)
        yield _gauge("config_reload_failed", "1 if the last reload was refused.", controller.reload_failed)
        yield _counter("reports", "Reports posted to this controller.", "result", self.reports)
        yield _counter(
            "policy_failures",
            "Times that the policy or the estimate failed.",
            "reason",
            controller.planning.failures,
        )
        yield _gauge("plan_held", "1 while mass silence holds the plan.", view.health.held_s is not None)
        yield _gauge(
            "checks_held",
            "1 while failed checks are overruled, because the checker is suspect.",
            view.health.checks_held_s is not None,
        )
        yield _gauge(
            "plan_interval_seconds", "The configured interval.", controller.config.allocation.interval
        )
        yield from _plan_metrics(view)
        yield from _path_metrics(view)
        summary, demand = (
            summarize(controller, view),
            controller.demand.top(view.network, view.edition, MOST_DEMANDS),
        )
        yield from _status_metrics("cache", summary.caches, _BY_CACHE)
        yield from _status_metrics("site", summary.sites, _BY_SITE)
        drains = GaugeMetricFamily("steering_drains", "The drains, present and coming.", labels=["state"])
        for state in ("active", "coming", "blocked"):
            drains.add_metric([state], sum(drain.state == state for drain in summary.drains))
        yield drains
        yield from _process_metrics(summary.processes)
        for kind, rows in (("domain", demand.domains), ("group", demand.groups)):
            yield from _table(kind, [kind], {(row.name,): row for row in rows}, _BY_DEMAND)
        contracts = {(u.scope, u.name, u.kind): u for u in usages(view.network, view.budgets)}
        yield from _table("usage", ["scope", "name", "kind"], contracts, _BY_CONTRACT)
        yield _domain_metric(controller.network, view.feedback)


def _plan_metrics(view: View) -> Iterator[Metric]:
    if view.edition is None:
        return
    record = view.edition.record
    yield _gauge("plan_version", "The current plan's version.", record.version)
    yield _gauge("plan_age_seconds", "Time since it was published.", time.monotonic() - view.published_at)
    yield _gauge("plan_duration_seconds", "The time that it took to make.", record.duration_s)
    yield _gauge(
        "plan_patched",
        "1 if the policy or the estimate failed, so it rests on an old plan.",
        bool(record.failure),
    )
    yield _gauge("plan_demand", "The total demand that it was made for.", record.demand)
    yield _gauge("plan_moved_ratio", "The share of demand that it moved.", record.moved_share)
    yield _gauge("plan_cold_ratio", "The share of demand that it sent to cold caches.", record.cold_share)
    yield _gauge("plan_origin_ratio", "The share of demand that it sends to the origin.", record.origin_share)
    if record.spending is not None:
        yield _gauge("plan_spending", "Each cache's price times its planned load, summed.", record.spending)
    if (missed := record.missed_preference_share) is not None:
        yield _gauge(
            "plan_missed_preference_ratio", "The share of demand that misses its first preference.", missed
        )
    if record.mean_latency_ms is not None:
        yield _gauge(
            "plan_mean_latency_seconds", "Its mean round trip to a cache.", record.mean_latency_ms / 1000
        )


def _path_metrics(view: View) -> Iterator[Metric]:
    broken, demand = (
        broken_paths(view.network, view.paths),
        view.edition.record.demand if view.edition else 0.0,
    )
    yield _gauge("broken_paths", "The paths from a group to a cache that are closed as broken.", len(broken))
    each = GaugeMetricFamily(
        "steering_path_broken",
        f"1 for each of the {MOST_PATHS} broken paths that carried most.",
        labels=["group", "cache", "cause"],
    )
    for path in broken[:MOST_PATHS]:
        each.add_metric([path.group, path.cache, path.cause], 1)
    yield each
    on_trial = sum(trial.load for trial in running_trials(view))
    yield _gauge("plan_trial_ratio", "The share of demand that is on trial.", on_trial / (demand or 1.0))
    yield _gauge(
        "rtt_distrusted_caches", "The caches that report impossible round trips.", len(view.paths.distrusted)
    )


def _part(figure: float, usage: Usage) -> float | None:
    return figure / usage.included if usage.included else None


def _table(
    prefix: str,
    labels: Sequence[str],
    rows: Mapping[Any, Row],
    figures: Mapping[str, tuple[str, Callable[[Row], float | None]]],
) -> Iterator[Metric]:
    """A gauge for each figure. The `rows` are by the values of their labels."""
    for suffix, (meaning, read) in figures.items() if rows else ():
        family = GaugeMetricFamily(f"steering_{prefix}_{suffix}", meaning, labels=labels)
        for values, row in rows.items():
            if (value := read(row)) is not None:
                family.add_metric(values, value)
        yield family


def _process_metrics(processes: Sequence[ProcessStatus]) -> Iterator[Metric]:
    yield from _table("node", ["role", "node"], {(own.role, own.name): own for own in processes}, _BY_PROCESS)
    running = {(own.role, own.name, own.version, own.config): own for own in processes}
    info = {"info": ("Its version, and its config's fingerprint.", lambda _: 1.0)}
    yield from _table("node", ["role", "node", "version", "config"], running, info)


def _domain_metric(network: Network, feedback: Feedback) -> Metric:
    family = GaugeMetricFamily(
        "steering_domain_unruly",
        "1 while the domain's clients do not spread over an answer's addresses.",
        labels=["domain", "answer"],
    )
    ignoring = set(domains_ignoring_weights(network, feedback))
    for name, domain in network.domains.items():
        family.add_metric([name, domain.answer], name in ignoring)
    return family


def _status_metrics(
    kind: str,
    statuses: Mapping[str, Status],
    figures: Mapping[str, tuple[str, Callable[[Status], float | None]]],
) -> Iterator[Metric]:
    if not statuses:
        return
    states = GaugeMetricFamily(f"steering_{kind}_state", f"1 for the {kind}'s state.", labels=[kind, "state"])
    for name, status in statuses.items():
        for state in get_args(CacheState):
            states.add_metric([name, state], status.state == state)
    yield states
    yield from _table(kind, [kind], {(name,): status for name, status in statuses.items()}, figures)
