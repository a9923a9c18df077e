"""`greedy` and `optimal` plan what DNS can deliver: splits that one fixed list of addresses carries."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.allocation.fixed_lists import count_list_room, deviation
from controller.allocation.measures import measure_plan
from steering.dns.table.weights import Shape, Weigher, choices
from steering.model.conditions import Feedback
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.plan import FlowPlan, Plan
from steering.model.topology import Domain
from tests.allocation.sample_networks import (
    cache,
    loads,
    noisy,
    plan_for,
    random_network,
    small_network,
    with_addresses,
)
from tests.demand.field import EUROPE, network_of

CITY = Flow("city", "video")
both_policies = pytest.mark.parametrize("policy", ["greedy", "optimal"])


def near_and_far(addresses=1, answer="weighted", **more):
    network = small_network({"near": 100, "far": 100}, {"city": {"near": 5, "far": 50}}, **more)
    domains = {name: replace(domain, answer=answer) for name, domain in network.domains.items()}
    return with_addresses(network, addresses).with_topology(domains=domains)


def drawn_share(network, plan):
    """The part of the demand whose answer is drawn from several lists."""
    weigher = Weigher(network, 4)
    drawn = (p.demand for f, p in plan.flows.items() if len(choices(weigher.spread(f.domain, p)[1])) > 1)
    return sum(drawn) / sum(planned.demand for planned in plan.flows.values())


@both_policies
@pytest.mark.parametrize(
    ("addresses", "answer", "near"),
    [(1, "weighted", 1 / 2), (2, "weighted", 2 / 3), (16, "weighted", 3 / 4), (1, "repeated", 3 / 4)],
)
def test_a_flow_that_outgrows_its_cache_is_split_as_finely_as_a_list_allows(policy, addresses, answer, near):
    network = near_and_far(addresses, answer)
    plan = plan_for(network, {CITY: 120}, policy=policy)
    assert plan.flows[CITY].shares() == pytest.approx({"near": near, "far": 1 - near})
    assert drawn_share(network, plan) == 0


@pytest.mark.parametrize(("addresses_from", "list_room"), [(None, 16), ("pods.example.net", 1)])
def test_a_simulated_cache_takes_any_split_and_one_that_awaits_a_look_up_counts_as_one_address(
    addresses_from, list_room
):
    cache = Cache("a", (), 100, addresses_from=addresses_from)
    network = Network.of({"video.example.com": Domain("video.example.com")}, {"a": cache})
    assert count_list_room(network, ["a"], ()).at(0, 0) == list_room


def test_caches_with_different_numbers_of_addresses_share_one_list():
    network = near_and_far().with_caches({"near": cache("near", 100, 1), "far": cache("far", 100, 4)})
    assert drawn_share(network, plan_for(network, {CITY: 170})) == 0


def test_the_origins_address_can_be_one_of_the_list():
    network = near_and_far()
    plan = plan_for(network, {CITY: 265})
    assert plan.flows[CITY].shares() == pytest.approx({"near": 1 / 3, "far": 1 / 3})
    assert drawn_share(network, plan) == 0


@pytest.mark.parametrize("policy", ["fair", "plain-greedy"])
def test_other_policies_keep_their_sixteenths(policy):
    one, many = (plan_for(near_and_far(count), {CITY: 130}, policy=policy) for count in (1, 16))
    assert one.flows == many.flows


def test_where_only_an_uneven_split_fits_it_is_used():
    network = with_addresses(small_network({"a": 100, "b": 300}, {"city": {"a": 5, "b": 5}}), 1)
    assert plan_for(network, {CITY: 360}).flows[CITY][1:] == ({"a": 4, "b": 12}, 0)


@both_policies
@pytest.mark.parametrize("answer", ["weighted", "single"])
@pytest.mark.parametrize(("surge", "least"), [(1.8, 0), (3.2, 750 / 6150)])
def test_a_few_large_flows_are_packed_into_fixed_lists(policy, answer, surge, least):
    network, plan = network_of(EUROPE, answer), None
    for factor in (1, surge):
        demand = {
            (group, domain): load * part * (factor if group == EUROPE.surging else 1)
            for group, (load, _) in EUROPE.groups.items()
            for domain, part in EUROPE.domains.items()
        }
        plan = plan_for(network, demand, plan, policy)
    assert measure_plan(network, plan, None).origin_share <= least + 0.025
    too_large = 1440 / 6150 if answer == "single" and surge == 3.2 else 0
    assert drawn_share(network, plan) <= too_large + 0.08


@pytest.mark.parametrize("fill", [0.5, 0.9, 1.5])
def test_among_many_flows_nearly_all_get_fixed_lists(fill):
    network, demand = random_network(1, fill)
    network = with_addresses(network, 1)
    assert drawn_share(network, plan_for(network, demand)) < 0.03


def test_an_uneven_split_of_an_earlier_plan_is_evened_out_however_large_the_fleet():
    network = small_network({"a": 100, "b": 100, "c": 1e4}, {"city": {"a": 5, "b": 5}, "rest": {"c": 5}})
    network = with_addresses(network, 1)
    flows = {CITY: FlowPlan(120, {"a": 11, "b": 5}), Flow("rest", "video"): FlowPlan(8000, {"c": 16})}
    demand = {flow: planned.demand for flow, planned in flows.items()}
    plan = plan_for(network, demand, Plan("greedy", flows, plan_for(network, {}).caches))
    assert plan.flows[CITY].shares() == {"a": 0.5, "b": 0.5}


@pytest.mark.parametrize("addresses", [1, 16])
def test_a_domain_whose_weights_are_ignored_gets_whole_flows(addresses):
    network = near_and_far(addresses, domains=["video", "api"])
    feedback = Feedback(weights_ignored=frozenset({"video", "api"}))
    plan = plan_for(network, {CITY: 80, ("city", "api"): 40}, feedback=feedback)
    assert sorted(loads(plan).values()) == [40, 80]


def test_a_cache_that_returns_gets_a_large_flow_back_even_in_a_quiet_corner():
    network = small_network(dict.fromkeys("abc", 1000), {"city": {"a": 6, "b": 5}, "busy": {"c": 5}})
    network, demand = with_addresses(network, 1), {CITY: 160, ("busy", "video"): 900}
    assert loads(plan_for(network, demand, plan_for(network, demand, states={"b": "drained"})))["b"] >= 80


@both_policies
def test_without_an_origin_a_small_cache_is_not_crushed_for_the_sake_of_a_list(policy):
    network = small_network({"a": 100, "b": 300}, {"city": {"a": 5, "b": 50}}, without_origin=["video"])
    network = with_addresses(network, 1)
    plan = plan_for(network, {CITY: 800}, plan_for(network, {CITY: 100}), policy)
    assert plan.flows[CITY].units == {"a": 4, "b": 12}


def test_a_fleet_overloaded_without_an_origin_stays_nearly_still_under_noise():
    network, demand = random_network(1, 1.5)
    network = with_addresses(network, 1).with_topology(
        domains={name: Domain(name) for name in network.domains}
    )
    plan = plan_for(network, demand)
    assert measure_plan(network, plan_for(network, noisy(demand, 0), plan), plan).moved_share < 0.02


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.sampled_from(["weighted", "single"]))
def test_the_lottery_is_that_of_the_answers_that_the_dns_draws(units, style):
    shares = np.array(units) / sum(units)
    variance = sum(
        chance * np.square(np.isin(range(len(units)), listed) / len(listed) - shares).sum()
        for chance, listed in choices(Shape(style, tuple((1, count) for count in units), (), ()))
    )
    list_room = np.full(len(units), int(style == "weighted"))
    assert deviation(np.array(units), list_room, np.array([0, len(units)]))[0] ** 2 == pytest.approx(variance)
