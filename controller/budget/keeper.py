"""One interval's work on all contracts: meter them, pace them, and give each a limit or a price."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import exp, inf
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, ratio
from controller.budget.bandwidth import ALL, ASSUMED_MBPS_PER_LOAD, Traffic, measure
from controller.budget.forecast import CARRIED, Forecast, forecast, no_history, recorded
from controller.budget.levels import Link, link_allowances, paid_level
from controller.budget.market import AFTER_ORIGIN, BEFORE_ORIGIN, Market, Outcome
from controller.budget.meter import advanced, corrected, new_meter, rebased
from controller.budget.pacing import Allowance, allowance, runs_out_in
from steering.config.sections.allocation import AllocationSettings
from steering.model.budgets import Budget, Budgets
from steering.model.conditions import Conditions
from steering.model.contracts import BYTES_PER_MBIT, DAY_S, GB, Account, Contract
from steering.model.lww_map import USAGE, LwwMap
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, Plan
from steering.model.report import ReceivedReport, Source

MONTH_S = 30 * DAY_S
"""Beside a contract's prices, a cache's `price` is taken to be that of a load of 1 for this long."""
GAP = 4.0
"""In intervals, or in a report's windows: after this long without news, traffic counts as estimated."""
LONG_GAP_S = 3600.0
"""A longer gap is filled from the daily pattern, and a shorter one from the bandwidths at its two ends."""
RAMP = 10.0
"""In intervals: the least time in which a limit takes all load off a cache, if the contract can afford it."""
ARREARS_SPAN = 0.01
"""The part of a period within which a quota makes up for an allowance that it could not use."""
SLACK = 0.02
"""A bill's limit is lifted once the load comes this close to needing it, since a plan moves whole units."""
SAMPLE_WORTH = 4.0
"""In typical round trips: the detour that is worth a link's free sample, if it has spent them evenly."""
STAYING = 0.7
"""A link that bursts counts its samples as so much cheaper, so that load stays there for a while."""
ROUNDS = 3


class Moment(NamedTuple):
    at: float
    """On the leader's own clock, like the times of reports."""
    clock_offset: float
    term: float


def usage_key(account: Account) -> str:
    return USAGE + "/".join(account)


def keep_budgets(
    network: Network,
    settings: AllocationSettings,
    conditions: Conditions,
    plan: Plan | None,
    reports: Sequence[ReceivedReport],
    entries: LwwMap,
    moment: Moment,
    bandwidths: Mapping[Source, float] | None = None,
) -> Budgets:
    """The budgets that follow those of `conditions`. `plan` is the one in force.

    A source that has a mean in `bandwidths` is metered by that, as its last report may miss a burst.
    """
    last, now = conditions.budgets, moment.at + moment.clock_offset
    retired = {
        account: _retired(budget, bool(network.fleet.metered(account)), now)
        for account, budget in last.accounts.items()
        if account not in network.fleet.contracts and now < budget.meter.tally.end
    }
    if not network.fleet.contracts:
        return replace(last, accounts=retired)
    books = _Books(network, settings, conditions, plan, moment)
    books.meter(reports, bandwidths or {}, entries)
    books.pace()
    return replace(books.budgets, accounts={**books.settle(), **retired})


def _retired(budget: Budget, has_caches: bool, now: float) -> Budget:
    """A contract that leaves the config keeps its usage until its period ends, in case it comes back.

    The time between is then estimated like any gap, unless its caches were away too.
    """
    meter = budget.meter if has_caches else budget.meter._replace(until=now, mbps=0.0)
    return budget._replace(meter=meter, limit=None, price=0.0, is_tight=False)


class _Books:
    """The work of one interval. Its lists and arrays are by account."""

    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        conditions: Conditions,
        plan: Plan | None,
        moment: Moment,
    ) -> None:
        self.network, self.settings, self.plan, self.moment = network, settings, plan, moment
        self.budgets, self.now = conditions.budgets, moment.at + moment.clock_offset
        self.accounts, self.contracts = list(network.fleet.contracts), list(network.fleet.contracts.values())
        self.market = Market(network, settings, conditions, self.accounts)
        self.wanted = self.market.solve(np.full(len(self.accounts), inf), np.zeros(len(self.accounts))).loads
        self.lag_s = max((d.ttl for d in network.domains.values()), default=0) + 2 * settings.interval
        term, offset = self.budgets.clock
        jump = moment.clock_offset - offset if term == moment.term else 0.0
        self.own: list[Budget] = []
        for account, contract in network.fleet.contracts.items():
            # A new contract goes on from any other of its cache or site, which has metered the same traffic.
            kin = self.budgets.accounts.get(account), *self.budgets.of(*account[:2]).values()
            if (old := next(filter(None, kin), None)) is None:
                self.own.append(Budget(contract.kind, new_meter(contract, self.now), no_history(), 0.0, 0.0))
                continue
            meter = rebased(old.meter, contract, min(self.now, old.meter.until + jump))
            if contract.percentile and old.kind != "percentile":
                meter = meter._replace(tally=meter.tally._replace(since=meter.until), last=None)
            self.own.append(old._replace(kind=contract.kind, meter=meter))
        self.elapsed = [self.now - budget.meter.until for budget in self.own]

    def meter(
        self, reports: Sequence[ReceivedReport], means: Mapping[Source, float], entries: LwwMap
    ) -> None:
        """Count the traffic since the last interval, and apply any usage that the operator has set."""
        traffic = self._traffic(reports)
        self.gap_s = GAP * max([self.settings.interval, *(report.window_s or 0 for report, _ in reports)])
        numbers = {name: number for number, name in enumerate(self.network.caches)}
        sent = traffic.mbps.copy()
        for report, _ in reports:
            if (last := report.bandwidth_mbps) is not None and report.cache in numbers:
                sent[numbers[report.cache]] += means.get(Source(report.cache, report.instance), last) - last
        for n, (account, contract) in enumerate(zip(self.accounts, self.contracts, strict=True)):
            budget, caches = self.own[n], [numbers[name] for name in self.network.fleet.metered(account)]
            mbps, load = float(traffic.mbps[caches].sum()), float(traffic.load[caches].sum())
            meter, is_estimated = budget.meter, bool(traffic.is_estimated[caches].any())
            mean = max(0.0, float(sent[caches].sum()))
            if self.elapsed[n] > self.gap_s:
                meter = advanced(meter, contract, self._over_gap(budget, mean), True, self.now)
            meter = advanced(meter, contract, mean, is_estimated, self.now)
            if (entry := entries.get(usage_key(account))) and entry.version > meter.corrected:
                meter, (kind, usage, at) = meter._replace(corrected=entry.version), json.loads(entry.detail)
                if kind == contract.kind and meter.tally.start <= at < meter.tally.end:
                    meter = corrected(meter, contract, usage, at)
            # An idle cache's own ratio says nothing, so the fleet's counts too, for a little load.
            prior = 0.002 * float(self.wanted[n]) or 1e-6 * self.market.demand or 1e-9
            rate = max(1e-3 * self.usual_rate, (mbps + prior * self.usual_rate) / (load + prior))
            rate = (rate * budget.mbps_per_load) ** 0.5 or rate
            self.own[n] = budget._replace(meter=meter, mbps_per_load=rate)
        self.rates = np.array([budget.mbps_per_load for budget in self.own])

    def _traffic(self, reports: Sequence[ReceivedReport]) -> Traffic:
        """Clients stay for a while on a cache that has fallen silent, even once the plan has left it."""
        traffic = measure(self.network, self.plan, [r for r, _ in reports], self.budgets.mbps_per_load)
        names, interval = list(self.network.caches), self.settings.interval
        fading = exp(-max(self.elapsed) / (GAP * self.lag_s))
        lingering = np.array([self.budgets.reported.get(name, 0.0) * fading for name in names])
        heard = np.where(traffic.reports, traffic.mbps, lingering)
        late = [r.cache for r, at in reports if self.moment.at - at > GAP * max(interval, r.window_s or 0)]
        self.usual_rate = traffic.mbps_per_load.get(ALL, ASSUMED_MBPS_PER_LOAD)
        self.budgets = replace(
            self.budgets,
            mbps_per_load=traffic.mbps_per_load,
            reported={name: mbps for name, mbps in zip(names, heard.tolist(), strict=True) if mbps > 1e-6},
            clock=(self.moment.term, self.moment.clock_offset),
        )
        mbps = np.maximum(traffic.mbps, heard)
        load = np.where(mbps > traffic.mbps, mbps / self.usual_rate, traffic.load)
        return traffic._replace(
            mbps=mbps, load=load, is_estimated=traffic.is_estimated | np.isin(names, late)
        )

    def _over_gap(self, budget: Budget, mbps: float) -> float:
        meter = budget.meter
        if (seconds := self.now - meter.until) <= LONG_GAP_S:
            return (meter.mbps + mbps) / 2
        span = min(seconds, MONTH_S)
        pattern = forecast(budget.history, np.full(CARRIED + 1, meter.mbps), meter.until, meter.until + span)
        return float(pattern.mbit[CARRIED]) / span

    def pace(self) -> None:
        """Note what each contract is needed for, and work out its allowance from the forecast of that."""
        own, contracts = self.own, self.contracts
        self.prices = np.array([self._price(contract) for contract in contracts])
        series = self._needs()
        forecasts = []
        for n, budget in enumerate(own):
            history = recorded(budget.history, series[n], self.now, min(self.elapsed[n], self.gap_s))
            forecasts.append(forecast(history, series[n], self.now, budget.meter.tally.end))
            left_s = runs_out_in(contracts[n], budget.meter.tally, forecasts[n])
            own[n] = budget._replace(
                history=history, runs_out_at=None if left_s is None else self.now + left_s
            )
        self.allowances = self._allowances(forecasts)
        for n, (mbps, expected, free_samples, _) in enumerate(self.allowances):
            own[n] = own[n]._replace(allowed_mbps=mbps, expected=expected, free_samples=free_samples)

    def _needs(self) -> Floats:
        """By account and series of `forecast`: the bandwidth now."""
        rates, prices = self.rates, np.minimum(self.prices, BEFORE_ORIGIN)
        is_link = np.array([bool(contract.percentile) for contract in self.contracts])
        levels = [paid_level(c, b.meter.tally) for c, b in zip(self.contracts, self.own, strict=True)]
        free = np.where(is_link, levels, [budget.allowed_mbps for budget in self.own])
        loads = free / rates * (1 - 2 * SLACK)
        outcome = self.market.solve(loads * is_link, prices)
        forced = outcome.loads * rates
        relief = self.market.relief(outcome, np.clip(1 - ratio(free, forced, 1.0), 0, 1))
        saving = np.maximum(forced, np.minimum(self.market.room, outcome.loads + relief) * rates)
        if is_link.any() and not is_link.all():
            # Volumes are spent on sparing the links, so a link's level need only cover what they leave.
            forced = np.where(
                is_link, np.minimum(forced, self.market.solve(loads, prices).loads * rates), forced
            )
        carried = np.array([budget.meter.mbps for budget in self.own])
        return np.array([forced, saving, np.max([saving, self.wanted * rates, carried], axis=0), carried]).T

    def _allowances(self, forecasts: Sequence[Forecast]) -> list[Allowance]:
        tallies = [budget.meter.tally for budget in self.own]
        cases = list(zip(self.contracts, tallies, forecasts, strict=True))
        numbers = [n for n, contract in enumerate(self.contracts) if contract.percentile]
        room = self.market.room * self.rates
        links = [Link(*cases[n], float(room[n])) for n in numbers]
        found = link_allowances(links, self.market.pools(numbers)) if links else []
        of_links = dict(zip(numbers, found, strict=True))
        return [of_links.get(n) or allowance(*case, self.lag_s) for n, case in enumerate(cases)]

    def _price(self, contract: Contract) -> float:
        """Of a load of 1 for a month, beyond the contract.

        It goes by the fleet's bytes and not the cache's own, so that equal prices stay equal.
        """
        if contract.kind == "quota":
            return AFTER_ORIGIN
        per_mbps = (
            MONTH_S / (contract.period_s or MONTH_S) if contract.percentile else MONTH_S * BYTES_PER_MBIT / GB
        )
        return float(f"{contract.price * per_mbps * self.usual_rate:.6g}") * bool(self.settings.weights.price)

    def settle(self) -> dict[Account, Budget]:
        """Each contract is held to its allowance, unless it is the cheapest way to serve what lies beyond."""
        is_quota = self.prices == AFTER_ORIGIN
        self.own = [self._with_arrears(n) for n in range(len(self.own))]
        allowed = np.array([self._eased(n) for n in range(len(self.own))])
        worth = np.array([self._sample_worth(n) for n in range(len(self.own))])
        outcome = self._with_bursts(allowed * np.where(is_quota, 1, 1 - SLACK), worth)
        is_lifted = (outcome.beyond > 1e-6 * self.market.demand) | (self.prices == 0)

        settled = {}
        for n in np.lexsort((self.prices, worth)).tolist():
            limit = float(max(allowed[n], outcome.loads[n]) if is_quota[n] and is_lifted[n] else allowed[n])
            price = 0.0 if is_quota[n] or worth[n] < inf else float(self.prices[n])
            is_open = (is_lifted[n] and not is_quota[n]) or limit >= self.market.room[n]
            load = max(self.wanted[n], outcome.loads[n], self.own[n].meter.mbps / self.rates[n])
            budget = self.own[n]._replace(
                limit=None if is_open else limit,
                price=price if is_lifted[n] or not is_open else 0.0,
                is_tight=bool(price and is_lifted[n]) if is_open else bool(load >= limit * (1 - 4 * SLACK)),
            )
            settled[self.accounts[n]] = budget
        return settled

    def _with_arrears(self, n: int) -> Budget:
        """A plan moves whole units, so a small quota might never get one that fits its allowance.

        What it has been unable to use therefore adds up, until its limit has room for one more unit.
        """
        budget, contract = self.own[n], self.contracts[n]
        if contract.kind != "quota" or not budget.is_tight:
            return budget._replace(arrears_mbps=0.0)
        tally, unit = budget.meter.tally, float(self.wanted[n] * self.rates[n]) / MAX_UNITS
        span = max(ARREARS_SPAN * (tally.end - tally.start), self.lag_s, self.elapsed[n])
        affordable = (
            (contract.included - tally.volume) / BYTES_PER_MBIT / (2 * max(self.lag_s, self.elapsed[n]))
        )
        unused = (budget.allowed_mbps - budget.meter.mbps) * self.elapsed[n] / span
        most = min(unit, affordable - budget.allowed_mbps)
        return budget._replace(arrears_mbps=max(0.0, min(budget.arrears_mbps + unused, most)))

    def _eased(self, n: int) -> float:
        """The allowance as a load. It falls gradually, as far as the contract can afford that."""
        budget, contract, rate = self.own[n], self.contracts[n], float(self.rates[n])
        caches, metered = self.plan.caches if self.plan else {}, self.network.fleet.metered(self.accounts[n])
        planned = sum(caches[name].planned_load for name in metered if name in caches)
        full, ramp_s = max(planned, float(self.wanted[n])), RAMP * self.settings.interval
        if contract.percentile:
            ramp_s = min(ramp_s, contract.sample_s / 2)
        elif contract.kind == "quota" and planned:
            left = max(0.0, contract.included - budget.meter.tally.volume)
            ramp_s = min(ramp_s, (left / 5 + contract.included / 100) / (full * rate * BYTES_PER_MBIT))
        step = full * (self.elapsed[n] or self.settings.interval) / ramp_s if ramp_s else inf
        before = planned if budget.limit is None else min(budget.limit, full * bool(planned))
        return max((budget.allowed_mbps + budget.arrears_mbps) / rate, before - step)

    def _sample_worth(self, n: int) -> float:
        """The detour that a full burst's load would make to save a sample; infinite if there is none."""
        budget = self.own[n]
        is_bursting = budget.limit is None and budget.meter.mbps > budget.allowed_mbps
        return SAMPLE_WORTH * self.allowances[n].scarcity * (STAYING if is_bursting else 1.0)

    def _with_bursts(self, allowed: Floats, worth: Floats) -> Outcome:
        """A burst costs a whole sample, however little it carries.

        So each round spreads that cost over what the link carried in the round before. Small bursts then
        give way to a neighbour's larger one.
        """
        headroom = np.clip(self.market.room - allowed, 1e-9, self.market.demand + 1e-9)
        outcome = self.market.solve(allowed, self.prices, worth)
        for _ in range(ROUNDS * bool(outcome.beyond[worth < inf].any())):
            outcome = self.market.solve(allowed, self.prices, ratio(worth * headroom, outcome.beyond, inf))
        return outcome
