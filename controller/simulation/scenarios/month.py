"""A month of an operator's own config and demand, and its bill."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from controller.allocation.arrays import Floats, as_floats
from controller.simulation.month.course import MONTH_S, Month, Outcome, monthly, run_month
from controller.simulation.month.demand import DAYS, Shape
from controller.simulation.month.hindsight import best_month
from controller.simulation.policy_names import check_choice, policy_settings
from controller.simulation.profile import read_series
from controller.simulation.scenario import Case, Curve, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import ConfigOption, Times, above_zero, duration
from controller.simulation.scores import LATENCY, TO_ORIGIN
from steering.config.config import Config
from steering.config.errors import some
from steering.config.load import load_config
from steering.config.sections.allocation import AllocationSettings
from steering.config.tables.demand import read_demand
from steering.model.contracts import DAY_S, SAMPLE_S, Account, Contract
from steering.model.errors import SteeringError
from steering.model.grid import Loads
from steering.model.network import Network

PLANNED, IGNORING, HINDSIGHT = "planned", "ignoring", "hindsight"
BILL = Metric("bill", "Bill", "number")
FULLEST = Metric("fullest_quota_share", "Fullest quota")
DEMAND = Metric("demand", "Load on caches", "number")
CONTRACTS_SHOWN = 6
STEPS = {50: 1800.0, 200: 3600.0, 2000: 7200.0}
"""The default step, for up to so many flows with demand. A month then takes about a minute."""
LONGEST_STEP_S = 4 * 3600.0


@dataclass(frozen=True)
class OwnMonth(Scenario):
    """Your config for a month: the bill as planned, with the contracts ignored, and at best in hindsight.

    To try another weight of price, give it as in `--policy planned:price=0.1`.
    """

    demand: Annotated[
        Path, typer.Option(metavar="FILE", help="`group,domain,load`: the demand at a weekday's peak.")
    ]
    config: ConfigOption = Path("steering.yaml")
    scale: Annotated[
        float, typer.Option(max=1e9, callback=above_zero, help="Multiply the demand by this.")
    ] = 1.0
    mbps_per_load: Annotated[
        float, typer.Option(max=1e9, callback=above_zero, help="The Mbit/s that a load of 1 brings.")
    ] = 1.0
    daily: Annotated[
        float, typer.Option(min=1, max=1000, callback=above_zero, help="A day's peak over its trough.")
    ] = 3.0
    weekend: Annotated[
        float, typer.Option(max=100, callback=above_zero, help="A day of the weekend over a weekday.")
    ] = 1.15
    local_time: Annotated[
        bool, typer.Option("--local-time", help="Shift each group's day by its longitude.")
    ] = False
    profile: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="`time,requests`: your own days or weeks, in place of those swings."
        ),
    ] = None
    surge: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="`time,requests`: a surge, which comes on a random day."),
    ] = None
    surge_peak: Annotated[
        float, typer.Option(max=100, callback=above_zero, help="The surge's peak over a weekday's.")
    ] = 2.0
    step: Annotated[
        float | None,
        typer.Option(
            parser=duration, metavar="TIME", show_default="30m to 4h, by size", help="The time between plans."
        ),
    ] = None
    times: Times = None

    policies = (PLANNED, IGNORING, HINDSIGHT)
    seeds = 1
    metrics = (BILL, LATENCY, TO_ORIGIN)

    def reported_metrics(self) -> Sequence[Metric]:
        has_quota = any(contract.kind == "quota" for contract in self._network.fleet.contracts.values())
        return (*self.metrics, *[FULLEST] * has_quota, *(_usage_metric(*own) for own in self._shown))

    def check_policy(self, policy: str) -> None:
        check_choice(policy.partition(":")[0], self.policies)
        self._settings(policy)

    def notes(self) -> Sequence[str]:
        contracts = self._config.network.fleet.contracts
        notes = [
            f"{DAYS} days, with a plan every {self._step_s / 60:g} minutes. A bill leaves out the commits."
        ]
        if not contracts:
            notes.append("The config has no quota and no billing, so there is nothing to plan for.")
        if scaled := [account.owner for account, contract in contracts.items() if contract.period_s]:
            notes.append(f"Scaled to one period of {DAYS} days: {some(scaled)}.")
        if len(contracts) > CONTRACTS_SHOWN:
            notes.append(f"Only the first {CONTRACTS_SHOWN} of {len(contracts)} contracts have a column.")
        return [*notes, "No plan beats the bill in hindsight, except by sending more to the origin."]

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        factors = self._shape.factors(self._step_s, self._hours_ahead, seed)
        month = Month(self._network, self._settings(policy), self._demand, factors, self.mbps_per_load)
        kind = policy.partition(":")[0]
        outcome = best_month(month) if kind == HINDSIGHT else run_month(month, kind == PLANNED, progress)
        pairs = list(zip(self._network.fleet.contracts.items(), outcome.usages, strict=True))
        values = {BILL: outcome.bill, LATENCY: outcome.latency_ms, TO_ORIGIN: outcome.origin_share}
        quotas = (usage / c.included for (_, c), usage in pairs if c.kind == "quota" and c.included)
        values |= {_usage_metric(a, c): usage / (1 if c.percentile else 1e12) for (a, c), usage in pairs}
        return Run(values | {FULLEST: max(quotas, default=None)}, self._curves(month, outcome))

    def _curves(self, month: Month, outcome: Outcome) -> list[Curve]:
        days = ((np.arange(len(month.factors)) + 0.5) * month.step_s / DAY_S).tolist()
        curves = [
            Curve(DEMAND, "Day", days, outcome.loads.sum(axis=1).tolist(), ("demand", month.totals.tolist()))
        ]
        for (account, contract), mbps in zip(self._shown, month.bandwidths(outcome.loads), strict=False):
            metric = _usage_metric(account, contract)
            so_far = mbps if contract.percentile else np.cumsum(mbps) * month.step_s / 8e6
            included = [contract.included / (1 if contract.percentile else 1e12)] * len(days)
            curves.append(Curve(metric, "Day", days, so_far.tolist(), ("included", included)))
        return curves

    def _settings(self, policy: str) -> AllocationSettings:
        allocation = self._config.allocation
        return policy_settings(f"{allocation.policy}:{policy.partition(':')[2]}", allocation)

    @cached_property
    def _config(self) -> Config:
        return load_config(self.config, zones=False)

    @cached_property
    def _network(self) -> Network:
        return monthly(self._config.network)

    @cached_property
    def _shown(self) -> list[tuple[Account, Contract]]:
        return list(self._network.fleet.contracts.items())[:CONTRACTS_SHOWN]

    @cached_property
    def _demand(self) -> Floats:
        grid = self._network.grid
        demand = as_floats(Loads.of(read_demand(self.demand, self._network), grid).cells) * self.scale
        if not demand.any():
            raise SteeringError(f"{self.demand}: has no load")
        return demand.reshape(len(grid.rows), -1)

    @cached_property
    def _shape(self) -> Shape:
        profile, surge = (
            read_series(path, self.times) if path else None for path in (self.profile, self.surge)
        )
        return Shape(self.daily, self.weekend, profile, surge, self.surge_peak)

    @cached_property
    def _hours_ahead(self) -> Floats:
        places = (self._network.groups[name].location for name in self._network.grid.rows)
        return np.array([place.longitude / 15 if place and self.local_time else 0.0 for place in places])

    @cached_property
    def _step_s(self) -> float:
        if self.step is None:
            flows = np.count_nonzero(self._demand)
            return next((step for most, step in STEPS.items() if flows <= most), LONGEST_STEP_S)
        if self.step % SAMPLE_S or MONTH_S % self.step or self.step > LONGEST_STEP_S:
            raise SteeringError(
                "--step: must be a multiple of 5m that divides 30 days, up to 4h, such as 15m or 1h"
            )
        return self.step


def _usage_metric(account: Account, contract: Contract) -> Metric:
    unit = "Mbit/s" if contract.percentile else "TB"
    return Metric("/".join(account), f"{account.name} {contract.kind} {unit}", "number")
