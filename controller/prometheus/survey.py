"""One round of queries: each cache's report, and how old the samples behind it are."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from controller.prometheus import promql
from controller.prometheus.client import Prometheus, PrometheusError, Vector
from controller.prometheus.labels import Notes, make_reports
from steering.config.config import Config
from steering.config.sections.reports import PrometheusSettings
from steering.model.network import Network
from steering.model.report import Report

MAX_AHEAD_S = 3600
"""A sample's time that is further in the future is taken to be in the wrong unit, such as milliseconds."""


class Sample(NamedTuple):
    report: Report
    sampled_at: float
    """When Prometheus last sampled the cache, on its own clock."""
    age_s: float


class Survey(NamedTuple):
    samples: dict[str, Sample]
    """By cache. None is older than `health.report_timeout`."""
    warnings: list[str]


def survey(
    prometheus: Prometheus, settings: PrometheusSettings, config: Config, network: Network | None = None
) -> Survey:
    """Raises a SteeringError if the load or its age cannot be had. Any other query that fails only warns.

    `network` has the fleet in force, if that is more than the file's.
    """
    network = network or config.network
    loads, notes = prometheus.query("load", settings.load), Notes()
    if loads.at is None:
        return Survey({}, loads.warnings)

    def optional(key: str, query: str | None) -> Vector:
        try:
            return prometheus.query(key, query, loads.at) if query else Vector([], None, [])
        except PrometheusError as error:
            return Vector([], None, [str(error)])

    ratios, rtts = optional("hit_ratio", settings.hit_ratio), optional("rtt_ms", settings.rtt_ms)
    sent, window_s = optional("bandwidth_mbps", settings.bandwidth_mbps), promql.window(settings.load)
    reports = make_reports(
        loads.series, ratios.series, window_s, network, config.clients, notes, rtts.series, sent.series
    )
    times = _sample_times(prometheus, settings, network.caches, loads.at)
    samples, stale = {}, {}
    for cache, report in reports.items():
        at = times.get(cache, times.get(None))
        if at is None or loads.at - at > config.health.report_timeout:
            stale[cache] = at and loads.at - at
            continue
        samples[cache] = Sample(report, at, max(loads.at - at, 0.0))
        if cache not in times:
            notes.add("sampled_at", "set this to tell when each of these caches stops being sampled", cache)
    cause = "no fresh sample, which counts as silence"
    if ages := [age for age in stale.values() if age]:
        age = _round_down(min(ages), config.health.report_timeout)
        remedy = "cut the server's delay, such as -search.latencyOffset, or raise health.report_timeout"
        cause += f" (the newest is over {age:g} s old; {remedy})"
    for cache in stale:
        notes.add("load", cause, cache)
    return Survey(samples, [*loads.warnings, *ratios.warnings, *rtts.warnings, *sent.warnings, *notes])


def _round_down(age_s: float, timeout_s: float) -> float:
    """To the timeout times a power of two, so that the message stays the same and is not logged each time."""
    return timeout_s * 2.0 ** math.floor(math.log2(age_s / timeout_s))


def sampling_interval(
    prometheus: Prometheus, settings: PrometheusSettings, samples: Mapping[str, Sample]
) -> float | None:
    """The seconds between the last two samples of the cache that has waited longest for its next."""
    if not samples:
        return None
    cache = min(samples, key=lambda cache: samples[cache].sampled_at)
    last = samples[cache].sampled_at
    times = _sample_times(prometheus, settings, samples, last - 0.002)
    return last - before if (before := times.get(cache, times.get(None))) else None


def _sample_times(
    prometheus: Prometheus, settings: PrometheusSettings, caches: Collection[str], at: float
) -> dict[str | None, float]:
    """The time of each cache's newest sample up to `at`. A cache whose last scrape failed has none.

    The key None is for samples that name no cache, as when `load` makes that label with label_replace.
    """
    query = settings.sampled_at or promql.sample_time_query(settings.load)
    if query is None:  # The load is made of constants.
        return dict.fromkeys(caches, at)
    newest: dict[str | None, float] = {}
    for labels, time in prometheus.query("sampled_at", query, at).series:
        if time > at + MAX_AHEAD_S:
            raise PrometheusError("sampled_at", "must give Unix times in seconds, as timestamp() does")
        if not math.isnan(time):
            newest[labels.get("cache")] = max(time, newest.get(labels.get("cache"), time))
    if not (settings.sampled_at or promql.makes_labels(settings.load)):
        newest.pop(None, None)  # Such a sample is part of no cache's load.
        return newest
    # Some exporters have a label `cache` that means something else, and that `load` then replaces.
    return {None: max(newest.values())} if newest and newest.keys().isdisjoint(caches) else newest
