"""Explains a plan to an operator: why each cache was or was not chosen for one flow."""

import math
from typing import NamedTuple

from controller.allocation.plan_assembly import is_full, limits
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.plan import FlowPlan, Plan

# Smaller gaps in warmth, hit ratio or utilization are not worth naming as a reason.
NOTABLE = 0.1
CAPACITY_DIGITS = 4
"""Room is rounded at this significant digit of the capacity, so that a full cache shows 0 and not 0.0003."""


class Candidate(NamedTuple):
    cache: str
    rtt_ms: float | None
    room: float
    """Its limit, less its planned and background load; never below 0."""
    warmth: float
    """Its reported hit ratio for the domain; else 1 if the plan gives it load of the domain, else 0."""
    units: int
    reason: str


def explain_flow(
    network: Network, settings: AllocationSettings, conditions: Conditions, plan: Plan, flow: Flow
) -> list[Candidate]:
    """Every cache, nearest first, with what counts for or against it as a place for the flow."""
    planned = plan.flows.get(flow, FlowPlan(0.0, {}))
    units, demand = planned.units, planned.demand
    unit_size = demand / (planned.total_units or 1)
    limit = limits(network, settings, conditions)
    load = {name: plan.caches[name].planned_load if name in plan.caches else 0.0 for name in network.caches}
    siblings = (plan.flows.get(Flow(group, flow.domain)) for group in network.groups)
    warm = {cache for sibling in siblings if sibling and sibling.demand for cache in sibling.units}
    warmth = {c: conditions.domain_hit_ratios.get((c, flow.domain), float(c in warm)) for c in network.caches}
    reach = network.reach(flow.group)
    usable = [c for c in reach if conditions.state(c) == "up" and network.caches[c].serves(flow.domain)]
    chosen = [cache for cache in usable if cache in units]
    price = {name: cache.price * bool(settings.weights.price) for name, cache in network.caches.items()}

    def barred(cache: str) -> str | None:
        if (state := conditions.state(cache)) != "up":
            return state
        if not network.caches[cache].serves(flow.domain):
            return "it does not serve the domain"
        return network.barrier(flow.group, cache)

    def is_out_of_room(cache: str) -> bool:
        return is_full(limit[cache], load[cache]) or load[cache] + unit_size > limit[cache]

    def room(cache: str) -> float:
        digits = CAPACITY_DIGITS - 1 - math.floor(math.log10(network.caches[cache].capacity))
        return round(max(0.0, limit[cache] - load[cache]), digits)

    def utilization(cache: str) -> float:
        return (load[cache] + conditions.background.get(cache, 0.0)) / network.caches[cache].capacity

    def why(cache: str) -> str:
        if obstacle := barred(cache):
            return f"until the next plan ({obstacle})" if usable else f"the last resort ({obstacle})"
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
        # Price and distance are no reasons while part of the flow finds no cache at all.
        if chosen and not planned.origin_units:
            dearest = max(price[other] for other in chosen)
            if price[cache] > dearest:
                return "dearer"
            if price[cache] == dearest and reach[cache] > reach[chosen[-1]]:
                return "farther"
        if is_out_of_room(cache):
            return "full for now, as it is still returning" if cache in conditions.ramps else "full"
        if planned.origin_units:
            return f"has room, but the {plan.policy} policy overflows to the origin"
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
        )
        for cache in network.caches
    ]
    return sorted(candidates, key=lambda c: (c.rtt_ms is None, c.rtt_ms or 0.0, c.cache))
