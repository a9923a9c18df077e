"""Networks so large that tiny flows are planned in parcels."""

from dataclasses import replace
from functools import cache

import pytest

from controller.allocation import problem_builder
from controller.allocation.measures import measure_plan
from controller.allocation.patch import patch_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from tests.allocation.sample_networks import loads, noisy, plan_for, random_network, shuffled, with_addresses


@cache
def planned(fill, addresses=1):
    network, demand = random_network(0, fill, groups=60, caches=16, domains=400)
    assert len(demand) > problem_builder.MOST_SINGLE_FLOWS
    network = with_addresses(network, addresses)
    return network, demand, plan_for(network, demand)


def assert_within_limits(network, plan):
    for name, load in loads(plan).items():
        assert load == pytest.approx(plan.caches[name].planned_load, abs=1e-6)
        assert load <= 0.9 * network.caches[name].capacity * (1 + 1e-9)


@pytest.mark.parametrize(("fill", "addresses"), [(0.8, 1), (1.3, 1), (1.0, 16)])
@pytest.mark.slow
def test_parcels_cost_little_against_planning_each_flow(fill, addresses, monkeypatch):
    network, demand, plan = planned(fill, addresses)
    monkeypatch.setattr(problem_builder, "MOST_SINGLE_FLOWS", len(demand))
    ours, exact = (measure_plan(network, each, None) for each in (plan, plan_for(network, demand)))
    assert_within_limits(network, plan)
    assert {flow: own.demand for flow, own in plan.flows.items() if own.demand} == demand
    assert ours.origin_share <= exact.origin_share + 0.005
    assert ours.mean_latency_ms <= exact.mean_latency_ms * 1.03


def test_plans_in_parcels_stay_put():
    network, demand, plan = planned(0.8)
    shaken = plan_for(network, noisy(demand, 1), plan)
    assert measure_plan(network, shaken, plan).moved_share <= 0.02
    assert measure_plan(network, plan_for(network, shuffled(demand, 1), plan), plan).cold_share <= 0.05
    for _ in range(4):
        before, plan = plan, plan_for(network, demand, plan)
    assert plan.flows == before.flows


def test_a_flow_never_follows_its_parcel_to_a_place_that_its_domain_lacks():
    network, demand, _ = planned(1.3)
    even = frozenset(list(network.domains)[::2])
    caches = {
        **network.caches,
        **{name: replace(network.caches[name], domains=even) for name in ("c1", "c2")},
    }
    bare = {name: replace(network.domains[name], origin_addresses=()) for name in list(network.domains)[::7]}
    network = network.with_caches(caches).with_topology(domains={**network.domains, **bare})
    plan = plan_for(network, demand)
    patched = patch_plan(network, AllocationSettings(), Conditions(demand, states={"c3": "down"}), plan)
    for (_, domain), own in (*plan.flows.items(), *patched.flows.items()):
        assert own.total_units and not (own.origin_units and domain in bare)
        assert all(caches[name].serves(domain) for name in own.units)


def test_a_patch_moves_only_what_was_on_the_lost_caches():
    network, demand, plan = planned(0.8)
    lost = {"c1": "down", "c2": "drained"}
    patched = patch_plan(network, AllocationSettings(), Conditions(demand, states=lost), plan)
    homeless = {flow for flow in demand if lost.keys() & plan.flows[flow].units}
    assert len(homeless) > 1000
    assert {flow for flow in demand if patched.flows[flow] != plan.flows[flow]} == homeless
    assert not any(lost.keys() & own.units for own in patched.flows.values())
    assert_within_limits(network, patched)
