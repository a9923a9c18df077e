"""Plans across owned and hired capacity."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx
from scipy.optimize import linprog

from controller.allocation.candidates import explain_flow
from controller.allocation.measures import measure_plan
from controller.allocation.patch import patch_plan
from controller.what_if.inputs import PlanInputs
from controller.what_if.question import Question, TriedConfig, describe_config
from controller.what_if.trials import try_change
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.grid import Flow
from tests.allocation.sample_networks import (
    loads,
    plan_for,
    random_network,
    scaled,
    small_network,
    with_addresses,
)
from tests.demand import live
from tests.support.processes import run_steering

FLOW = Flow("g", "video")
SETTINGS = AllocationSettings()


def hiring(network, **hired):
    """Each is given as (capacity, price)."""
    hosts = {
        n: Cache(n, (), capacity, host=f"{n}.example", price=price) for n, (capacity, price) in hired.items()
    }
    return network.with_caches({**network.caches, **hosts})


def least_spending(network, demand):
    """By a linear program, in which flows can be cut anywhere."""
    arcs = [(group, cache) for group in network.groups for cache in network.reach(group)]
    return linprog(
        [network.caches[cache].price for _, cache in arcs],
        [[cache == name for _, cache in arcs] for name in network.caches],
        [0.9 * cache.capacity for cache in network.caches.values()],
        [[group == name for group, _ in arcs] for name in network.groups],
        [sum(load for flow, load in demand.items() if flow.group == name) for name in network.groups],
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "addresses"), [("greedy", 1), ("greedy", 16), ("optimal", 16), ("fair", 16)]
)
def test_spending_is_near_the_least_possible_and_ends_with_the_surge(policy, addresses):
    network, demand = random_network(1, 1.3, groups=12, caches=5, domains=8, reach=3)
    network = hiring(with_addresses(network, addresses), cheap=(500, 0.8), dear=(1e6, 0.81))
    plan = plan_for(network, demand, policy=policy)
    measures = measure_plan(network, plan, None)
    assert measures.origin_share == 0
    assert measures.spending == approx(least_spending(network, demand), rel=0.05)
    assert loads(plan)["cheap"] == approx(450, rel=0.05)
    calm = scaled(demand, 0.3)
    assert least_spending(network, calm) == 0
    assert measure_plan(network, plan_for(network, calm, plan, policy), plan).spending == 0


@pytest.mark.parametrize("answer", ["weighted", "repeated", "single"])
@pytest.mark.parametrize(("demand", "own", "origin"), [(800, 800, 0), (1600, 900, 0), (3600, 900, 900)])
def test_one_large_flow_fills_the_free_cache_then_the_hired_one_then_the_origin(answer, demand, own, origin):
    network = hiring(with_addresses(small_network({"own": 1000}, {"g": {"own": 10}}), 1), hired=(2000, 1))
    network = network.with_topology(domains={"video": replace(network.domains["video"], answer=answer)})
    plan = plan_for(network, {FLOW: demand})
    assert (loads(plan)["own"], plan.flows[FLOW].origin_share * demand) == approx((own, origin))


def test_a_host_name_gets_whole_flows():
    domains = [f"d{n}" for n in range(10)]
    network = hiring(small_network({"own": 1000}, domains=domains), hired=(1e6, 1))
    plan = plan_for(network, {("default", name): 148 for name in domains})
    assert sorted(map(list, (f.units for f in plan.flows.values()))) == [["hired"]] * 4 + [["own"]] * 6


@pytest.mark.parametrize(("weight", "chosen"), [(1, "far"), (0.3, "far"), (0.01, "near"), (0, "near")])
def test_the_weight_trades_price_against_latency(weight, chosen):
    network = small_network({"far": 1000, "near": 1000}, {"g": {"far": 100, "near": 10}})
    network = network.with_caches(network.caches | {"near": replace(network.caches["near"], price=2)})
    plan = plan_for(network, {FLOW: 100}, settings={"weights": {"price": weight}})
    assert list(plan.flows[FLOW].units) == [chosen]


def test_a_patch_and_a_flow_without_demand_go_by_price_before_distance():
    network = small_network({"a": 1000, "b": 1000}, {"g": {"a": 10, "b": 50, "hired": 1}}, ["video", "idle"])
    network = hiring(network, hired=(1e6, 1))
    plan = plan_for(network, {FLOW: 500})
    assert list(plan.flows[Flow("g", "idle")].units) == ["a"]
    patched = patch_plan(network, SETTINGS, Conditions({FLOW: 500}, states={"a": "down"}), plan)
    assert loads(patched) == {"a": 0, "b": 500, "hired": 0}


@pytest.mark.parametrize(("demand", "reason"), [(100, "dearer"), (1600, "cheaper caches are full")])
def test_explain_gives_the_price_as_a_reason(demand, reason):
    network = hiring(small_network({"own": 1000}, {"g": {"own": 10}}), hired=(1e6, 1))
    candidates = explain_flow(network, SETTINGS, Conditions(), plan_for(network, {FLOW: demand}), FLOW)
    assert {c.cache: c.reason for c in candidates}["hired"] == reason


def test_a_tried_config_keeps_its_host_names_and_prices_and_the_caches_that_joined():
    written = hiring(small_network({"own": 1000}, {"g": {"own": 10}}), hired=(1e6, 2))
    running = written.with_caches(
        written.caches | {"new": replace(written.caches["own"], name="new", joined=1)}
    )
    world = PlanInputs(running, SETTINGS, Conditions({FLOW: 500}), plan_for(running, {FLOW: 500}))
    tried = TriedConfig.model_validate(describe_config(written, SETTINGS))
    outcome, _ = try_change(world, Question(config=tried, lose=["own"]))
    assert (outcome.before.spending, outcome.after.spending) == (0, 1000)
    assert outcome.caches["new"].after is not None


@pytest.mark.slow
@pytest.mark.parametrize("by_flow", [True, False])
def test_a_cdn_that_never_reports_has_its_load_inferred_through_a_surge(by_flow):
    network = hiring(live.network(caches=2, ttl=2), hired=(1e5, 1))
    loop = live.Live(network, lag=2, by_flow=by_flow)
    loop.phases["hired"] = -1  # No tick is its turn.
    for total, hired in ((1200, 0), (3000, 1200), (1200, 0)):
        loop.spread(total)
        loop.run(20)
        assert loop.loads["hired"] == approx(hired, abs=0.06 * total * bool(hired))
        if by_flow:  # Otherwise the size of each flow is a guess.
            assert loop.control.edition.plan.caches["hired"].planned_load == approx(hired, rel=0.1)


@pytest.mark.slow
def test_the_simulator_shows_what_a_surge_costs(tmp_path):
    example = Path(__file__).parents[2] / "examples/multi-cdn"
    (tmp_path / "profile.csv").write_text("time,requests\n0,1\n60,1\n120,1\n")
    files = (
        "-c",
        example / "steering.yaml",
        "--demand",
        example / "demand.csv",
        "--profile",
        tmp_path / "profile.csv",
    )
    options = "--span", "60s", "--peak", 9750 / 62_000, "--answer", "weighted", "--resolvers", 10, "--json"
    result = run_steering("simulate", "closed-loop", *files, *options)
    assert result.returncode == 0, result.stderr
    metrics = json.loads(result.stdout)["results"][0]["metrics"]
    # Europe asks for 6,800, of which fra-1 can take 5,400. The rest costs 0.3 a unit.
    assert metrics["spending"]["mean"] == approx(420, rel=0.5)
