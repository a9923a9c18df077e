"""Turns the labelled series of the queries into reports. It does no I/O."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import nlargest

from pydantic import ValidationError

from controller.intake.body import MAX_FLOWS, MAX_RTT_MS, FlowBody, ReportBody
from controller.intake.resolution import read_report
from controller.prometheus.client import Labels, Series, remark
from steering.config.errors import shown, some
from steering.config.sections.contracts import MAX_MBPS
from steering.model.clients import ClientMap
from steering.model.network import Network
from steering.model.report import Report, weighted_mean

INSTANCE = "(prometheus)"
"""Sets these reports apart from those that caches post."""
OVERSHOOT = 1.05
"""`rate` extrapolates each series by itself, so the quotient of two may come out a little above 1."""


class Notes:
    """What was left out, by its cause, so that a thousand series with one fault make one line."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, str], set[str]] = defaultdict(set)

    def add(self, key: str, cause: str, name: str) -> None:
        self._names[key, cause].add(shown(name))

    def __iter__(self) -> Iterator[str]:
        for (key, cause), names in self._names.items():
            yield remark(key, f"{cause}: {some(sorted(names))}")


class Figures:
    """The hit ratios, or the round trips. Each applies to every series of load that has all its labels.

    The one with most labels wins.
    """

    def __init__(self, key: str, series: Iterable[Series], most: float, notes: Notes) -> None:
        self.key = key
        self._values: dict[tuple[str, ...], dict[tuple[str | None, ...], float]] = defaultdict(dict)
        for labels, value in series:
            if 0 <= value <= most * OVERSHOOT:
                names = tuple(sorted(labels.keys() - {"__name__"}))
                self._values[names][tuple(map(labels.get, names))] = min(value, most)
            elif not math.isnan(value):  # That is 0/0, at an idle cache.
                notes.add(key, f"left out, as it is not between 0 and {most:,}", labels.get("cache", "all"))
        self._label_sets = sorted(self._values, key=len, reverse=True)
        self.unused = set(self._label_sets)

    def of(self, labels: Labels) -> float | None:
        for names in self._label_sets:
            if (value := self._values[names].get(tuple(map(labels.get, names)))) is not None:
                self.unused.discard(names)
                return value
        return None


def make_reports(
    loads: Iterable[Series],
    hit_ratios: Iterable[Series],
    window_s: float | None,
    network: Network,
    clients: ClientMap,
    notes: Notes,
    round_trips: Iterable[Series] = (),
    bandwidths: Iterable[Series] = (),
) -> dict[str, Report]:
    """One for each known cache whose series all have a load. Other labels, such as `instance`, are summed."""
    by_cache: dict[str, list[Series]] = defaultdict(list)
    for series in loads:
        if "cache" in series.labels:
            by_cache[series.labels["cache"]].append(series)
        else:
            notes.add("load", "left out for lack of the label cache", _listed(series.labels))
    ratios, reports, caches = Figures("hit_ratio", hit_ratios, 1, notes), {}, network.caches
    rtts = Figures("rtt_ms", _of_paths(round_trips, notes), MAX_RTT_MS, notes)
    sent = _bandwidths(bandwidths, network, notes)
    for cache, own in by_cache.items():
        if cache not in caches:
            notes.add("load", "left out, as there is no such cache", cache)
        elif any(not value >= 0 for _, value in own):
            # To sum the others would count this series as zero.
            notes.add("load", "NaN or below 0, which counts as silence", cache)
        else:
            rated = [(labels, load, ratios.of(labels)) for labels, load in own]
            try:
                body = ReportBody(
                    cache=cache,
                    load=sum(load for _, load in own),
                    hit_ratio=(mean := weighted_mean([(r, load) for _, load, r in rated])) and min(mean, 1.0),
                    bandwidth_mbps=sent.get(cache),
                    flows=nlargest(
                        MAX_FLOWS, _flows(rated, rtts, network, notes), key=lambda flow: flow["load"]
                    ),
                    window_s=window_s and min(window_s, 86_400),
                    instance=INSTANCE,
                )
            except ValidationError:
                notes.add("load", "too large, which counts as silence", cache)
            else:
                reports[cache], _ = read_report(body, network, clients)
    for figures in (ratios, rtts) if reports else ():
        for names in figures.unused:
            notes.add(figures.key, "left out, as no series of load has the same labels", _listed(names))
    return reports


def _listed(labels: Iterable[str]) -> str:
    return f"{{{', '.join(labels)}}}"


def _bandwidths(series: Iterable[Series], network: Network, notes: Notes) -> dict[str, float]:
    """By cache. One with an unusable series has none, and so is metered from its load."""
    sums, key = defaultdict[str, float](float), "bandwidth_mbps"
    for labels, value in series:
        if "cache" not in labels:
            notes.add(key, "left out for lack of the label cache", _listed(labels))
        elif labels["cache"] not in network.caches:
            notes.add(key, "left out, as there is no such cache", labels["cache"])
        else:
            sums[labels["cache"]] += value if value >= 0 else math.nan
    for cache in [cache for cache, mbps in sums.items() if not mbps <= MAX_MBPS]:
        notes.add(key, f"left out, as it is not between 0 and {MAX_MBPS:,.0f}", cache)
        del sums[cache]
    return sums


def _of_paths(round_trips: Iterable[Series], notes: Notes) -> Iterator[Series]:
    for series in round_trips:
        if series.labels.keys() >= {"cache", "group"}:
            yield series
        else:
            notes.add("rtt_ms", "left out for lack of the label cache or group", _listed(series.labels))


def _flows(
    rated: Sequence[tuple[Labels, float, float | None]], rtts: Figures, network: Network, notes: Notes
) -> Iterator[FlowBody]:
    domains, groups = network.domains, network.groups
    only_domain = next(iter(domains)) if len(domains) == 1 else None
    for labels, load, ratio in rated:
        domain, group = labels.get("domain"), labels.get("group")
        if group is not None and group not in groups:
            notes.add("load", "counted without a group, as there is no such group", group)
            group = None
        if domain is None and "group" in labels and (domain := only_domain) is None:
            notes.add("load", "with several domains, the label group needs the label domain", labels["cache"])
        if domain is not None:
            # The label may hold any Host header that a client sent, which must not spoil the report.
            yield FlowBody(
                domain=domain[:300], group=group, load=load, hit_ratio=ratio, rtt_ms=rtts.of(labels)
            )
