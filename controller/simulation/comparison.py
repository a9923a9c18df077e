"""Runs a scenario's cases for several policies and seeds, and sums the runs up."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from controller.simulation.scenario import Case, Curve, Metric, Run, Scenario
from controller.simulation.scores import SPENDING


class Spread(NamedTuple):
    mean: float
    sd: float | None
    """The sample standard deviation over seeds; None for a single seed."""


@dataclass(frozen=True)
class Row:
    case: Case
    policy: str
    runs: Sequence[Run]
    """One for each seed."""

    def spread(self, metric: Metric) -> Spread | None:
        values = [value for run in self.runs if (value := run.values[metric]) is not None]
        if not values:
            return None
        return Spread(statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None)

    def curves(self) -> list[Curve]:
        """Each curve's mean over the seeds."""
        return [
            same[0]._replace(y=np.mean([curve.y for curve in same], axis=0).tolist())
            for same in zip(*(run.curves for run in self.runs), strict=True)
        ]


@dataclass(frozen=True)
class Comparison:
    name: str
    scenario: Scenario
    seeds: Sequence[int]
    rows: Sequence[Row]

    @property
    def metrics(self) -> Sequence[Metric]:
        """The scenario's, and the spending if any cache has a price."""
        priced = any(run.values.get(SPENDING) is not None for row in self.rows for run in row.runs)
        return [*self.scenario.reported_metrics(), *[SPENDING] * priced]

    def to_json(self) -> dict[str, Any]:
        def figures(row: Row, metric: Metric) -> dict[str, Any]:
            mean, sd = row.spread(metric) or (None, None)
            return {"mean": mean, "sd": sd, "runs": [run.values[metric] for run in row.runs]}

        return {
            "scenario": self.name,
            "axis": self.scenario.axis or None,
            "seeds": list(self.seeds),
            "notes": list(self.scenario.notes()),
            "results": [
                {
                    "case": row.case if self.scenario.axis else None,
                    "policy": row.policy,
                    "metrics": {metric.key: figures(row, metric) for metric in self.metrics},
                }
                for row in self.rows
            ],
        }


def compare(
    name: str,
    scenario: Scenario,
    policies: Sequence[str],
    seeds: Sequence[int],
    progress: Callable[[float], None] = lambda _: None,
) -> Comparison:
    """`progress` is told the part of all the work that is done."""
    for policy in policies:
        scenario.check_policy(policy)
    pairs = list(product(dict.fromkeys(scenario.cases()), dict.fromkeys(policies)))
    done = 0

    def within_run(part: float) -> None:
        progress((done + part) / (len(pairs) * len(seeds)))

    rows = []
    for case, policy in pairs:
        runs = []
        for seed in seeds:
            runs.append(scenario.run(case, policy, seed, within_run))
            within_run(1.0)
            done += 1
        rows.append(Row(case, policy, runs))
    return Comparison(name, scenario, seeds, rows)
