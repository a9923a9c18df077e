"""What the fleet can take just now, where flows without demand go, and the plan that holds it all."""

from collections.abc import Mapping

from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.nearest import nearest_plan
from steering.model.network import Flow, Network
from steering.model.plan import CachePlan, FlowPlan, Plan

# Units rarely fill a cache to the brim, so one with less than this part of its limit left counts as full.
FULL_WITHIN = 0.01


def limits(network: Network, settings: AllocationSettings, conditions: Conditions) -> dict[str, float]:
    """The load that a plan may give each cache, beside its background load and what is held in reserve."""
    result = dict.fromkeys(network.caches, 0.0)
    for name, cache in network.caches.items():
        if conditions.state(name) == "up":
            limit = settings.max_utilization * cache.capacity * conditions.ramps.get(name, 1.0)
            taken = conditions.background.get(name, 0.0) + conditions.feedback.reserve(name)
            result[name] = max(0.0, limit - taken)
    return result


def is_full(limit: float, load: float) -> bool:
    return load >= limit * (1 - FULL_WITHIN)


def domain_kinds(network: Network) -> dict[str, int]:
    """One number for all domains that the same caches serve and that alike have, or lack, an origin."""
    choosy = [cache for cache in network.caches.values() if cache.domains is not None]
    numbers: dict[tuple[bool, ...], int] = {}
    return {
        name: numbers.setdefault((domain.has_origin, *(cache.serves(name) for cache in choosy)), len(numbers))
        for name, domain in network.domains.items()
    }


def planned_loads(network: Network, flows: Mapping[Flow, FlowPlan]) -> dict[str, float]:
    loads = dict.fromkeys(network.caches, 0.0)
    for demand, units, origin_units in flows.values():
        total = sum(units.values()) + origin_units
        for cache, count in units.items():
            loads[cache] += demand * (count / total)
    return loads


def complete_plan(
    network: Network,
    settings: AllocationSettings,
    conditions: Conditions,
    previous: Plan | None,
    placed: Mapping[Flow, FlowPlan],
) -> Plan:
    """The plan after `previous`. Flows that are not `placed` go to the nearest cache with room."""
    loads = planned_loads(network, placed)
    full = {
        name for name, limit in limits(network, settings, conditions).items() if is_full(limit, loads[name])
    }
    kinds = domain_kinds(network)
    alike: dict[tuple[str, int], FlowPlan] = {}

    def nearest(flow: Flow) -> FlowPlan:
        key = flow.group, kinds[flow.domain]
        planned = alike.get(key)
        if planned is None:
            planned = nearest_plan(network, flow, conditions.states, full)
            # A spread over several caches differs from flow to flow.
            if planned.total_units <= 1:
                alike[key] = planned
        if demand := conditions.demand.get(flow):
            planned = planned._replace(demand=demand)
            for cache, share in planned.shares().items():
                loads[cache] += demand * share
        return planned

    flows = {flow: placed.get(flow) or nearest(flow) for flow in network.flows()}
    caches = {
        name: CachePlan(conditions.state(name), cache.capacity, loads[name])
        for name, cache in network.caches.items()
    }
    if previous is None:
        return Plan(settings.policy, flows, caches)
    return Plan(settings.policy, flows, caches, previous.version + 1, previous.epoch)
