import random
import struct
from collections import Counter
from dataclasses import replace
from ipaddress import ip_address, ip_network

import dns.flags
import pytest
from dns.rcode import SERVFAIL
from hypothesis import given, settings
from hypothesis import strategies as st

from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.weights import Weigher, address_shares, choices
from steering.model.fleet import Cache, Fleet
from steering.model.network import Network
from steering.model.plan import CachePlan, FlowPlan
from steering.model.topology import Domain
from tests.dns.in_process import (
    VIDEO,
    ZONE,
    Desk,
    make_query,
    make_table,
    plan_of,
    scope_of,
    texts,
    with_fleet,
    world,
    write_config,
)

A, B, C, ORIGIN = "198.18.1.1", "198.18.2.1", "198.18.3.1", "203.0.113.10"
GA = "198.51.100.0/24"
BIG = f"*.big.{ZONE}"


def sample(desk, name, count=4000):
    """Many replies' addresses, read without dnspython, which would take most of the time."""
    query = make_query(name).to_wire()
    for _ in range(count):
        body = desk.exchange(query, "198.51.100.1")[len(query) :]
        yield [str(ip_address(address)) for (address,) in struct.iter_unpack("12x4s", body)]


@pytest.mark.parametrize("name", [VIDEO, f"one.{VIDEO}", f"list.{VIDEO}"])
def test_clients_follow_the_plan_whether_they_pick_evenly_or_take_the_first(make_desk, name):
    lists = list(sample(make_desk(plan_of({("ga", name): {"b": 3, "a": 12, "c": 1}})), name))
    even, first = Counter(), Counter()
    for addresses in lists:
        first[addresses[0]] += 1 / len(lists)
        for address in addresses:
            even[address] += 1 / len(addresses) / len(lists)
    assert even == pytest.approx({A: 12 / 16, B: 3 / 16, C: 1 / 16}, abs=0.02)
    assert first == pytest.approx({A: 12 / 16, B: 3 / 16, C: 1 / 16}, abs=0.02)


def test_each_style_has_its_own_shape(make_desk):
    names = VIDEO, f"one.{VIDEO}", f"list.{VIDEO}"
    desk = make_desk(plan_of({("ga", name): {"a": 3, "b": 1} for name in names}))
    shapes = [{tuple(sorted(addresses)) for addresses in sample(desk, name, 100)} for name in names]
    assert shapes == [{(A,), (A, B)}, {(A,), (B,)}, {(A, A, A, B)}]
    assert desk.ask(names[2]).answer[0].ttl == 7


def test_an_address_for_each_unit_gives_one_fixed_list_in_many_orders(make_desk):
    lists = list(sample(make_desk(plan_of({("ga", BIG): {"block": 16}})), f"x.big.{ZONE}", 200))
    block = sorted(map(str, ip_network("198.18.4.0/28")))
    assert all(sorted(addresses) == block for addresses in lists)
    assert len(set(map(tuple, lists))) > 100


def test_the_origins_addresses_are_listed_like_a_caches(make_desk):
    desk = make_desk(plan_of({("ga", VIDEO): {"a": 1, "origin": 1}}))
    assert sorted(desk.addresses(VIDEO, subnet=GA)) == [A, ORIGIN]
    assert sorted(desk.addresses(VIDEO, "AAAA", subnet=GA)) == ["2001:db8:1::1", "2001:db8:ff::10"]


def test_an_origin_host_is_answered_alone_with_its_share_as_the_probability(make_desk):
    desk = make_desk(plan_of({("ga", f"alias.{VIDEO}"): {"a": 3, "origin": 1}}))
    seen = Counter(tuple(desk.addresses(f"alias.{VIDEO}", subnet=GA)) for _ in range(400))
    assert seen == pytest.approx({(A,): 300, ("origin.example.net.",): 100}, abs=25)


@settings(max_examples=60)
@given(
    holders=st.lists(st.tuples(st.integers(1, 4), st.integers(1, 40)), min_size=2, max_size=4),
    style=st.sampled_from(["weighted", "repeated", "single"]),
)
def test_every_holder_gets_exactly_its_share_from_lists_of_at_most_16(holders, style):
    blocks = [[ip_address(f"10.0.{n}.{host}") for host in range(size)] for n, (_, size) in enumerate(holders)]
    caches = {str(n): Cache(str(n), tuple(block), 1) for n, block in enumerate(blocks[1:], 1)}
    network = Network.of({VIDEO: Domain(VIDEO, tuple(blocks[0]), answer=style)}, caches)
    planned = FlowPlan(1, {name: holders[int(name)][0] for name in caches}, holders[0][0])
    shares = address_shares(network, VIDEO, planned, 4)
    for block, (units, size) in zip(blocks, holders, strict=True):
        own = [shares[str(address)] for address in block if str(address) in shares]
        assert (len(own), sum(own)) == (min(units, size), pytest.approx(units / planned.total_units))
    targets, shape = Weigher(network, 4).spread(VIDEO, planned)
    for _, positions in choices(shape):
        listed = [targets[position] for position in positions]
        assert len(listed) <= 16 and (style == "repeated" or len(set(listed)) == len(listed))
    assert address_shares(network, VIDEO, planned, 6) == {}


def test_a_list_that_would_not_fit_is_cut_to_a_random_part_and_not_truncated(make_desk):
    desk = make_desk(plan_of({("default", BIG): {"block": 16}}))
    seen = set()
    for name in [f"{'x' * 60}.big.{ZONE}", f"to-big.{ZONE}"] * 10:
        reply = desk.ask(name, "AAAA", options=[dns.edns.GenericOption(10, bytes(8))], payload=512)
        assert 512 - 28 < len(desk.wire) <= 512 and not reply.flags & dns.flags.TC
        seen.update(texts(reply.answer[1:]))
    assert len(seen) == 16
    assert len(desk.addresses(f"{'x' * 60}.big.{ZONE}", "AAAA", use_edns=0)) == 16


def test_any_case_gets_the_same_answer_and_its_own_question_back(desk):
    reply = desk.ask("ViDeO.cdn.EXAMPLE.com", subnet=GA)
    assert (reply.question[0].name.to_text(), texts(reply.answer)) == ("ViDeO.cdn.EXAMPLE.com.", [A])
    assert desk.addresses(f"v4.{ZONE}") == ["198.18.5.1"]


def test_the_apex_and_wildcards_can_be_steered(desk):
    assert desk.addresses(ZONE, subnet=GA) == [A]
    assert ip_address(desk.addresses(f"x.y.big.{ZONE}")[0]) in ip_network("198.18.4.0/28")


@pytest.mark.parametrize("type_", ["AAAA", "HTTPS", "CNAME", "TXT"])
def test_a_flow_that_goes_wholly_to_a_host_name_gets_the_cname_for_every_type(make_desk, type_):
    name, cache = f"v4.{ZONE}", {"addresses": ["198.18.5.1"], "capacity": 1}
    plan = plan_of({("ga", name): {"origin": 16}, ("gb", name): {"old": 1, "origin": 15}})
    desk = make_desk(plan, domains={name: {"origin": "origin.example.net"}}, caches={"old": cache})
    reply = desk.ask(name, type_, subnet=GA)
    assert (texts(reply.answer), reply.authority, scope_of(reply)) == (["origin.example.net."], [], 24)
    for _ in range(20):  # A CNAME here would take the cache's share away for a TTL.
        reply = desk.ask(name, type_, subnet="10.79.55.0/24")
        assert (reply.answer, len(reply.authority), scope_of(reply)) == ([], 1, 0)
    assert not any(desk.table.flow_counts)


def test_without_a_plan_equal_caches_share_a_group_that_has_no_nearest(desk):
    assert sorted(desk.addresses(VIDEO)) == [A, B, C]


def test_a_flow_that_the_plan_gives_no_units_is_servfail(make_desk):
    reply = make_desk(plan_of({("ga", ZONE): {}})).ask(ZONE, subnet=GA)
    assert (reply.rcode(), reply.answer) == (SERVFAIL, [])


ONE = f"one.{VIDEO}"


@pytest.mark.parametrize(
    ("name", "plan", "expected"),
    [
        pytest.param(ONE, plan_of({("ga", ONE): {"new": 15, "c": 1}}), C, id="unknown cache"),
        pytest.param(ONE, plan_of({("ga", ONE): {"old": 15, "c": 1}}), C, id="cache without the domain"),
        pytest.param(ONE, plan_of({("ga", ONE): {"origin": 15, "c": 1}}), C, id="unknown origin"),
        pytest.param(ONE, plan_of({("ga", ONE): {"new": 16}}), A, id="nothing left"),
        pytest.param(ONE, plan_of({("new", ONE): {"c": 1}}, states={"a": "drained"}), B, id="unknown flow"),
        pytest.param(ONE, plan_of({}, caches=["c"]), C, id="nearer caches that the plan does not name"),
        pytest.param(VIDEO, plan_of({}, caches=[]), ORIGIN, id="the origin before an unnamed cache"),
        pytest.param(ONE, plan_of({}, states={"a": "drained"}, caches=["a"]), B, id="only unnamed caches"),
    ],
)
def test_a_plan_made_from_another_config_is_fitted_to_this_one(make_desk, name, plan, expected):
    assert {address for addresses in sample(make_desk(plan), name, 50) for address in addresses} == {expected}


def with_cache(plan, name, addresses=(), dead=()):
    """As a plan of format 2 tells of a cache."""
    known = {**plan.fleet.caches, name: Cache(name, tuple(map(ip_address, addresses)), 100)}
    caches = {**plan.caches, name: CachePlan("up", 100, 0, dead)}
    return replace(plan, caches=caches, fleet=Fleet(known, partial=True))


@pytest.mark.parametrize(("name", "expected"), [("new", "198.18.9.1"), ("c", C)])
def test_a_plan_of_format_2_supplies_only_the_addresses_that_the_config_lacks(make_desk, name, expected):
    plan = with_cache(plan_of({("ga", VIDEO): {name: 1}}), name, ("198.18.9.1", "2001:db8:9::1"))
    assert make_desk(plan).addresses(VIDEO, subnet=GA) == [expected]


@pytest.mark.parametrize("name", ["new", "c"])
def test_the_plans_fleet_decides_the_addresses_and_the_families(make_desk, name):
    fleet = {name: Cache(name, (ip_address("198.18.9.1"),), 100)}
    desk = make_desk(with_fleet(plan_of({("ga", VIDEO): {name: 1}}), fleet))
    assert [desk.addresses(VIDEO, kind, subnet=GA) for kind in ("A", "AAAA")] == [["198.18.9.1"], []]


def test_dead_addresses_leave_the_answers_but_never_empty_one(make_desk):
    name, plan = f"x.big.{ZONE}", plan_of({("ga", BIG): {"block": 16}, ("ga", VIDEO): {"a": 1}})
    first, *others = make_desk(plan).addresses(name, subnet=GA)
    desk = make_desk(with_cache(with_cache(plan, "block", dead=(first,)), "a", dead=(A,)))
    assert first not in desk.addresses(name, subnet=GA) and set(others) <= {*desk.addresses(name, subnet=GA)}
    assert desk.addresses(VIDEO, subnet=GA) == [B]
    alone = with_cache(
        plan_of({("ga", ONE): {"a": 1}}, states=dict.fromkeys("bc", "drained")), "a", dead=(A,)
    )
    assert make_desk(alone).addresses(ONE, subnet=GA) == [A]


@pytest.mark.parametrize("seed", range(5))
def test_work_kept_from_one_plan_does_not_leak_into_the_next(config, seed):
    chance, network = random.Random(seed), config.network
    builder, places, splits = AnswerBuilder(network), [*network.caches, "new", "origin"], {}
    held = builder.build(None)
    for _ in range(30):
        for flow in chance.sample(list(network.flows()), chance.choice([0, 1, 20])):
            splits[flow] = {
                place: chance.randint(1, 5) for place in chance.sample(places, chance.randint(1, 3))
            }
        plan = plan_of(splits, states={chance.choice("abc"): "drained"})
        plan = with_cache(plan, "new", (f"198.18.9.{chance.randint(1, 2)}", "2001:db8:9::1"))
        plan = with_cache(plan, "block", dead=("198.18.4.1", "198.18.4.2")[: chance.choice([0, 0, 1, 2])])
        # As a worker gets it.
        held, fresh = held.after(builder.build(plan).changes_since(held)), AnswerBuilder(network).build(plan)
        for cell in range(len(fresh.starts)):
            assert all(held.pick(cell, draw) == fresh.pick(cell, draw) for draw in (0, 2**31 + 9, 2**64 - 1))


def test_an_address_that_two_caches_share_is_listed_once_with_both_shares():
    shared, other = ip_address("10.0.0.1"), ip_address("10.0.0.2")
    caches = {"a": Cache("a", (shared,), 1), "b": Cache("b", (other,), 1), "c": Cache("c", (shared,), 1)}
    network, planned = Network.of({VIDEO: Domain(VIDEO)}, caches), FlowPlan(1, {"a": 1, "b": 1, "c": 2})
    assert address_shares(network, VIDEO, planned, 4) == {"10.0.0.1": 0.75, "10.0.0.2": 0.25}
    assert [len(choice.positions) for choice in choices(Weigher(network, 4).spread(VIDEO, planned)[1])] == [
        2,
        1,
    ]


@pytest.mark.parametrize("plan", [None, plan_of({}, caches=["a"])], ids=["no plan", "no demand"])
def test_a_flow_without_demand_gets_every_address_of_its_cache(tmp_path, path, plan):
    caches = {"a": {"addresses": ["192.0.2.1", "192.0.2.2"], "capacity": 1}}
    config = write_config(tmp_path, world(caches=caches, domains={VIDEO: {}}, groups={}))
    desk = Desk(make_table(config, plan), path)
    assert {tuple(sorted(desk.addresses(VIDEO))) for _ in range(20)} == {("192.0.2.1", "192.0.2.2")}
