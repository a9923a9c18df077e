"""Fits a plan to this node's config, which differs from the controller's during a rolling change."""

from collections.abc import Iterator

from steering.model.nearest import nearest_plan
from steering.model.network import Flow, Network
from steering.model.plan import CacheState, FlowPlan, Plan


def fit_plan(network: Network, plan: Plan | None) -> Iterator[tuple[Flow, FlowPlan]]:
    """Every flow of the network, in order, with units that the network can answer for."""
    known = {name: cache.state for name, cache in plan.caches.items()} if plan else {}
    # A cache that the plan does not name may have been drained and removed, so it is the very last resort.
    cautious: dict[str, CacheState] = {name: known.get(name, "drained") for name in network.caches}
    serving = {
        domain: {name for name, cache in network.caches.items() if cache.serves(domain)}
        for domain in network.domains
    }

    def fit(flow: Flow, planned: FlowPlan | None) -> FlowPlan:
        if planned is not None:
            usable, has_origin = serving[flow.domain], network.domains[flow.domain].has_origin
            if planned.units.keys() <= usable and (has_origin or not planned.origin_units):
                return planned
            units = {cache: count for cache, count in planned.units.items() if cache in usable}
            rest = FlowPlan(planned.demand, units, planned.origin_units if has_origin else 0)
            if rest.total_units:
                return rest
        nearest = nearest_plan(network, flow, cautious)
        return nearest if nearest.total_units else nearest_plan(network, flow, known)

    for flow in network.flows():
        yield flow, fit(flow, plan.flows.get(flow)) if plan else nearest_plan(network, flow, {})
