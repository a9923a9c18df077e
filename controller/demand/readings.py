"""A cache's reports, summed over its instances and turned into arrays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_floats, distinct, float_sum_by, ratio
from controller.demand.flow_index import FlowIndex
from steering.model.grid import HitRatios
from steering.model.report import FlowReports, ReceivedReport, Report, weighted_mean

MOST_LOAD = 10.0
"""In multiples of a cache's capacity: the most load that it is believed to have had."""
SUSPECT_LOAD = 3.0
"""The same: above this it may be a surge, and is planned for, but is more likely a wrong figure."""


@dataclass(frozen=True)
class Reading:
    capacity: float
    """The cache's."""
    at: float
    """When the reports arrived. Like `window`, it is their mean, weighted by load."""
    window: float | None
    flows: Ints
    """The flows that it names, in ascending order."""
    loads: Floats
    ungrouped: Floats
    """Load without a group, by domain."""
    unitemized: float | None
    """The summed load of the reports that list no flows; None if there is no such load to count."""
    unlisted: dict[str | None, float]
    """Load that is of no steered domain, by host name. That without a name is under None."""
    hit_ratio: float | None
    domain_hit_ratios: Floats | None
    """By domain, with `HitRatios.BLANK` for none."""
    ipv6: Mapping[str, float] | None = None
    """By group: the part of its load that came from IPv6 clients. None unless the reports name clients."""
    rtt_ms: Mapping[str, float] | None = None
    """By group."""

    @cached_property
    def steered(self) -> float:
        return float(self.loads.sum() + self.ungrouped.sum()) + (self.unitemized or 0.0)

    def bounded(self) -> "Reading":
        """With its steered load scaled down to `MOST_LOAD`, if it is above that."""
        if (factor := MOST_LOAD * self.capacity / (self.steered or 1e-100)) >= 1:
            return self
        unitemized = self.unitemized and self.unitemized * factor
        return replace(
            self, loads=self.loads * factor, ungrouped=self.ungrouped * factor, unitemized=unitemized
        )

    def repeats(self, other: "Reading") -> bool:
        return (
            (self.unitemized, self.unlisted) == (other.unitemized, other.unlisted)
            and np.array_equal(self.flows, other.flows)
            and np.array_equal(self.loads, other.loads)
            and np.array_equal(self.ungrouped, other.ungrouped)
        )


def sum_reports(reports: Sequence[ReceivedReport], index: FlowIndex) -> Reading:
    """Sum the reports of one cache."""
    unlisted: dict[str | None, float] = defaultdict(float)
    totals = [report.load for report, _ in reports if not report.flows]
    whole = Reading(
        capacity=index.network.caches[reports[0].report.cache].capacity,
        at=weighted_mean([(at, report.load) for report, at in reports]) or 0.0,
        window=weighted_mean([(report.window_s, report.load) for report, _ in reports]),
        flows=np.zeros(0, np.int64),
        loads=np.zeros(0),
        ungrouped=np.zeros(len(index.domains)),
        unitemized=sum(totals) if any(totals) or len(totals) == len(reports) else None,
        unlisted={},
        hit_ratio=weighted_mean([(report.hit_ratio, report.load) for report, _ in reports]),
        domain_hit_ratios=None,
    )
    if len(totals) == len(reports):
        return whole
    columns = zip(*(_steered_flows(report, index, unlisted) for report, _ in reports), strict=True)
    domains, groups, loads, ratios = map(np.concatenate, columns)
    count, grouped, rated = len(index.domains), groups >= 0, loads * (ratios != HitRatios.BLANK)
    flows, positions = distinct((groups * count + domains)[grouped])
    hits = (float_sum_by(domains, figure, count) for figure in (ratios * rated, rated))
    return replace(
        whole,
        flows=flows,
        loads=float_sum_by(positions, loads[grouped], len(flows)),
        ungrouped=float_sum_by(domains, loads * ~grouped, count),
        unlisted=dict(unlisted),
        ipv6=_ipv6_parts(reports, index, groups[grouped], loads[grouped]),
        rtt_ms=_round_trips(reports),
        domain_hit_ratios=ratio(next(hits), next(hits), HitRatios.BLANK) if rated.any() else None,
    )


def _round_trips(reports: Sequence[ReceivedReport]) -> Mapping[str, float] | None:
    """Where several instances have measured a group, their median."""
    given = [report.rtt_ms for report, _ in reports if report.rtt_ms]
    if len(given) < 2:
        return next(iter(given), None)
    return {group: median(own[group] for own in given if group in own) for group in set().union(*given)}


def _ipv6_parts(
    reports: Sequence[ReceivedReport], index: FlowIndex, groups: Ints, loads: Floats
) -> dict[str, float] | None:
    if any(report.flows and report.ipv6 is None for report, _ in reports):
        return None
    numbers, parts = index.grid.row_numbers, defaultdict[str, float](float)
    totals = float_sum_by(groups, loads, len(numbers))
    for report, _ in reports:
        for group, load in (report.ipv6 or {}).items():
            if group in numbers and totals[numbers[group]]:
                parts[group] += load / float(totals[numbers[group]])
    return dict(parts)


def _steered_flows(
    report: Report, index: FlowIndex, unlisted: dict[str | None, float]
) -> tuple[Ints, Ints, Floats, Floats]:
    """The domain, group (or -1), load and hit ratio of each of a report's entries for a steered domain.

    If the report lists flows, all its other load is added to `unlisted`.
    """
    flows = FlowReports.of(report.flows)
    names, groups, loads = flows.names, np.array(flows.groups, np.int64), as_floats(flows.loads)
    hosts = np.array(flows.domains, np.int64)
    domain_of, group_of = (
        np.array([-1 if name is None else numbers.get(name, -1) for name in names], np.int64)
        for numbers in (index.domain_numbers, index.grid.row_numbers)
    )
    steered, explained = (domain_of[hosts] >= 0) & (loads > 0), float(loads.sum())
    others = float_sum_by(hosts, loads * ~steered, len(names))
    for host in np.flatnonzero(others).tolist():
        if names[host] is None:
            explained -= others[host]
        else:
            unlisted[names[host]] += float(others[host])
    if flows and report.load > explained * (1 + 1e-6):  # More than the sum's rounding.
        unlisted[None] += float(report.load - explained)
    return (
        domain_of[hosts[steered]],
        group_of[groups[steered]],
        loads[steered],
        as_floats(flows.hit_ratios)[steered],
    )
