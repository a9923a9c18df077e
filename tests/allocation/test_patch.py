from controller.allocation.patch import patch_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.plan import FlowPlan, Plan
from tests.allocation.sample_networks import loads, plan_for, random_network, small_network

CITY = Flow("city", "video")
ROW = {"city": {"a": 5, "b": 10, "c": 20}}


def patch(network, demand, previous, **conditions):
    return patch_plan(network, AllocationSettings(), Conditions(demand, **conditions), previous)


def test_only_flows_on_a_lost_cache_change():
    network, demand = random_network(0, 0.8)
    first = plan_for(network, demand)
    patched = patch(network, demand, first, states={"c1": "down"})
    changed = {flow for flow in demand if patched.flows[flow] != first.flows[flow]}
    assert changed == {flow for flow in demand if "c1" in first.flows[flow].units} != set()
    assert (patched.version, patched.caches["c1"].state, loads(patched)["c1"]) == (2, "down", 0)
    assert all(load <= 0.9 * network.caches[name].capacity for name, load in loads(patched).items())


def test_lost_units_go_to_the_nearest_room_and_then_to_the_origin():
    network = small_network({"a": 1000, "b": 100, "c": 50}, ROW)
    previous = Plan("greedy", {CITY: FlowPlan(160, {"a": 3, "b": 1})}, {})
    patched = patch(network, {CITY: 160}, previous, states={"a": "drained"})
    assert patched.flows[CITY] == FlowPlan(160, {"b": 9, "c": 4}, 3)


def test_without_a_previous_plan_demand_is_placed_within_limits_or_else_by_capacity():
    capacities = {"a": 100, "b": 100, "c": 200}
    assert patch(small_network(capacities, ROW), {CITY: 160}, None).flows[CITY].units == {"a": 9, "b": 7}
    crowded = patch(small_network(capacities, ROW, without_origin=["video"]), {CITY: 800}, None)
    assert crowded.flows[CITY].units == {"a": 4, "b": 4, "c": 8}
