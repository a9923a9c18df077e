"""Each cache's bandwidth: as it is reported, or else from its load and the bytes that each domain brings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, as_floats, float_sum_by, ratio
from controller.allocation.plan_arrays import Holdings, flows_of, split_numbers
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.report import FlowReports, Report

ALL = ""
"""In place of a domain: all load."""
ASSUMED_MBPS_PER_LOAD = 1.0
"""Until a report has carried a bandwidth."""
INERTIA = 2.0
"""How many reports the bytes that are known for a domain weigh against a new one."""
MOST_SURPRISE = 0.5
"""A report counts as being off by at most this logarithm, so that one cache cannot outvote many."""
MOST_TEACHERS = 200
"""The bytes are learnt from this many reports at most, those with the most load."""


class Traffic(NamedTuple):
    """By cache of the network."""

    load: Floats
    mbps: Floats
    reports: Bools
    """Whether it has a report. Otherwise its load is what the plan gives it."""
    is_estimated: Bools
    mbps_per_load: Mapping[str, float]
    """Not by cache: as in `Budgets`, with what these reports have shown."""


def measure(
    network: Network, plan: Plan | None, reports: Sequence[Report], known: Mapping[str, float]
) -> Traffic:
    numbers, domains = {name: n for n, name in enumerate(network.caches)}, [*network.domains, ALL]
    reports = [report for report in reports if report.cache in numbers]
    planned, cache = _planned(network, plan), np.array([numbers[r.cache] for r in reports], np.int64)
    rows = [_by_domain(report, network, planned[n]) for report, n in zip(reports, cache, strict=True)]
    loads = np.array(rows).reshape(-1, len(domains))
    given = np.array([np.nan if r.bandwidth_mbps is None else r.bandwidth_mbps for r in reports])
    known = _learnt(known, domains, loads, given)
    rates = np.array([known.get(name, known.get(ALL, ASSUMED_MBPS_PER_LOAD)) for name in domains])

    def by_cache(figures: Floats) -> Floats:
        return float_sum_by(cache, figures, len(numbers))

    has_report = by_cache(np.ones(len(cache))) > 0
    return Traffic(
        np.where(has_report, by_cache(loads.sum(axis=1)), planned.sum(axis=1)),
        np.where(has_report, by_cache(np.where(np.isnan(given), loads @ rates, given)), planned @ rates),
        has_report,
        ~has_report | (by_cache(1.0 * np.isnan(given)) > 0),
        known,
    )


def _planned(network: Network, plan: Plan | None) -> Floats:
    """The load by cache and domain, with a last column for load of no steered domain."""
    table, columns = flows_of(plan), len(network.domains) + 1
    holdings, demand = Holdings(table.splits, list(network.caches)), as_floats(table.demand)
    own = np.array(
        [network.grid.column_numbers.get(name, columns - 1) for name in table.grid.columns], np.int64
    )
    flows = np.flatnonzero(demand)
    owner, entry = holdings.entries(split_numbers(table)[flows])
    cells = holdings.place[entry] * columns + own[flows % max(1, len(own))][owner]
    loads = float_sum_by(cells, demand[flows][owner] * holdings.share[entry], (holdings.origin + 2) * columns)
    return loads.reshape(-1, columns)[:-2]


def _by_domain(report: Report, network: Network, planned: Floats) -> Floats:
    """A report that lists no flows is taken to have the mix of domains that the plan gives its cache."""
    flows, other = FlowReports.of(report.flows), len(planned) - 1
    if len(flows):
        numbers = np.array([network.grid.column_numbers.get(name or ALL, other) for name in flows.names])
        loads = float_sum_by(numbers[np.array(flows.domains, np.int64)], as_floats(flows.loads), other + 1)
    else:
        loads = planned * (report.load / (planned.sum() or 1.0))
    loads[other] += max(0.0, report.load - loads.sum())
    return loads


def _learnt(
    known: Mapping[str, float], domains: Sequence[str], loads: Floats, mbps: Floats
) -> Mapping[str, float]:
    """One step of a regression of the reports' bandwidths on their loads by domain.

    It is the smallest change in the logarithms that explains most of the error (an affine projection). So
    domains that always come in the same mix keep one figure, and those that the caches have apart do not.
    """
    totals = loads.sum(axis=1)
    usable = np.flatnonzero((mbps > 0) & (totals > 0))
    if not len(usable := usable[np.argsort(-totals[usable])][:MOST_TEACHERS]):
        return known
    loads, mbps, totals = loads[usable], mbps[usable], totals[usable]
    usual = known.get(ALL) or float(mbps.sum() / totals.sum())
    rates = np.array([known.get(name, usual) for name in domains])
    predicted, weight = loads @ rates, np.sqrt(np.minimum(1.0, totals / totals.mean()))
    shares = ratio(loads * rates, predicted[:, None] + 0 * loads, 0.0) * weight[:, None]
    errors = np.clip(np.log(mbps) - np.log(predicted), -MOST_SURPRISE, MOST_SURPRISE) * weight
    rates *= np.exp(shares.T @ np.linalg.solve(shares @ shares.T + INERTIA * np.eye(len(mbps)), errors))
    seen = zip(domains, rates.clip(1e-30, 1e30).tolist(), loads.sum(axis=0).tolist(), strict=True)
    learnt = {name: rate for name, rate, load in seen if load or name in known}
    return learnt | {ALL: float(np.clip(loads.sum(axis=0) @ rates / totals.sum(), 1e-30, 1e30))}
