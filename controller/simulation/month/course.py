"""Runs a month through the controller's own budgets and planner, and works out what it came to."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from controller.allocation.arrays import Floats, as_cells
from controller.allocation.measures import measure_plan
from controller.allocation.planner import make_plan
from controller.budget.keeper import Moment, keep_budgets
from controller.simulation.month.demand import DAYS, START
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.contracts import BYTES_PER_MBIT, DAY_S, Contract
from steering.model.fleet import Cache, Site
from steering.model.grid import Loads
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport, Report

MONTH_S = DAYS * DAY_S
Owner = TypeVar("Owner", Cache, Site)


class Month(NamedTuple):
    network: Network
    """Its contracts all run for this one month: see `monthly`."""
    settings: AllocationSettings
    demand: Floats
    """By group and domain."""
    factors: Floats
    """By step and group: what `demand` is multiplied by."""
    mbps_per_load: float

    @property
    def step_s(self) -> float:
        return MONTH_S / len(self.factors)

    @property
    def totals(self) -> Floats:
        """By step: all demand."""
        return np.asarray(self.factors @ self.demand.sum(axis=1))

    @property
    def metered(self) -> Floats:
        """By cache and contract: 1 if its traffic counts toward that."""
        fleet = self.network.fleet
        rows = [[name in fleet.metered(account) for account in fleet.contracts] for name in fleet.caches]
        return np.array(rows, float).reshape(len(fleet.caches), -1)

    def bandwidths(self, loads: Floats) -> Floats:
        """By contract and step, for loads by step and cache."""
        return np.asarray(loads @ self.metered * self.mbps_per_load).T


class Outcome(NamedTuple):
    loads: Floats
    """By step and cache."""
    usages: list[float]
    """By contract, as its provider meters it."""
    bill: float
    """Beyond all commits, with each cache's `price` for its mean load."""
    latency_ms: float | None
    origin_share: float


def monthly(network: Network) -> Network:
    """With each contract made one for the simulated month. A shorter or longer one is scaled to that."""

    def scaled(contract: Contract | None) -> Contract | None:
        if contract is None:
            return None
        key, periods = (
            "price" if contract.percentile else "included",
            MONTH_S / (contract.period_s or MONTH_S),
        )
        return contract._replace(period_s=None, reset_day=1, **{key: getattr(contract, key) * periods})

    def changed(owner: Owner) -> Owner:
        return replace(owner, quota=scaled(owner.quota), billing=scaled(owner.billing))

    caches = {name: changed(cache) for name, cache in network.caches.items()}
    sites = {name: changed(site) for name, site in network.fleet.sites.items()}
    return network.with_fleet(replace(network.fleet, caches=caches, sites=sites))


def run_month(
    month: Month, keeps_budgets: bool, progress: Callable[[float], None] = lambda _: None
) -> Outcome:
    """Each step's demand is known as it begins, and its traffic is reported as it ends."""
    network, settings, step_s = month.network, month.settings, month.step_s
    conditions, reports, loads, measures = Conditions(), list[ReceivedReport](), [], []
    plan: Plan | None = None
    for step, factors in enumerate(month.factors):
        demand = Loads(network.grid, as_cells((month.demand * factors[:, None]).ravel()))
        conditions, now = replace(conditions, demand=demand), step * step_s
        if keeps_budgets:
            budgets = keep_budgets(network, settings, conditions, plan, reports, {}, Moment(now, START, 0.0))
            conditions = replace(conditions, budgets=budgets)
        plan = make_plan(network, settings, conditions, plan)
        loads.append([cache.planned_load for cache in plan.caches.values()])
        measures.append(measure_plan(network, plan, None))
        reports = [
            ReceivedReport(
                Report(name, load, window_s=step_s, bandwidth_mbps=load * month.mbps_per_load), now + step_s
            )
            for name, load in zip(plan.caches, loads[-1], strict=True)
        ]
        progress(step / len(month.factors))
    table, totals = np.array(loads), month.totals
    usages = _usages(month, table)
    known = [
        (m.mean_latency_ms, m.demand * (1 - m.origin_share))
        for m in measures
        if m.mean_latency_ms is not None
    ]
    return Outcome(
        table,
        usages,
        total_bill(month, usages, table.mean(axis=0)),
        float(np.average([ms for ms, _ in known], weights=[load for _, load in known])) if known else None,
        float(totals @ [m.origin_share for m in measures] / totals.sum()),
    )


def total_bill(month: Month, usages: list[float], mean_loads: Floats) -> float:
    contracts, caches = month.network.fleet.contracts.values(), month.network.caches.values()
    flat = float(mean_loads @ [cache.price for cache in caches])
    return flat + sum(contract.bill(usage) for contract, usage in zip(contracts, usages, strict=True))


def _usages(month: Month, loads: Floats) -> list[float]:
    found = []
    for contract, mbps in zip(month.network.fleet.contracts.values(), month.bandwidths(loads), strict=True):
        if contract.percentile:
            free_steps = int(contract.free_samples(MONTH_S) * contract.sample_s / month.step_s + 1e-9)
            found.append(float(np.sort(mbps)[::-1][free_steps]))
        else:
            found.append(float(mbps.mean()) * MONTH_S * BYTES_PER_MBIT)
    return found
