"""How good a plan is, and how much it changed."""

from typing import NamedTuple

from steering.model.network import Network
from steering.model.plan import FlowPlan, Plan


class Measures(NamedTuple):
    """The shares are parts of `demand`."""

    demand: float
    moved_share: float
    """Sent to another cache than before, or to or from the origin."""
    cold_share: float
    """Sent to a cache that had no load of its domain. 0 without a previous plan."""
    origin_share: float
    mean_latency_ms: float | None
    """Over what goes to caches whose round trip is known."""


def measure_plan(network: Network, plan: Plan, previous: Plan | None) -> Measures:
    warm = warm_pairs(previous) if previous else None
    total = moved = cold = overflow = 0.0
    routes: dict[tuple[str, str], float] = {}
    for flow, planned in plan.flows.items():
        if not planned.demand:
            continue
        total += planned.demand
        overflow += planned.demand * planned.origin_share
        for cache, share in planned.shares().items():
            load = planned.demand * share
            routes[flow.group, cache] = routes.get((flow.group, cache), 0.0) + load
            if warm is not None and (cache, flow.domain) not in warm:
                cold += load
        if previous and (before := previous.flows.get(flow)):
            moved += planned.demand * _moved(before, planned)
    if not total:
        return Measures(0.0, 0.0, 0.0, 0.0, None)
    return Measures(total, moved / total, cold / total, overflow / total, _mean_latency(network, routes))


def warm_pairs(plan: Plan) -> set[tuple[str, str]]:
    """Each (cache, domain) to which a plan gives load."""
    return {
        (cache, flow.domain)
        for flow, planned in plan.flows.items()
        if planned.demand
        for cache in planned.units
    }


def _moved(before: FlowPlan, after: FlowPlan) -> float:
    """The part of a flow that has a new place: the total variation between its two splits."""
    if before.units == after.units and before.origin_units == after.origin_units:
        return 0.0
    old = before.shares()
    arrived = sum(max(0.0, share - old.get(cache, 0.0)) for cache, share in after.shares().items())
    return arrived + max(0.0, after.origin_share - before.origin_share)


def _mean_latency(network: Network, routes: dict[tuple[str, str], float]) -> float | None:
    known = [
        (load, rtt)
        for (group, cache), load in routes.items()
        if group in network.groups
        and cache in network.caches
        and (rtt := network.rtt_ms(group, cache)) is not None
    ]
    served = sum(load for load, _ in known)
    return sum(load / served * rtt for load, rtt in known) if served else None
