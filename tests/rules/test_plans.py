"""Plans under sites, rules and preferences."""

import random
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest
from pytest import approx

from controller.allocation.measures import measure_plan
from controller.allocation.patch import patch_plan
from steering.config.load import load_config
from steering.config.sections.allocation import AllocationSettings, PolicyName
from steering.config.tables.demand import read_demand
from steering.model.catalog import Catalog
from steering.model.conditions import Conditions
from steering.model.fleet import Fleet, GroupRules, Site
from steering.model.grid import Flow
from steering.model.nearest import nearest_table
from steering.model.network import Network
from tests.allocation.sample_networks import loads, noisy, plan_for, small_network, with_addresses
from tests.rules.fleets import breaches, fullest, least_to_origin, may_serve, ruled_network
from tests.support.needs import real_data

POLICIES = get_args(PolicyName)
WITHIN_LIMITS = [policy for policy in POLICIES if policy != "closest"]
HOME = Flow("home", "video")


def fleet_of(network, sites=(), rules=(), **caches):
    """`caches` has, by name, the fields to change."""
    changed = {name: replace(cache, **caches.get(name, {})) for name, cache in network.caches.items()}
    return Network(
        network.topology, Fleet(changed, False, {s.name: s for s in sites}, {r.name: r for r in rules})
    )


def three_caches(*rules, **keys):
    latency = {"home": {"near": 1, "mid": 20, "far": 90}, "other": {"near": 50, "mid": 40, "far": 1}}
    return fleet_of(small_network(dict.fromkeys(latency["home"], 1000), latency), rules=rules, **keys)


@pytest.mark.parametrize("policy", ["greedy", "optimal"])
@pytest.mark.parametrize("fill", [0.5, 0.8, 1.3])
@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 15))]
)
def test_no_rule_or_limit_is_broken_and_at_most_a_point_too_much_goes_to_the_origin(seed, fill, policy):
    network, demand = ruled_network(seed, fill)
    network = with_addresses(network, 1 if seed % 2 else 16)
    plan = plan_for(network, demand, policy=policy)
    assert not breaches(network.fleet, plan)
    assert fullest(network.fleet, plan) <= 0.9 + 1e-6
    assert measure_plan(network, plan, None).origin_share <= least_to_origin(network, demand) + 0.01


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(2))
def test_every_policy_and_a_patch_keep_the_rules_and_the_limits_of_sites(seed, policy):
    network, demand = ruled_network(seed, 1.2)
    plan = plan_for(network, demand, policy=policy)
    states = dict.fromkeys(random.Random(seed).sample(sorted(network.caches), 3), "down")
    patched = patch_plan(network, AllocationSettings(), Conditions(demand, states=states), plan)
    for made in (plan, patched):
        assert not breaches(network.fleet, made)
        assert policy == "closest" or fullest(network.fleet, made) <= 0.9 + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_noise_moves_little_under_rules_and_unchanged_demand_nothing(seed):
    network, demand = ruled_network(seed, 0.5)
    plan = plan_for(network, demand, plan_for(network, demand))
    assert measure_plan(network, plan_for(network, demand, plan), plan).moved_share == 0
    assert measure_plan(network, plan_for(network, noisy(demand, seed), plan), plan).moved_share < 0.03


@pytest.mark.parametrize("seed", range(10))
def test_the_masks_and_the_named_objections_agree_with_a_plain_reading_of_the_rules(seed):
    network, _ = ruled_network(seed, 1)
    assert Fleet.decode(network.fleet.encoded) == network.fleet
    for group in network.groups:
        for name in network.caches:
            expected = may_serve(network.fleet, group, name)
            assert network.permits(group, name) == expected
            assert (network.permissions.objection(group, name) is None) == expected


def test_a_site_gives_its_limit_to_the_cache_that_the_demand_can_use():
    plain = small_network({"a": 1000, "b": 1000}, domains=("video", "web"), serves={"b": frozenset({"web"})})
    network = fleet_of(plain, [Site("s", capacity=1000)], a={"site": "s"}, b={"site": "s"})
    plan = plan_for(network, {("default", "video"): 800, ("default", "web"): 90})
    assert measure_plan(network, plan, None).origin_share == 0


@pytest.mark.parametrize("policy", WITHIN_LIMITS)
@pytest.mark.parametrize("addresses", [1, 16])
@pytest.mark.parametrize("capacities", [[1000, 700, 400], [1000] * 4 + [500] * 4, [1000] * 20], ids=len)
def test_a_site_of_many_caches_takes_a_large_flow_that_fits_it(capacities, addresses, policy):
    plain = with_addresses(small_network({f"c{n}": size for n, size in enumerate(capacities)}), addresses)
    network = fleet_of(plain, [Site("s", capacity=1000)], **{name: {"site": "s"} for name in plain.caches})
    assert sum(loads(plan_for(network, {("default", "video"): 850}, policy=policy)).values()) == approx(850)
    assert 750 <= sum(loads(plan_for(network, {("default", "video"): 1200}, policy=policy)).values()) <= 900


@pytest.mark.parametrize("policy", ["greedy", "optimal", "fair"])
def test_a_sites_room_goes_first_to_those_that_have_no_origin(policy):
    rules = (
        GroupRules("home", allow=frozenset({"mid"}), use_origin=False),
        GroupRules("other", allow=frozenset({"far"})),
    )
    network = three_caches(*rules, sites=[Site("s", capacity=1000)], mid={"site": "s"}, far={"site": "s"})
    planned = loads(plan_for(network, {HOME: 800, ("other", "video"): 800}, policy=policy))
    assert planned["mid"] == 800 and planned["far"] <= 100


def test_a_patch_and_a_lone_node_spread_load_by_what_a_site_can_carry():
    plain = small_network({"a": 5000, "b": 1500}, without_origin=["video"])
    network, flow = fleet_of(plain, [Site("s", capacity=500)], a={"site": "s"}), Flow("default", "video")
    patched = patch_plan(network, AllocationSettings(), Conditions({flow: 4000}), None)
    assert patched.flows[flow].shares() == nearest_table(network)[flow].shares() == {"a": 0.25, "b": 0.75}


@pytest.mark.parametrize("demand", [1950, 2600])
@pytest.mark.parametrize("of_sibling", [0, 20])
def test_overload_counts_a_sites_capacity_for_the_caches_that_can_take_it(demand, of_sibling):
    plain = small_network(
        dict.fromkeys("abc", 1000), {"g": dict.fromkeys("abc", 1), "h": {"b": 1}}, without_origin=["video"]
    )
    rules, at_site = [GroupRules("g", deny=frozenset({"b"}))], {"site": "s"}
    network, flow = (
        fleet_of(plain, [Site("s", capacity=1000)], rules, a=at_site, b=at_site),
        Flow("g", "video"),
    )
    demands = {flow: demand, Flow("h", "video"): of_sibling}
    patched = patch_plan(network, AllocationSettings(), Conditions(demands), None)
    for planned in (plan_for(network, demands).flows, patched.flows, nearest_table(network)):
        assert planned[flow].shares() == {"a": 0.5, "c": 0.5}


def test_a_long_chain_of_groups_gives_way_to_keep_one_from_the_origin():
    names = [f"c{n}" for n in range(9)]
    latency = {"x": {"c0": 1}} | {f"g{n}": dict.fromkeys(names[n : n + 2], 1) for n in range(8)}
    rules = [GroupRules(f"g{n}", prefer=((names[n],), (names[n + 1],))) for n in range(8)]
    network = fleet_of(small_network(dict.fromkeys(names, 1000), latency), rules=rules)
    plan = plan_for(network, {(group, "video"): 800 for group in latency})
    assert measure_plan(network, plan, None).origin_share == 0


def test_background_load_counts_against_the_site_and_a_lone_survivor_gets_its_own_limit():
    plain = small_network({"a": 1000, "b": 1000})
    network = fleet_of(plain, [Site("s", capacity=1500)], a={"site": "s"}, b={"site": "s"})
    demand = {("default", "video"): 1600}
    assert sum(loads(plan_for(network, demand, background={"a": 350})).values()) == approx(1000, abs=100)
    assert loads(plan_for(network, demand, states={"a": "down"})) == {"a": 0, "b": 900}


@pytest.mark.parametrize("policy", WITHIN_LIMITS)
def test_the_first_choice_fills_then_the_second_and_unlisted_caches_come_last(policy):
    network = three_caches(GroupRules("home", prefer=(("far",), ("mid",))))
    for demand, expected in ((800, [800, 0, 0]), (1440, [900, 540, 0]), (2400, [900, 900, 600])):
        planned = loads(plan_for(network, {HOME: demand}, policy=policy))
        assert [planned[name] for name in ("far", "mid", "near")] == approx(expected, abs=demand / 16)


@pytest.mark.parametrize("addresses", [1, 16])
@pytest.mark.parametrize("bystanders", [0, 100_000])
def test_traffic_goes_back_when_demand_falls_or_the_first_choice_returns(addresses, bystanders):
    plain = small_network(
        {"a": 1000, "b": 1000, "huge": 1e6}, {"home": {"a": 50, "b": 1}, "other": {"huge": 1}}
    )
    network = with_addresses(fleet_of(plain, rules=[GroupRules("home", prefer=(("a",), ("b",)))]), addresses)
    plan, seen = None, []
    for load, states in ((1200, {}), (600, {}), (600, {"a": "down"}), (600, {})):
        plan = plan_for(network, {HOME: load, ("other", "video"): bystanders}, plan, states=states)
        seen.append(plan.flows[HOME].shares()["a" if not states else "b"])
    assert seen == [approx(0.72, abs=0.06), 1, 1, 1]


def test_a_preference_outranks_price_and_the_latency_bound_and_needs_no_location():
    plain = small_network({"cheap": 1000, "dear": 1000, "lost": 1000}, {"home": {"cheap": 1, "dear": 300}})
    for first in ("dear", "lost"):
        network = fleet_of(plain, rules=[GroupRules("home", prefer=((first,),))], dear={"price": 9})
        network = network.with_topology(max_latency_ms=50)
        for demand in (0, 500):
            assert plan_for(network, {HOME: demand}).flows[HOME].shares() == {first: 1}


def test_within_a_tie_the_nearer_cache_is_taken():
    network = three_caches(GroupRules("home", prefer=(("far", "mid"),)))
    assert plan_for(network, {HOME: 300}).flows[HOME].shares() == {"mid": 1}


def test_one_groups_excess_does_not_push_another_off_its_first_choice():
    rules = GroupRules("home", prefer=(("near",), ("mid",))), GroupRules("other", prefer=(("mid",), ("far",)))
    network = three_caches(*rules)
    plan = plan_for(network, {HOME: 1600, ("other", "video"): 800})
    assert plan.flows[Flow("other", "video")].shares() == {"mid": 1}
    assert measure_plan(network, plan, None).missed_preference_share == approx(700 / 2400, abs=0.01)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_group_that_is_kept_off_the_origin_falls_back_among_its_permitted_caches(policy):
    network = three_caches(GroupRules("home", allow=frozenset({"mid", "far"}), use_origin=False))

    def places(**states):
        planned = plan_for(network, {HOME: 5000}, policy=policy, states=states).flows[HOME]
        assert not planned.origin_units
        return set(planned.units)

    assert places() and places() <= {"mid", "far"}
    assert places(mid="down") == {"far"}
    assert places(mid="down", far="drained") == {"mid"}
    assert places(mid="drained", far="drained") == set()


def test_a_patch_takes_a_flow_off_whatever_a_new_rule_forbids():
    before, demand = three_caches(), {HOME: 4000}
    plan = plan_for(before, demand)
    assert plan.flows[HOME].origin_units and "near" in plan.flows[HOME].units
    for rules in (GroupRules("home", deny=frozenset({"near"})), GroupRules("home", use_origin=False)):
        after = three_caches(rules)
        assert not breaches(after.fleet, patch_plan(after, AllocationSettings(), Conditions(demand), plan))


def test_a_cache_fetches_only_from_peers_that_may_serve_all_of_its_groups():
    peers = {"near": {"peers": ("mid", "far")}, "mid": {"peers": ("near",), "allow": frozenset({"home"})}}
    network = three_caches(GroupRules("other", deny=frozenset({"far"})), **peers)
    near, mid = (Catalog.empty(network, name, {}) for name in ("near", "mid"))
    assert (set(near.peers), set(mid.peers)) == (set(), {"near"})
    assert (near.allowed, mid.allowed) == (network.caches["mid"].addresses, ())


def test_the_example_does_what_the_manual_says():
    folder = Path(__file__).parents[2] / "examples/rules"
    network = load_config(folder / "steering.yaml", {}).network
    plan = plan_for(network, read_demand(folder / "demand.csv", network))
    shares = {
        flow["group"]: plan.flows[Flow(flow["group"], flow["domain"])].shares() for flow in plan.json_flows()
    }
    assert shares["partner-isp"]["isp-1"] * 600 == approx(450, abs=50)
    assert shares["colorado"] == approx({"iad-1": 0.75, "sfo-1": 0.25}, abs=0.09)
    assert not breaches(network.fleet, plan) and fullest(network.fleet, plan) <= 0.9 + 1e-6


def test_openstreetmap_keeps_its_rules_and_preferences_and_is_no_farther_than_its_own_allocator():
    network = load_config(real_data("osm/steering.yaml"), {}).network
    demand = read_demand(real_data("osm/demand.csv"), network)
    plan, fleet = plan_for(network, demand), network.fleet
    sent = [
        (f.group, c, load * share)
        for f, load in demand.items()
        for c, share in plan.flows[f].shares().items()
    ]
    choosy = [(sum(fleet.rules[g].prefer, ()), c, load) for g, c, load in sent if fleet.rules[g].prefer]
    met = sum(load for listed, c, load in choosy if fleet.caches[c].site in listed)
    km = sum(load * network.distance_km(group, c) for group, c, load in sent) / sum(demand.values())
    print(f"{met / sum(load for *_, load in choosy):.1%} preferred, {km:.0f} km, {fullest(fleet, plan):.2f}")
    assert not breaches(fleet, plan)
    assert met >= 0.97 * sum(load for *_, load in choosy)
    assert km <= 1110
