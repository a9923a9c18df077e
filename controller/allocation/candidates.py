"""Explains a plan to an operator: why each cache was or was not chosen for one flow."""

import math
from typing import NamedTuple

from controller.allocation.limits import FULL_WITHIN, Room, prices, taken
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.network import BARRED, Network
from steering.model.permissions import Rule
from steering.model.plan import FlowPlan, Plan

# Smaller gaps in warmth, hit ratio or utilization are not worth naming as a reason.
NOTABLE = 0.1
CAPACITY_DIGITS = 4
"""Room is rounded at this significant digit of the capacity, so that a full cache shows 0 and not 0.0003."""


class Candidate(NamedTuple):
    cache: str
    rtt_ms: float | None
    room: float
    """Its limit less its planned and background load, or the same of its site if that is less; at least 0."""
    warmth: float
    """Its reported hit ratio for the domain; else 1 if the plan gives it load of the domain, else 0."""
    units: int
    reason: str
    rule: Rule | None = None
    """The `allow` or `deny` that excludes it, or else the `prefer` that ranks it."""
    preference: int | None = None
    """1 if it is a first choice of the group, and so on."""


def explain_flow(
    network: Network, settings: AllocationSettings, conditions: Conditions, plan: Plan, flow: Flow
) -> list[Candidate]:
    """Every cache, the preferred and then the nearest first, with what counts for or against it for the flow.

    In a mixed fleet, `network` is its `ByFamily`, and the flow's group is one of the rows.
    """
    network, planned = network.for_domain(flow.domain), plan.flows.get(flow, FlowPlan(0.0, {}))
    units, demand = planned.units, planned.demand
    unit_size = demand / (planned.total_units or 1)
    free = Room(network, settings, conditions, {name: c.planned_load for name, c in plan.caches.items()})
    group = network.groups[flow.group].name
    ranks, last = network.ranks(flow.group), network.last_rank(flow.group)
    rank = {name: ranks.get(name, last) for name in network.caches}
    siblings = (plan.flows.get(Flow(row, flow.domain)) for row in network.groups)
    warm = {cache for sibling in siblings if sibling and sibling.demand for cache in sibling.units}
    warmth = {c: conditions.domain_hit_ratios.get((c, flow.domain), float(c in warm)) for c in network.caches}
    reach = network.reach(flow.group)
    usable = [c for c in reach if conditions.state(c) == "up" and network.caches[c].serves(flow.domain)]
    on_trial = {trial.cache for trial in conditions.paths.trials if trial.flow == flow and not trial.is_over}
    chosen = [cache for cache in usable if cache in units and cache not in on_trial]
    price = prices(network, settings, conditions)
    objections = {name: network.permissions.objection(group, name) for name in network.caches}

    order, orders = network.domains[flow.domain].order, network.permissions.rules(group).orders or {}
    ranking = Rule("domains", flow.domain, "prefer") if order.prefer else Rule("groups", group, "prefer")
    ranking = Rule("groups", group, "orders") if order.name in orders else ranking

    def barred(cache: str) -> str | None:
        if rule := objections[cache]:
            owner = "the group" if rule.section == "groups" else f"{rule.section[:-1]} {rule.name}"
            return f"{'named by the deny' if rule.key == 'deny' else 'left out by the allow'} of {owner}"
        if (state := conditions.state(cache)) != "up":
            return state
        if not network.caches[cache].serves(flow.domain):
            return "it is disabled" if network.caches[cache].disabled else "it does not serve the domain"
        return network.barrier(flow.group, cache)

    def is_out_of_room(cache: str) -> bool:
        return free.is_full(cache) or unit_size > free.left(cache)

    def budget_objection(cache: str) -> str | None:
        """Which contract keeps load from the cache, and how."""
        for account, budget in conditions.budgets.of_cache(cache, network.caches[cache].site).items():
            contract = network.fleet.contracts.get(account)
            whose = "its" if account.section == "caches" else f"its site {account.name}'s"
            if not contract or (budget.limit is None and not budget.price):
                continue
            if budget.limit is None:
                return f"dearer, as its load is beyond what {whose} commit covers"
            used = sum(free.loads[name] + taken(conditions, name) for name in network.fleet.metered(account))
            if budget.limit - used <= max(unit_size, FULL_WITHIN * budget.limit):
                rate = f"{budget.allowed_mbps:,.{2 * (budget.allowed_mbps < 10)}f} Mbit/s"
                if contract.percentile:
                    return f"held at {rate} by {whose} percentile billing"
                if budget.is_spent(contract):
                    return f"{whose} {contract.kind} is spent"
                return f"paced to {rate}, so that {whose} {contract.kind} lasts"
        return None

    def room(cache: str) -> float:
        digits = CAPACITY_DIGITS - 1 - math.floor(math.log10(network.caches[cache].capacity))
        return round(max(0.0, free.left(cache)), digits)

    def utilization(cache: str) -> float:
        return (free.loads[cache] + conditions.background.get(cache, 0.0)) / network.caches[cache].capacity

    def why(cache: str) -> str:
        if cache in on_trial:
            is_closed = cache in conditions.paths.closed.get(group, ())
            return f"on trial, to {'see if the path works' if is_closed else 'measure the round trip'}"
        if (obstacle := barred(cache)) == BARRED and any(
            d.keep for d in network.fleet.bars if d.cache == cache
        ):
            return "the share that its drain keeps"
        if obstacle:
            return f"until the next plan ({obstacle})" if usable else f"the last resort ({obstacle})"
        if (held_back := budget_objection(cache) or "").endswith("quota is spent"):
            return f"nothing else can serve it, though {held_back}"
        better = (c for c in usable if (rank[c], reach[c]) < (rank[cache], reach[cache]))
        if held := next((c for c in better if budget_objection(c)), None):
            return f"takes what a budget keeps from {held}"
        if not last:
            return why_by_price_and_distance(cache)
        choice = f"preference {rank[cache] + 1}" if cache in ranks else "not among the preferences"
        if rank[cache] == 0:
            return choice
        if not (earlier := [other for other in usable if rank[other] < rank[cache]]):
            return f"{choice}, as none before it is available"
        if all(other in units or is_out_of_room(other) for other in earlier):
            return f"{choice}, for what those before it have no room for"
        return f"{choice}, which the {plan.policy} policy uses before an earlier one"

    def why_by_price_and_distance(cache: str) -> str:
        cheaper = [other for other in usable if price[other] < price[cache]]
        if cheaper and all(other in units or is_out_of_room(other) for other in cheaper):
            return (
                "cheaper caches are full" if all(map(is_out_of_room, cheaper)) else "cheaper caches lack room"
            )
        nearer = [other for other in usable if reach[other] < reach[cache]]
        if nearer and all(price[other] > price[cache] for other in nearer):
            return "cheaper than nearer caches"
        if not nearer:
            if network.rtt_ms(flow.group, cache) is None:
                return "no cache is known to be nearer"
            ties = sum(reach[other] == reach[cache] for other in usable)
            return "one of the nearest" if ties > 1 else "the nearest available"
        if all(map(is_out_of_room, nearer)):
            return "nearer caches are full"
        if all(other in units or is_out_of_room(other) for other in nearer):
            return "shares the load with nearer caches"
        return f"the {plan.policy} policy prefers it to a nearer cache"

    def why_not(cache: str) -> str:
        if obstacle := barred(cache):
            return obstacle
        # Preference, price and distance are no reasons while part of the flow finds no cache at all.
        if chosen and not planned.origin_units:
            worst, dearest = max((rank[other], price[other]) for other in chosen)
            if rank[cache] > worst:
                return f"only preference {rank[cache] + 1}" if cache in ranks else "not among the preferences"
            if rank[cache] == worst and price[cache] > dearest:
                is_own = network.caches[cache].price > dearest
                return "dearer" if is_own else budget_objection(cache) or "dearer"
            if (rank[cache], price[cache]) == (worst, dearest) and reach[cache] > reach[chosen[-1]]:
                return "farther"
        if is_out_of_room(cache):
            if objection := budget_objection(cache):
                return objection
            if keep := network.fleet.kept.get(cache):
                return f"full, as its drain keeps {100 * keep:.4g}% of its capacity"
            if free.at_site(cache) < free.on_cache(cache):
                return f"its site {network.caches[cache].site} is full"
            return "full for now, as it is still returning" if cache in conditions.ramps else "full"
        if planned.origin_units:
            return f"has room, but the {plan.policy} policy overflows to the origin"
        if not chosen and on_trial & units.keys():
            return "has room, but the flow is on trial elsewhere for now"
        if not chosen:
            return "has room, but the plan sends the flow elsewhere"
        hits = conditions.hit_ratios
        if demand and hits.get(cache, 1.0) < min(hits.get(other, 0.0) for other in chosen) - NOTABLE:
            return "lower hit ratio"
        if demand and utilization(cache) > max(map(utilization, chosen)) + NOTABLE:
            return "busier"
        if demand and warmth[cache] < min(warmth[other] for other in chosen) - NOTABLE:
            return "colder for the domain"
        return f"has room, but the {plan.policy} policy keeps the flow elsewhere"

    candidates = [
        Candidate(
            cache,
            network.rtt_ms(flow.group, cache),
            room(cache),
            warmth[cache],
            units.get(cache, 0),
            why(cache) if cache in units else why_not(cache),
            objections[cache] or (ranking if last else None),
            ranks[cache] + 1 if cache in ranks else None,
        )
        for cache in network.caches
    ]
    return sorted(candidates, key=lambda c: (rank[c.cache], c.rtt_ms is None, c.rtt_ms or 0.0, c.cache))
