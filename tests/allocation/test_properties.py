"""What holds for every policy, and for a patched plan, on any network."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.allocation.patch import patch_plan
from controller.allocation.planner import make_plan
from controller.allocation.policies import POLICIES
from steering.config.sections.allocation import AllocationSettings, PolicyName, Weights
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from tests.allocation.sample_networks import (
    loads,
    plan_for,
    random_network,
    scaled,
    small_network,
    with_addresses,
)

every_policy = pytest.mark.parametrize("policy", POLICIES)
CACHES, GROUPS, DOMAINS = "abcde", ["north", "south", "west"], ["video", "images", "api"]
ORDINARY = st.integers(1, 2000).map(lambda tenths: tenths / 10)
EXTREME = st.sampled_from([1e-300, 1e-9, 1.0, 1e9, 1e15, 1e300])


@st.composite
def networks(draw, amounts=ORDINARY):
    capacities = draw(st.dictionaries(st.sampled_from(CACHES), amounts, min_size=1))
    caches = st.sampled_from(sorted(capacities))
    rtts = st.dictionaries(caches, st.sampled_from([0, 0.01, 5, 10, 11, 200]))
    domain_sets = st.frozensets(st.sampled_from(DOMAINS))
    network = small_network(
        capacities,
        {group: draw(rtts) for group in GROUPS},
        DOMAINS,
        without_origin=draw(domain_sets),
        serves=draw(st.dictionaries(caches, domain_sets, max_size=2)),
    )
    return with_addresses(network, draw(st.sampled_from([1, 2, 16])))


def conditions(amounts=ORDINARY):
    """They may name caches that the network lacks."""
    caches, domains, ratios = st.sampled_from(CACHES), st.sampled_from(DOMAINS), st.floats(0, 1)
    return st.builds(
        Conditions,
        demand=st.dictionaries(
            st.builds(Flow, st.sampled_from([*GROUPS, "default"]), domains), amounts, min_size=1
        ),
        background=st.dictionaries(caches, amounts, max_size=1),
        hit_ratios=st.dictionaries(caches, ratios),
        domain_hit_ratios=st.dictionaries(st.tuples(caches, domains), ratios, max_size=4),
        states=st.dictionaries(caches, st.sampled_from(["down", "drained"]), max_size=2),
        ramps=st.dictionaries(caches, st.just(0.5), max_size=1),
    )


def check_answers(network, now, plan):
    """Every flow has an answer if it can, from live caches that serve its domain."""
    assert list(plan.flows) == list(network.flows())
    for flow, planned in plan.flows.items():
        has_origin = network.domains[flow.domain].has_origin
        serving = {name for name, cache in network.caches.items() if cache.serves(flow.domain)}
        live = {name for name in serving if now.state(name) == "up"}
        allowed = live if live or has_origin else {name for name in serving if now.state(name) == "down"}
        assert planned.demand == now.demand.get(flow, 0)
        assert set(planned.units) <= allowed
        assert all(count > 0 for count in planned.units.values())
        assert has_origin or not planned.origin_units
        assert planned.total_units in (range(1, 17) if allowed or has_origin else [0])
    assert {name: cache.planned_load for name, cache in plan.caches.items()} == pytest.approx(loads(plan))
    json.dumps(plan.to_json(), allow_nan=False)


def check_reach_and_limits(network, now, plan):
    """Only a domain without an origin may go out of reach, or be the cause of overload."""
    overloading = set()
    for flow, planned in plan.flows.items():
        reached = [c for c in network.reach(flow.group) if network.caches[c].serves(flow.domain)]
        if network.domains[flow.domain].has_origin or any(now.state(name) == "up" for name in reached):
            assert set(planned.units) <= set(reached)
        if planned.demand and not network.domains[flow.domain].has_origin:
            overloading |= set(planned.units)
    for name, load in loads(plan).items():
        limit = 0.9 * network.caches[name].capacity * now.ramps.get(name, 1) - now.background.get(name, 0)
        assert load <= max(0, limit) * (1 + 1e-8) or name in overloading or plan.policy == "closest"


def test_every_policy_name_has_a_policy():
    assert tuple(POLICIES) == get_args(PolicyName)


@pytest.mark.slow
@every_policy
@settings(max_examples=40)
@given(networks(), conditions(), networks(), conditions())
def test_a_plan_is_sound_after_any_other_plan(policy, old_network, then, network, now):
    chosen = AllocationSettings(policy=policy)
    for previous in (
        None,
        make_plan(old_network, chosen, then, None),
        make_plan(network, chosen, then, None),
    ):
        plan = make_plan(network, chosen, now, previous)
        check_answers(network, now, plan)
        check_reach_and_limits(network, now, plan)


@settings(max_examples=60)
@given(networks(), conditions(), networks(), conditions())
@pytest.mark.slow
def test_a_patched_plan_has_an_answer_for_every_flow(old_network, then, network, now):
    for previous in (None, make_plan(old_network, AllocationSettings(), then, None)):
        check_answers(network, now, patch_plan(network, AllocationSettings(), now, previous))


@every_policy
@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(
    networks(EXTREME),
    conditions(EXTREME),
    st.builds(Weights, **dict.fromkeys(Weights.model_fields, EXTREME | st.just(0))),
)
def test_extreme_values_give_a_sound_plan(policy, network, now, weights):
    chosen = AllocationSettings(policy=policy, weights=weights)
    check_answers(network, now, make_plan(network, chosen, now, make_plan(network, chosen, now, None)))


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "optimal", "fair"])
@settings(max_examples=50)
@given(networks(), conditions(), conditions())
def test_unchanged_conditions_move_nothing(policy, network, then, now):
    chosen = AllocationSettings(policy=policy)
    for previous in (None, make_plan(network, chosen, then, None)):
        plan = make_plan(network, chosen, now, previous)
        assert make_plan(network, chosen, now, plan).flows == plan.flows


@every_policy
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("fill", [0.6, 1.2])
def test_the_unit_of_load_does_not_matter(policy, factor, fill):
    network, demand = random_network(7, fill, groups=12)
    caches = {
        name: replace(cache, capacity=cache.capacity * factor) for name, cache in network.caches.items()
    }
    plain = plan_for(network, demand, policy=policy)
    other = plan_for(network.with_caches(caches), scaled(demand, factor), policy=policy)
    assert [planned[1:] for planned in other.flows.values()] == [
        planned[1:] for planned in plain.flows.values()
    ]


@every_policy
def test_the_largest_flow_has_sixteen_units_and_a_small_one_has_one(policy):
    network = small_network({"a": 1000}, domains=["video", "api"])
    plan = plan_for(network, {("default", "video"): 320, ("default", "api"): 3}, policy=policy)
    assert [planned.units for planned in plan.flows.values()] == [{"a": 16}, {"a": 1}]


def test_plans_depend_neither_on_the_hash_seed_nor_on_the_order_of_the_demand():
    script = """
import json, sys
from controller.allocation.policies import POLICIES
from tests.allocation.sample_networks import plan_for, random_network, shuffled
network, demand = random_network(3, 1.0, groups=8)
for policy in POLICIES:
    first = plan_for(network, {flow: demand[flow] for flow in set(demand)}, policy=policy)
    print(json.dumps(plan_for(network, shuffled(demand, 1), first, policy).to_json()))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in "12"
    )
    assert first == second
    assert len(first.splitlines()) == len(POLICIES)
