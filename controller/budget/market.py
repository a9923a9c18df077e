"""A quick model of the plan, which tells how much load each contract would get on given terms.

It is a min-cost flow of whole groups, with the planner's costs for distance, preference and price. Load
passes from a cache through each contract that it counts toward. Unlike a cache in a plan, a contract has two
prices here: nothing for its allowance, and a toll beyond.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.allocation import reach
from controller.allocation.arrays import Bools, Floats, Ints, as_floats, float_sum_by, rank_in_run, run_starts
from controller.allocation.by_family import in_rows
from controller.allocation.limits import limits, prices, site_limits, taken
from controller.allocation.min_cost_flow import cheapest_flow
from controller.allocation.objective import overflow_cost, price_tolls
from steering.config.sections.allocation import AllocationSettings
from steering.model.budgets import Budgets
from steering.model.conditions import Conditions
from steering.model.contracts import Account
from steering.model.grid import Loads
from steering.model.network import Network

TICKS = 2**40
"""All demand, in the whole numbers that the solver needs."""
COST_STEPS = 200
STRICT = 30
"""If any saving outweighs any distance, tolls are so many times higher, to leave room below for detours."""
MAX_ROUTES, FEWEST_ROUTES = 30_000, 8
"""Beyond MAX_ROUTES, a group keeps its first caches and an even sample of the farther ones."""
BEFORE_ORIGIN, AFTER_ORIGIN = 1e100, np.inf
"""Prices for going beyond a quota: to spare the origin, or only for load that has none."""


class Outcome(NamedTuple):
    loads: Floats
    """By account, with the load that is in no plan."""
    beyond: Floats
    """By account: the part of that beyond its allowance."""
    routed: Floats
    """By route."""


class Market:
    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        conditions: Conditions,
        accounts: Sequence[Account],
    ) -> None:
        conditions, fleet = replace(conditions, budgets=Budgets()), network.fleet
        self._weights = settings.weights
        caches = [name for name in fleet.caches if conditions.state(name) == "up"]
        self._list_routes(*in_rows(network, settings, conditions)[:2], conditions, caches)
        room, shared = limits(network, settings, conditions), site_limits(network, settings, conditions)
        self._prices = np.array(list(map(prices(network, settings, conditions).__getitem__, caches)))
        self._limits = np.array([*map(room.__getitem__, caches), *shared.values()])
        self._counts = np.array([np.isin(caches, fleet.metered(a)) for a in accounts]).reshape(
            len(accounts), -1
        )
        """By account and cache."""
        self._taken = self._counts @ np.array([taken(conditions, name) for name in caches])
        self.room = self._counts @ self._limits[: len(caches)] + self._taken
        """By account: the most load that its caches can have."""

        # The nodes are the caches, the uplinks, the accounts, the sink, and then the bundles.
        stages = [*caches, *(("uplink", site) for site in shared), *accounts]
        nodes: dict[object, int] = {stage: number for number, stage in enumerate(stages)}
        self._sink, self._next = len(nodes), np.full(len(nodes), len(nodes))
        for name in caches:
            site = fleet.caches[name].site
            own = [("caches", name, "quota"), ("caches", name, "billing")]
            way = [name, *own, ("uplink", site), ("sites", site, "quota"), ("sites", site, "billing")]
            for node, following in pairwise(nodes[stage] for stage in way if stage in nodes):
                self._next[node] = following

    def _list_routes(
        self, network: Network, loads: Loads, conditions: Conditions, caches: Sequence[str]
    ) -> None:
        bundles, _, self._demand = reach.list_bundles(network, as_floats(loads.cells))
        choices = reach.list_choices(network, conditions.states, caches, bundles)
        if len(choices.rtt) > MAX_ROUTES:
            first, rank = max(FEWEST_ROUTES, MAX_ROUTES // len(bundles) // 2), rank_in_run(choices.bundle)
            is_host = np.isin(caches, list(network.hosts))[choices.cache]
            is_sampled = (choices.cache + choices.bundle) % max(1, len(caches) // first) == 0
            choices = choices.only((rank < first) | is_host | is_sampled)
        self._choices = choices
        self._has_origin = np.array(list(map(network.has_origin, bundles)), bool)
        self.demand = float(self._demand.sum())
        starts = run_starts(choices.bundle)
        nearest = choices.rtt[starts] @ self._demand[choices.bundle[starts]] / (self.demand or 1.0)
        self._distance = choices.rtt / (max(nearest, 1e-3 * choices.rtt.max(initial=0)) or 1.0)

    def solve(self, allowed: Floats, price: Floats, detour: Floats | float = np.inf) -> Outcome:
        """By account: the load that is free, and the price of the rest.

        A `detour` stands in for a price that a free sample can spare: it is how many typical round trips
        farther load would rather go. It never counts for more than that price.
        """
        choices, demand, allowed = self._choices, self._demand, np.maximum(0, allowed - self._taken)
        if not len(choices.rtt):
            return Outcome(self._taken, np.zeros(len(allowed)), choices.rtt)
        is_bought = price < BEFORE_ORIGIN
        tolls = price_tolls(
            np.concatenate(([0.0], self._prices, np.where(is_bought, price, 0))), self._weights
        )
        demotions, to_origin = choices.demotions()
        # Load may pay at a cache and at two bills, and each of those is cheaper than the step to a demotion.
        step = 3 * tolls[-1]
        origin = step * (to_origin + 1)
        for_quota = np.where(price == AFTER_ORIGIN, 2 * origin, step / 3)
        beyond = np.where(is_bought, tolls[-1 - len(price) : -1], for_quota)
        bundles, stages = self._sink + 1 + np.arange(len(demand)), np.arange(self._sink)
        accounts, overflow = stages[len(self._limits) :], overflow_cost(self._distance)
        overflow *= STRICT if self._weights.price >= self._weights.quality else 1
        at_caches = np.append(tolls[1 : 1 + len(self._prices)], np.zeros(self._sink - len(self._prices)))
        tails = bundles[choices.bundle], bundles, stages, accounts
        heads = choices.cache, np.full(len(demand), self._sink), self._next, self._next[accounts]
        widths = demand[choices.bundle], demand, self._limits, allowed, np.full(len(price), np.inf)
        costs = (
            self._distance + overflow * step * demotions,
            overflow * origin * np.where(self._has_origin, 1, 6),
            overflow * at_caches,
            overflow * beyond / (1 + overflow * beyond / detour),
        )

        def ticks(loads: Floats) -> Ints:
            return (np.minimum(loads, self.demand) / self.demand * TICKS).astype(np.int64)

        # Equal costs fall to the first account, so that load does not wander among links that are alike.
        whole = 2 * len(price) * np.rint(np.concatenate(costs) * COST_STEPS).astype(np.int64)
        whole[-len(price) :] += 1 + np.arange(len(price))
        arcs = np.concatenate(tails), np.concatenate(heads), ticks(np.concatenate(widths)), whole
        flows = cheapest_flow(*arcs, self._sink, ticks(demand)).astype(np.float64) * (self.demand / TICKS)
        free, paid = flows[-2 * len(price) :].reshape(2, -1)
        return Outcome(free + paid + self._taken, paid, flows[: len(choices.rtt)])

    def pools(self, accounts: Sequence[int]) -> Bools:
        """For each two of these accounts: whether some load could use either."""
        reached = np.zeros((len(self._demand), len(self._prices)))
        reached[self._choices.bundle, self._choices.cache] = 1
        reached = reached @ self._counts[list(accounts)].T
        return np.asarray((reached.T @ reached > 0) | np.eye(len(accounts), dtype=bool))

    def relief(self, outcome: Outcome, paid_share: Floats) -> Floats:
        """By account: the load within its reach that costs money elsewhere, or goes to the origin.

        `paid_share` is by account: the part of its load that is beyond what its contract includes.
        """
        choices, count = self._choices, len(self._demand)
        of_cache = np.maximum(self._prices > 0, (self._counts * paid_share[:, None]).max(axis=0))
        paid = outcome.routed * of_cache[choices.cache]
        lost = self._demand - float_sum_by(choices.bundle, outcome.routed - paid, count)
        found = np.zeros(len(self._counts))
        for number, is_own in enumerate(self._counts[:, choices.cache]):
            found[number] = lost[np.unique(choices.bundle[is_own])].sum() - paid[is_own].sum()
        return np.maximum(0, found)
