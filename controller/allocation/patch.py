"""Mends the last plan without running a policy, for when the policy fails or is late."""

from collections import Counter
from itertools import groupby

from controller.allocation.fleet import complete_plan, limits
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.nearest import last_resort
from steering.model.network import Flow, Network
from steering.model.plan import MAX_UNITS, FlowPlan, Plan


def patch_plan(
    network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
) -> Plan:
    """Move the units whose cache is gone to the nearest caches with room, and fill in missing flows."""
    up = {name for name in network.caches if conditions.state(name) == "up"}
    before = previous.flows if previous else {}
    placed: dict[Flow, FlowPlan] = {}
    homeless: dict[Flow, int] = {}
    loads = dict.fromkeys(network.caches, 0.0)
    for flow in network.flows():
        demand = conditions.demand.get(flow, 0.0)
        old = before.get(flow) or FlowPlan(demand, {})
        units = {c: n for c, n in old.units.items() if c in up and network.caches[c].serves(flow.domain)}
        overflow = old.origin_units if old.origin_units and network.domains[flow.domain].has_origin else 0
        total = old.total_units or MAX_UNITS
        lost = total - sum(units.values()) - overflow
        if demand or not lost:
            placed[flow] = FlowPlan(demand, units, overflow)
            for cache, count in units.items():
                loads[cache] += demand * (count / total)
            if lost:
                homeless[flow] = lost

    limit = limits(network, settings, conditions)
    # Domains without an origin choose first, since they have nowhere else to go.
    for flow in sorted(homeless, key=lambda flow: network.domains[flow.domain].has_origin):
        placed[flow] = _rehouse(network, conditions, flow, placed[flow], homeless[flow], limit, loads)
    return complete_plan(network, settings, conditions, previous, placed)


def _rehouse(
    network: Network,
    conditions: Conditions,
    flow: Flow,
    kept: FlowPlan,
    lost: int,
    limit: dict[str, float],
    loads: dict[str, float],
) -> FlowPlan:
    """Place a flow's `lost` units, cut as finely as they can be, and add them to `loads`."""
    finer = MAX_UNITS // (kept.total_units + lost)
    size = kept.demand / ((kept.total_units + lost) * finer)
    units = Counter({cache: count * finer for cache, count in kept.units.items()})
    overflow, left = kept.origin_units * finer, lost * finer

    reach = network.reach(flow.group)
    for _, equally_near in groupby(reach, key=reach.__getitem__):
        room = {
            cache: int(min(left, (limit[cache] - loads[cache]) / size if size else left))
            for cache in equally_near
            if limit[cache] > loads[cache] and network.caches[cache].serves(flow.domain)
        }
        left = _deal(network, left, size, room, units, loads)
        if not left:
            break
    if network.domains[flow.domain].has_origin:
        overflow += left
    elif left:
        _deal(
            network,
            left,
            size,
            dict.fromkeys(last_resort(network, flow, conditions.states), left),
            units,
            loads,
        )
    return FlowPlan(kept.demand, dict(units), overflow)


def _deal(
    network: Network,
    left: int,
    size: float,
    room: dict[str, int],
    units: Counter[str],
    loads: dict[str, float],
) -> int:
    """Give units to the least utilized of the caches, each up to its `room`. Returns how many are left."""
    while left and (caches := [cache for cache, free in room.items() if free]):
        cache = min(caches, key=lambda c: (loads[c] + size / 2) / network.caches[c].capacity)
        count = min(left, room[cache]) if len(caches) == 1 else 1
        units[cache] += count
        room[cache] -= count
        loads[cache] += size * count
        left -= count
    return left
