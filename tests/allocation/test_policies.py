"""Each policy against a slow, plain statement of what it should do."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import minimize

from controller.allocation.fair_association import associate_fairly, fill_buckets
from controller.allocation.measures import measure_plan
from steering.model.grid import Flow
from tests.allocation.linear_program import best_possible
from tests.allocation.sample_networks import loads, plan_for, random_network, shuffled, small_network


def warm_pairs(plan):
    return {(c, flow.domain) for flow, planned in plan.flows.items() if planned.demand for c in planned.units}


def yardsticks(network, demand):
    """The least mean latency and the peak utilization, as docs/allocation.md defines them."""
    nearest = Counter()
    for flow, load in demand.items():
        nearest[next(iter(network.reach(flow.group)))] += load
    peak = max(load / (0.9 * network.caches[name].capacity) for name, load in nearest.items())
    return best_possible(network, demand)[1], min(1, peak)


def paper_units(demand):
    return {flow: math.ceil(load / max(demand.values()) * 16) for flow, load in demand.items()}


@pytest.mark.parametrize("seed", range(12))
def test_optimal_matches_a_brute_force_search_with_equal_units(seed):
    rng = random.Random(seed)
    latency = {group: {name: rng.uniform(10, 16) for name in "abc"} for group in "xy"}
    network = small_network({name: rng.uniform(6, 24) for name in "abc"}, latency)
    demand = {Flow(group, "video"): 16.0 for group in "xy"}
    rtt_scale, peak = yardsticks(network, demand)
    rtts = np.array([list(row.values()) for row in latency.values()]) / rtt_scale
    limits = np.array([0.9 * cache.capacity for cache in network.caches.values()])

    def cost(x, y):
        # The last term stands for an origin that is dearer than any cache.
        both = x + y
        balance = (0.5 * both**2 / (2 * peak * limits)).sum(axis=-1)
        unseen = 2 * ((x.sum(axis=-1) == 0) * 1 + (y.sum(axis=-1) == 0))
        total = x @ rtts[0] + y @ rtts[1] + balance + unseen + 100 * (32 - both.sum(axis=-1))
        return np.where((both <= limits).all(axis=-1), total, np.inf)

    splits = np.array([split for split in itertools.product(range(17), repeat=3) if sum(split) <= 16])
    plan = plan_for(network, demand, policy="optimal", settings={"weights": {"gathering": 0}})
    found = (np.array([plan.flows[flow].units.get(name, 0) for name in "abc"]) for flow in demand)
    assert cost(*found) == pytest.approx(cost(splits[:, None], splits[None]).min(), abs=0.002)


def test_gathering_keeps_each_domain_on_fewer_caches():
    network, demand = random_network(0, 0.6, caches=20, reach=8)
    spread, gathered = (
        len(
            warm_pairs(
                plan_for(network, demand, policy="optimal", settings={"weights": {"gathering": weight}})
            )
        )
        for weight in (0, 1)
    )
    assert gathered < 0.8 * spread


def algorithm_1(network, demand, warm):
    rtt_scale, peak = yardsticks(network, demand)
    waiting, placed, load = paper_units(demand), {flow: Counter() for flow in demand}, Counter()
    size = {flow: demand[flow] / count for flow, count in waiting.items()}
    limit = {name: 0.9 * cache.capacity for name, cache in network.caches.items()}
    while candidates := [
        (
            ms / rtt_scale + 0.5 * load[c] / (peak * limit[c]) - 0.3 * ((c, flow.domain) in warm),
            -size[flow],
            flow,
            c,
        )
        for flow in demand
        for c, ms in network.reach(flow.group).items()
        if waiting[flow] and load[c] + size[flow] <= limit[c]
    ]:
        *_, flow, cache = min(candidates)
        waiting[flow] -= 1
        placed[flow][cache] += 1
        load[cache] += size[flow]
    return placed


@pytest.mark.parametrize("policy", ["plain-greedy", "forgetful-greedy"])
@pytest.mark.parametrize(("seed", "fill"), [(0, 0.6), (1, 0.9), (2, 1.2)])
def test_the_papers_greedy_is_algorithm_1(policy, seed, fill):
    network, demand = random_network(seed, fill, groups=6, caches=5, domains=6)
    previous = plan_for(network, shuffled(demand, seed), policy="hashed")
    expected = algorithm_1(network, demand, warm_pairs(previous) if policy == "plain-greedy" else set())
    ratios = {name: number % 2 for number, name in enumerate(network.caches)}
    by_domain = {(name, domain): ratio for name, ratio in ratios.items() for domain in network.domains}
    plan = plan_for(network, demand, previous, policy, hit_ratios=ratios, domain_hit_ratios=by_domain)
    assert {flow: plan.flows[flow].units for flow in demand} == expected


def test_the_papers_greedy_strands_demand_that_the_default_serves():
    network = small_network({"a": 100, "b": 100}, {"free": {"a": 10, "b": 20}, "bound": {"a": 19}})
    demand = {("free", "video"): 90, ("bound", "video"): 90}
    assert measure_plan(network, plan_for(network, demand, policy="plain-greedy"), None).origin_share == 0.5
    assert measure_plan(network, plan_for(network, demand), None).origin_share == 0


@pytest.mark.parametrize("seed", range(4))
def test_stable_matching_leaves_no_unit_and_cache_that_prefer_each_other(seed):
    network, demand = random_network(seed, 1.0)
    demand = dict.fromkeys(demand, 20.0)
    plan = plan_for(network, demand, policy="stable-matching")
    load = loads(plan)
    farthest = Counter()
    for flow in demand:
        for name in plan.flows[flow].units:
            farthest[name] = max(farthest[name], network.rtt_ms(flow.group, name))
    for flow in demand:
        planned, reach = plan.flows[flow], network.reach(flow.group)
        worst = math.inf if planned.origin_units else max(reach[name] for name in planned.units)
        for name in (name for name, ms in reach.items() if ms < worst):
            assert load[name] + 20 / 16 > 0.9 * network.caches[name].capacity
            assert farthest[name] <= reach[name]


def test_closest_ignores_capacity_but_not_health():
    network = small_network(dict.fromkeys("abc", 10), {"city": {"a": 1, "b": 2, "c": 3}})
    plan = plan_for(network, {("city", "video"): 500}, policy="closest", states={"a": "down"})
    assert loads(plan) == {"a": 0, "b": 500, "c": 0}


def test_hashing_bounds_loads_and_moves_little_else_when_a_cache_is_lost():
    network = small_network({f"c{n}": 1000 for n in range(10)}, domains=[f"d{n}" for n in range(400)])
    demand = dict.fromkeys(network.flows(), 5.0)
    first = plan_for(network, demand, policy="hashed")
    second = plan_for(network, demand, policy="hashed", states={"c0": "down"})
    assert max(loads(first).values()) <= 1.25 * 200
    assert sum(len(planned.units) == 1 for planned in first.flows.values()) >= 390
    assert measure_plan(network, second, first).moved_share <= loads(first)["c0"] / 2000 + 0.03


def convex_solution(demand, reaches, capacity):
    flow, cache = np.nonzero(reaches)
    per_cache = (cache == np.arange(len(capacity))[:, None]) * demand[flow] / demand.sum()
    per_flow = (flow == np.arange(len(demand))[:, None]).astype(float)
    weight = capacity / capacity.sum()
    solved = minimize(
        lambda parts: -weight @ np.log(per_cache @ parts),
        1 / reaches.sum(axis=1)[flow],
        jac=lambda parts: -(weight / (per_cache @ parts)) @ per_cache,
        method="SLSQP",
        bounds=[(1e-12, 1)] * len(flow),
        constraints={"type": "eq", "fun": lambda parts: per_flow @ parts - 1, "jac": lambda _: per_flow},
        options={"ftol": 1e-14, "maxiter": 2000},
    )
    assert solved.success
    return per_cache @ solved.x * demand.sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_distributed_solver_agrees_with_a_convex_solver_within_a_thousandth(seed):
    rng = np.random.default_rng(seed)
    reaches = np.linalg.norm(rng.random((25, 1, 2)) - rng.random((8, 2)), axis=2) < 0.35
    reaches = reaches[np.ix_(reaches.any(axis=1), reaches.any(axis=0))]
    demand, capacity = rng.pareto(1.5, len(reaches)) + 0.1, rng.choice([1.0, 2, 8], reaches.shape[1])
    found = associate_fairly(demand, reaches, capacity)
    assert found.loads == pytest.approx(convex_solution(demand, reaches, capacity), rel=1e-3)
    assert found.shares.sum(axis=1) == pytest.approx(demand)
    assert not found.shares[~reaches].any()


def test_bucket_filling_solves_one_caches_problem():
    rng = np.random.default_rng(0)
    bottom, width, volume = (
        rng.uniform(-1, 2, (3, 6)),
        rng.uniform(0.5, 2, (3, 6)),
        rng.uniform(0.2, 1, (3, 6)),
    )
    weight = np.array([0.5, 2, 50])
    filled, _ = fill_buckets(bottom, width, volume, weight)
    for b, w, v, c, found in zip(bottom, width, volume, weight, filled, strict=True):
        loss = lambda y, b=b, w=w, c=c: -c * np.log(y.sum()) + (y**2 / (2 * w) + b * y).sum()  # noqa: E731
        assert found == pytest.approx(
            minimize(loss, v / 2, bounds=[(1e-9, top) for top in v], tol=1e-12).x, abs=1e-4
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_fair_plan_keeps_each_cache_near_its_fair_load(seed):
    network, demand = random_network(seed, 0.3, groups=15, reach=3)
    groups = sorted({flow.group for flow in demand})
    reaches = np.array([[name in network.reach(group) for name in network.caches] for group in groups])
    wanted = np.array([sum(load for flow, load in demand.items() if flow.group == group) for group in groups])
    capacity = np.array([cache.capacity for cache in network.caches.values()], float)
    used = reaches.any(axis=0)
    planned = np.array(list(loads(plan_for(network, demand, policy="fair")).values()))
    assert planned[used] == pytest.approx(convex_solution(wanted, reaches[:, used], capacity[used]), rel=0.02)
