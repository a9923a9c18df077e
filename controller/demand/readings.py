"""A cache's reports, summed over its instances and turned into arrays."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints, float_sum_by
from controller.demand.index import FlowIndex
from steering.model.report import ReceivedReport


@dataclass(frozen=True)
class Reading:
    at: float
    window: float | None
    flows: Ints
    """The flows that it names, in ascending order."""
    loads: Floats
    ungrouped: Floats
    """Load without a group, by domain."""
    unitemized: float | None
    """The load of the reports that have no flows, if there are any."""
    unlisted: dict[str | None, float]
    """By host name, if it has one: load that is of no steered domain."""
    hit_ratio: float | None
    domain_hit_ratios: dict[str, float]

    @property
    def steered(self) -> float:
        return float(self.loads.sum() + self.ungrouped.sum()) + (self.unitemized or 0.0)

    def repeats(self, other: "Reading") -> bool:
        return (
            np.array_equal(self.flows, other.flows)
            and np.array_equal(self.loads, other.loads)
            and np.array_equal(self.ungrouped, other.ungrouped)
            and (self.unitemized, self.unlisted) == (other.unitemized, other.unlisted)
        )


def read_reports(reports: Sequence[ReceivedReport], index: FlowIndex) -> Reading:
    """Sum the reports of one cache."""
    numbers: list[int] = []
    loads: list[float] = []
    ungrouped = np.zeros(len(index.domains))
    unlisted: dict[str | None, float] = defaultdict(float)
    totals = [report.load for report, _ in reports if not report.flows]
    hits: dict[str, float] = defaultdict(float)
    rated: dict[str, float] = defaultdict(float)
    flow_numbers: dict[tuple[str | None, str], int] = index.numbers  # type: ignore[assignment]
    for report, _ in reports:
        explained = 0.0
        for domain, group, load, hit_ratio in report.flows:
            if domain is None or load <= 0:
                continue
            explained += load
            if domain not in index.domain_numbers:
                unlisted[domain] += load
                continue
            if (number := flow_numbers.get((group, domain))) is None:
                ungrouped[index.domain_numbers[domain]] += load
            else:
                numbers.append(number)
                loads.append(load)
            if hit_ratio is not None:
                hits[domain] += hit_ratio * load
                rated[domain] += load
        if report.flows and report.load > explained * (1 + 1e-6):  # More than the sum's rounding.
            unlisted[None] += report.load - explained
    flows, positions = np.unique(np.array(numbers, dtype=np.int64), return_inverse=True)
    return Reading(
        at=weighted_mean([(at, report.load) for report, at in reports]) or 0.0,
        window=weighted_mean([(report.window_s, report.load) for report, _ in reports]),
        flows=flows,
        loads=float_sum_by(positions, np.array(loads), len(flows)),
        ungrouped=ungrouped,
        unitemized=sum(totals) if any(totals) or len(totals) == len(reports) else None,
        unlisted=dict(unlisted),
        hit_ratio=weighted_mean([(report.hit_ratio, report.load) for report, _ in reports]),
        domain_hit_ratios={domain: hits[domain] / load for domain, load in rated.items()},
    )


def weighted_mean(weighted: Sequence[tuple[float | None, float]]) -> float | None:
    """The weighted mean of the values that are given; their plain mean if they have no weight."""
    given = [(value, weight) for value, weight in weighted if value is not None]
    if not given:
        return None
    total = sum(weight for _, weight in given)
    return sum(value * (weight / total if total else 1 / len(given)) for value, weight in given)
