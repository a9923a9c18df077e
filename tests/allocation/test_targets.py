"""The default policy, and `optimal`, against the best that a linear program can do."""

from functools import cache

import pytest

from controller.allocation.measures import measure_plan
from steering.config.load import load_config
from steering.config.tables.demand import read_demand
from tests.allocation.linear_program import best_possible
from tests.allocation.sample_networks import loads, noisy, plan_for, random_network, shuffled, with_addresses
from tests.support.needs import real_data

# Demand as a part of the fleet's limit: roomy, tight, exactly full and overloaded.
RANDOM = [
    f"random-{seed}-{fill}-{addresses}"
    for seed, addresses in [(0, 16), (1, 16), (2, 16), (3, 16), (0, 1), (3, 1), (1, 2)]
    for fill in (0.5, 0.9, 1.0, 1.5)
]
cases = pytest.mark.parametrize("case", ["cities", "melbourne", *RANDOM])
both_policies = pytest.mark.parametrize("policy", ["greedy", pytest.param("optimal", marks=pytest.mark.slow)])


@cache
def inputs(case):
    """The network, its demand, and the same demand shuffled."""
    if case in RANDOM:
        _, seed, fill, addresses = case.split("-")
        network, demand = random_network(int(seed), float(fill))
        return with_addresses(network, int(addresses)), demand, shuffled(demand, int(seed))
    network = load_config(real_data(case) / "steering.yaml").network
    return network, *(
        read_demand(real_data(case) / name, network) for name in ("demand.csv", "demand-shuffled.csv")
    )


@cache
def plans(case, policy):
    """A first plan and the one after the shuffle, each with its demand."""
    network, demand, changed = inputs(case)
    first = plan_for(network, demand, policy=policy)
    return (first, demand), (plan_for(network, changed, first, policy), changed)


@cases
@both_policies
def test_no_cache_is_over_its_limit(case, policy):
    network = inputs(case)[0]
    for plan, _ in plans(case, policy):
        for name, load in loads(plan).items():
            assert load <= 0.9 * network.caches[name].capacity * (1 + 1e-9)


@cases
@both_policies
def test_the_origin_gets_within_a_point_of_the_least_possible(case, policy):
    network = inputs(case)[0]
    for plan, demand in plans(case, policy):
        assert measure_plan(network, plan, None).origin_share <= best_possible(network, demand)[0] + 0.01


@cases
def test_mean_latency_is_within_a_quarter_of_the_least_possible(case):
    network = inputs(case)[0]
    for plan, demand in plans(case, "greedy"):
        assert measure_plan(network, plan, None).mean_latency_ms <= 1.25 * best_possible(network, demand)[1]


@cases
@both_policies
def test_unchanged_demand_moves_nothing(case, policy):
    for plan, demand in plans(case, policy):
        assert plan_for(inputs(case)[0], demand, plan, policy).flows == plan.flows


@cases
def test_five_percent_of_noise_moves_at_most_two_percent(case):
    network = inputs(case)[0]
    first, demand = plans(case, "greedy")[0]
    for seed in range(3):
        assert measure_plan(network, plan_for(network, noisy(demand, seed), first), first).moved_share <= 0.02


@cases
def test_a_shuffle_sends_at_most_five_percent_to_cold_caches(case):
    (first, _), (second, _) = plans(case, "greedy")
    assert measure_plan(inputs(case)[0], second, first).cold_share <= 0.05
