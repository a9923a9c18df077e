"""How the live policies respond to overload, failure, recovery and hit ratios."""

from dataclasses import replace

import pytest

from controller.allocation.measures import measure_plan
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.places import Location
from steering.model.plan import FlowPlan, Plan
from steering.model.topology import Domain, Group
from tests.allocation.linear_program import best_possible
from tests.allocation.sample_networks import (
    ORIGIN,
    cache,
    loads,
    noisy,
    plan_for,
    random_network,
    scaled,
    small_network,
)

live_policies = pytest.mark.parametrize("policy", ["greedy", "optimal", "fair"])
near_policies = pytest.mark.parametrize("policy", ["greedy", "optimal"])
VIDEO, API = Flow("default", "video"), Flow("default", "api")
CITY = Flow("city", "video")
PAIR = small_network({"a": 1000, "b": 1000}, domains=["video", "api"])
NEAR_AND_FAR = small_network({"near": 1000, "far": 1000}, {"city": {"near": 10, "far": 30}})


@live_policies
def test_a_flow_makes_room_for_one_that_has_no_other_cache(policy):
    network = small_network({"a": 100, "b": 100}, {"free": {"a": 10, "b": 11}, "bound": {"a": 12}})
    plan = plan_for(network, {("free", "video"): 90, ("bound", "video"): 90}, policy=policy)
    assert plan.flows["free", "video"].units == {"b": 16}
    assert plan.flows["bound", "video"].units == {"a": 16}


@live_policies
@pytest.mark.parametrize("before", [None, 300])
def test_a_lone_flow_at_half_again_the_capacity_fills_caches_as_far_as_its_units_allow(policy, before):
    network = small_network({"a": 1000, "b": 600, "c": 400})
    previous = before and plan_for(network, {VIDEO: before}, policy=policy)
    # Units of 187.5, in limits of 900, 540 and 360.
    assert plan_for(network, {VIDEO: 3000}, previous, policy).flows[VIDEO][1:] == (
        {"a": 4, "b": 2, "c": 1},
        9,
    )


@live_policies
def test_a_small_flow_is_cut_finer_to_fit_a_small_cache(policy):
    network = small_network({"big": 10_000, "tiny": 10}, {"city": {"big": 5}, "village": {"tiny": 5}})
    plan = plan_for(network, {CITY: 8000, ("village", "video"): 12}, policy=policy)
    assert plan.flows["village", "video"].shares() == {"tiny": 0.75}


@live_policies
def test_overflow_leaves_some_of_every_flow_on_a_cache(policy):
    network = small_network({"a": 100}, {"near": {"a": 10}, "far": {"a": 20}}, ["video", "api"])
    demand = {(group, domain): 60 for group in ("near", "far") for domain in ("video", "api")}
    plan = plan_for(network, demand, plan_for(network, scaled(demand, 0.1), policy=policy), policy)
    assert all(plan.flows[flow].units for flow in demand)
    assert loads(plan) == {"a": 90}


@near_policies
@pytest.mark.parametrize("network", [NEAR_AND_FAR, small_network({"near": 1000}, {"city": {"near": 10}})])
def test_load_that_hovers_at_a_limit_does_not_flap(policy, network):
    plan = plan_for(network, {CITY: 910}, policy=policy)
    for load in (890, 915, 880, 905, 899):
        assert plan_for(network, {CITY: load}, plan, policy).flows[CITY][1:] == plan.flows[CITY][1:]
    assert plan_for(network, {CITY: 800}, plan, policy).flows[CITY].units == {"near": 16}


@live_policies
def test_an_overloaded_fleet_stays_nearly_still_under_noise(policy):
    network, demand = random_network(1, 1.5)
    plan = plan_for(network, demand, policy=policy)
    moved = []
    for seed in range(8):
        previous, plan = plan, plan_for(network, noisy(demand, seed), plan, policy)
        moved.append(measure_plan(network, plan, previous).moved_share)
    assert sum(moved) / len(moved) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_traffic_returns_from_the_origin_and_from_far_caches_after_a_surge(seed):
    network, demand = random_network(seed, 0.5)
    measures = measure_plan(network, plan_for(network, demand, plan_for(network, scaled(demand, 4))), None)
    least_origin, least_latency = best_possible(network, demand)
    assert measures.origin_share <= least_origin + 0.005
    assert measures.mean_latency_ms <= 1.1 * least_latency


@near_policies
def test_a_near_cache_that_returns_takes_its_load_back_by_its_ramp(policy):
    plan = plan_for(NEAR_AND_FAR, {CITY: 800}, policy=policy, states={"near": "down"})
    taken = []
    for ramps in ({"near": 0.25}, {"near": 0.5}, {}):
        plan = plan_for(
            NEAR_AND_FAR, {CITY: 800}, plan, policy, ramps=ramps, hit_ratios={"near": 0.1, "far": 0.9}
        )
        taken.append(loads(plan)["near"])
    assert taken == [200, pytest.approx(425, abs=25), 800]


@pytest.mark.parametrize("ramps", [{}, {"b": 0.5}])
def test_an_equally_near_cache_that_returns_gets_its_share_even_in_a_quiet_corner(ramps):
    network = small_network(dict.fromkeys("abc", 1000), {"quiet": {"a": 5, "b": 5}, "busy": {"c": 5}})
    demand = {("quiet", "video"): 160, ("busy", "video"): 900}
    plan = plan_for(network, demand, plan_for(network, demand, states={"b": "drained"}), ramps=ramps)
    assert 60 <= loads(plan)["b"] <= 100


def test_only_the_traffic_of_a_lost_cache_moves_when_the_others_have_room():
    network, demand = random_network(2, 0.3)
    first = plan_for(network, demand)
    second = plan_for(network, demand, first, states={"c1": "down"})
    lost = loads(first)["c1"] / sum(demand.values())
    assert loads(second)["c1"] == 0
    assert lost > 0.02
    assert measure_plan(network, second, first).moved_share <= 1.5 * lost


def test_a_flow_keeps_its_split_when_another_flow_changes_the_size_of_units():
    network = small_network({"a": 100, "b": 200, "c": 10_000}, {"x": {"a": 5, "b": 5}, "y": {"c": 5}})
    thirds = Plan(
        "greedy", {Flow("x", "video"): FlowPlan(90, {"a": 1, "b": 2})}, plan_for(network, {}).caches
    )
    plan = plan_for(network, {("x", "video"): 90, ("y", "video"): 200}, thirds)
    assert plan.flows["x", "video"].shares() == pytest.approx({"a": 1 / 3, "b": 2 / 3})


def test_a_flow_that_gains_demand_goes_where_its_domain_is_warm():
    network = small_network({"a": 1000, "b": 1000}, {"old": {"b": 10}, "new": {"a": 10, "b": 11}})
    first = plan_for(
        network, {("old", "video"): 10, ("default", "video"): 0}, background={"a": 100, "b": 100}
    )
    assert first.flows["new", "video"].units == {"a": 1}
    demand = {("old", "video"): 10, ("new", "video"): 10}
    assert set(
        plan_for(network, demand, first, background={"a": 100, "b": 100}).flows["new", "video"].units
    ) == {"b"}


@live_policies
def test_background_load_takes_up_capacity(policy):
    plan = plan_for(PAIR, {VIDEO: 1600}, policy=policy, background={"a": 600, "b": 5000})
    assert plan.flows[VIDEO][1:] == ({"a": 3}, 13)


@near_policies
def test_equally_near_caches_are_balanced_by_utilization(policy):
    network = small_network({"small": 500, "large": 1500})
    plan = plan_for(network, {VIDEO: 16}, policy=policy, settings={"weights": {"gathering": 0}})
    assert plan.flows[VIDEO].units == {"large": 12, "small": 4}


@pytest.mark.parametrize("load", [10, 1000])
@pytest.mark.parametrize("has_previous", [False, True])
def test_a_far_better_hit_ratio_draws_more_load_but_starves_no_one(load, has_previous):
    previous = plan_for(PAIR, {VIDEO: load}) if has_previous else None
    plan = plan_for(PAIR, {VIDEO: load}, previous, hit_ratios={"a": 0.2, "b": 0.95})
    assert 0.6 <= plan.flows[VIDEO].shares()["b"] <= 0.8


def test_a_bad_hit_ratio_does_not_send_clients_three_times_as_far():
    plan = plan_for(NEAR_AND_FAR, {CITY: 500}, hit_ratios={"near": 0, "far": 1})
    assert plan.flows[CITY].units == {"near": 16}


@pytest.mark.parametrize("has_previous", [False, True])
def test_each_domain_goes_where_its_own_hit_ratio_is_high(has_previous):
    demand = {VIDEO: 400, API: 400}
    ratios = {("a", "video"): 0.1, ("b", "video"): 0.9, ("a", "api"): 0.9, ("b", "api"): 0.1}
    halves = {flow: FlowPlan(400, {"a": 8, "b": 8}) for flow in demand}
    previous = replace(plan_for(PAIR, demand), flows=halves) if has_previous else None
    plan = plan_for(PAIR, demand, previous, domain_hit_ratios=ratios)
    assert (plan.flows[VIDEO].units, plan.flows[API].units) == ({"b": 16}, {"a": 16})


@pytest.mark.parametrize(
    ("weights", "on_near"), [({"balance": 0}, 16), ({"quality": 0}, 8), ({"consistency": 1000}, 4)]
)
def test_each_weight_pulls_its_own_way(weights, on_near):
    previous = replace(plan_for(NEAR_AND_FAR, {}), flows={CITY: FlowPlan(400, {"near": 4, "far": 12})})
    start = previous if "quality" not in weights else None
    assert (
        plan_for(NEAR_AND_FAR, {CITY: 400}, start, settings={"weights": weights}).flows[CITY].units["near"]
        == on_near
    )


@pytest.mark.parametrize("degrees", [0.001, 30])
def test_the_nearer_cache_wins_at_a_hundred_metres_as_across_an_ocean(degrees):
    caches = [
        cache("a", 100, location=Location(0, 2 * degrees)),
        cache("b", 100, location=Location(0, -degrees)),
    ]
    network = Network.of(
        {"video": Domain("video", ORIGIN)},
        {c.name: c for c in caches},
        {"city": Group("city", Location(0, 0))},
    )
    assert plan_for(network, {CITY: 50}).flows[CITY].units == {"b": 16}


@live_policies
def test_a_domain_without_an_origin_gets_room_first(policy):
    network = small_network({"a": 100}, domains=["video", "api"], without_origin=["api"])
    first = plan_for(network, {VIDEO: 90}, policy=policy)
    plan = plan_for(network, {VIDEO: 160, API: 80}, first, policy)
    assert plan.flows[API].shares() == {"a": 1}
    assert plan.flows[VIDEO][1:] == ({"a": 1}, 15)


@live_policies
@pytest.mark.parametrize("before", [None, 100])
def test_without_an_origin_caches_are_overloaded_in_proportion_to_capacity(policy, before):
    network = small_network({"a": 100, "b": 300}, {"city": {"a": 5, "b": 50}}, without_origin=["video"])
    previous = before and plan_for(network, {CITY: before}, policy=policy)
    assert plan_for(network, {CITY: 800}, previous, policy).flows[CITY].units == {"a": 4, "b": 12}


def test_a_fleet_overloaded_without_an_origin_stays_nearly_still_under_noise():
    network, demand = random_network(1, 1.5)
    network = network.with_topology(domains={name: Domain(name) for name in network.domains})
    plan = plan_for(network, demand)
    for seed in range(4):
        previous, plan = plan, plan_for(network, noisy(demand, seed), plan)
        assert measure_plan(network, plan, previous).moved_share < 0.02


@pytest.mark.parametrize("demand", [0, 50])
@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ({"a": "down"}, {"b"}),
        ({"a": "down", "b": "drained"}, {"a"}),
        ({"a": "down", "b": "down"}, {"a", "b"}),
        ({"a": "drained", "b": "drained"}, set()),
    ],
)
def test_without_an_origin_the_last_resort_is_any_live_cache_then_any_not_drained(demand, states, expected):
    network = small_network({"a": 100, "b": 100}, {"city": {"a": 5}}, without_origin=["video"])
    assert set(plan_for(network, {CITY: demand}, states=states).flows[CITY].units) == expected


def test_a_flow_without_demand_gets_the_nearest_cache_with_room():
    network = small_network({"near": 100, "far": 100}, {"city": {"near": 10, "far": 30}}, ["video", "api"])
    assert plan_for(network, {CITY: 50}).flows["city", "api"] == FlowPlan(0, {"near": 1})
    assert plan_for(network, {CITY: 90}).flows["city", "api"] == FlowPlan(0, {"far": 1})


@live_policies
def test_one_absurd_flow_does_not_disturb_the_others(policy):
    plan = plan_for(PAIR, {VIDEO: 1e15, API: 1000}, policy=policy)
    assert plan.flows[VIDEO].origin_share == 1
    assert plan.flows[API].origin_share == 0


def test_a_plan_follows_the_previous_one_in_version_and_epoch():
    plan = plan_for(PAIR, {}, Plan("fair", {Flow("gone", "old"): FlowPlan(5, {"lost": 3})}, {}, 41, "e1"))
    assert (plan.version, plan.epoch, plan.policy) == (42, "e1", "greedy")


def test_all_demand_is_served_when_a_large_network_is_narrowed_to_near_caches(monkeypatch):
    monkeypatch.setattr("controller.allocation.reach.MAX_ARCS", 0)
    network, demand = random_network(0, 0.95, groups=6, caches=60, reach=60)
    assert measure_plan(network, plan_for(network, demand), None).origin_share < 0.01
