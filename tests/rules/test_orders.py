"""A domain's own order of sites, and caches that have a weight or no capacity, in plans and on nodes."""

from typing import get_args

import pytest

from controller.allocation.patch import patch_plan
from steering.config.sections.allocation import AllocationSettings, PolicyName
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from tests.allocation.sample_networks import plan_for
from tests.config.writing import load, refused
from tests.dns.in_process import Desk, make_table

ADDRESSES = {"a": "192.0.2.1", "b": "192.0.2.2", "c": "192.0.2.3"}
KEYS = {
    "plain": "",
    "own": "prefer: [c, a]",
    "named": "order: night",
    "next": "skip_first: true",
    "strict": "prefer: [c], strict: true",
}
GROUPS = """{berlin: {networks: [198.51.100.0/24], prefer: [a, b, c], orders: {night: [b, c]}},
  default: {prefer: [a, b]}}"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fleet(each="", **more):
    caches = ", ".join(f"{n}: {{addresses: {a}, {more.get(n, each)}}}" for n, a in ADDRESSES.items())
    domains = ", ".join(f"{name}.cdn.example.com: {{{keys}}}" for name, keys in KEYS.items())
    return load(caches=f"{{{caches}}}", domains=f"{{{domains}}}", groups=GROUPS)


def flow(label):
    return Flow("berlin", f"{label}.cdn.example.com")


def answered(config, plan):
    """The caches in Berlin's answers, domain by domain."""
    desk, names = Desk(make_table(config, plan), "python"), {a: name for name, a in ADDRESSES.items()}
    replies = (
        {names[a] for _ in range(40) for a in desk.addresses(flow(label).domain, subnet="198.51.100.0/24")}
        for label in KEYS
    )
    return " ".join("".join(sorted(own)) for own in replies)


@pytest.mark.parametrize("policy", get_args(PolicyName))
@pytest.mark.parametrize("load_", [0, 5e6])
def test_without_capacities_each_domain_goes_by_its_order_whatever_the_demand(policy, load_):
    config = fleet()
    plan = plan_for(config.network, {flow(label): load_ for label in KEYS}, policy=policy)
    assert answered(config, None) == "a c b b c"
    assert answered(config, plan) == "a c b b c" or policy not in ("greedy", "optimal")
    assert answered(config, plan).split()[4] == "c" and "a" not in answered(config, plan).split()[3]


@pytest.mark.parametrize(("down", "expected"), [("a", "b c b b c"), ("b", "a c c c c"), ("c", "a a b b c")])
def test_a_patch_and_a_plan_fail_over_in_that_order(down, expected):
    config, demand = fleet(), {flow(label): 10.0 for label in KEYS}
    conditions = Conditions(demand, states={down: "down"})
    patched = patch_plan(config.network, AllocationSettings(), conditions, plan_for(config.network, demand))
    assert answered(config, patched) == expected
    assert answered(config, plan_for(config.network, demand, states={down: "down"})) == expected


@pytest.mark.parametrize(
    ("label", "expected"), [("plain", "ab"), ("own", "ac"), ("named", "bc"), ("strict", "c")]
)
def test_with_capacities_the_excess_goes_to_the_domains_next_choice(label, expected):
    config = fleet("capacity: 100")
    plan = plan_for(config.network, {flow(label): 150.0})
    assert "".join(sorted(plan.flows[flow(label)].units)) == expected


def test_a_disabled_cache_serves_nothing_but_is_still_the_one_that_is_skipped():
    assert answered(fleet(a="disabled: true"), None) == "b c b b c"


@pytest.mark.parametrize("load_", [0, 1000.0])
def test_weights_hold_exactly_under_a_plan(load_):
    caches = "{a: {addresses: 192.0.2.1, weight: 99}, b: {addresses: 192.0.2.2, weight: 1}}"
    config = load(caches=caches, domains="{w.cdn.example.com: {answer: single}}", groups="{}")
    plan = plan_for(config.network, {Flow("default", "w.cdn.example.com"): load_})
    desk = Desk(make_table(config, plan), "python")
    drawn = [desk.addresses("w.cdn.example.com")[0] for _ in range(2000)]
    assert 5 < drawn.count("192.0.2.2") < 45  # A sixteenth would be 125.


def test_a_capacity_that_may_have_been_forgotten_is_pointed_out():
    assert not [warning for warning in fleet().warnings if "capacity" in warning]
    warning = "caches.b: has no capacity, so it never counts as full; the same goes for c"
    assert any(own.endswith(warning) for own in fleet(a="capacity: 5").warnings)


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"domains": "{v.cdn.example.com: {prefer: [fra-2]}}"}, "did you mean fra-1"),
        ({"domains": "{v.cdn.example.com: {order: night}}"}, "no group has this under `orders`"),
        ({"groups": "{default: {orders: {night: [fra-1, fra-1]}}}"}, "lists fra-1 twice"),
        ({"caches": "{a: {addresses: 192.0.2.1, capacity: 1, weight: 1}}"}, "weight"),
        ({"caches": "{a: {addresses: 192.0.2.1, checks: [web]}}"}, "web"),
    ],
)
def test_mistakes_are_named(sections, said):
    (mistake,) = refused(load, **sections)
    assert said in mistake
