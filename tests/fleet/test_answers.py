"""What a node answers for host names, and for caches that only the plan tells it of."""

from collections import Counter
from ipaddress import ip_address

import dns.rdatatype
import pytest

from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.contents import Table
from steering.model.fleet import Cache
from tests.dns.in_process import ZONE, Desk, make_table, plan_of, texts, with_fleet, world, write_config
from tests.dns.packets import packets
from tests.dns.test_compiled import compare
from tests.dns.worlds import write_keys

SITE, OTHER = f"site.{ZONE}", f"other.{ZONE}"
CACHES = {
    "own": {"addresses": ["198.18.1.1"], "capacity": 100},
    "hired": {"host": "one.example", "capacity": 100, "price": 1},
    "also": {"host": "cdn2", "capacity": 100, "price": 2},
}
PODS = {"pods": {"addresses_from": "pods.example", "capacity": 100}}
paths = pytest.mark.parametrize("path", ["python", "compiled"])


def configured(folder, caches=CACHES, **keys):
    domains = {SITE: {"origin": "origin.example"}, OTHER: {"origin": ["203.0.113.10", "2001:db8::10"]}}
    return write_config(folder, world(domains=domains, caches=caches, groups={}, **keys))


def planned(units, domain=SITE):
    return plan_of({("default", domain): units}, caches=CACHES)


def on_member(*addresses, name="new", **more):
    """A plan that sends both domains to its only cache."""
    cache = Cache(name, tuple(map(ip_address, addresses)), 100, **more)
    return with_fleet(plan_of({("default", domain): {name: 1} for domain in (SITE, OTHER)}), {name: cache})


@paths
@pytest.mark.parametrize("units", [{"hired": 1}, {"hired": 1, "also": 1}, {"also": 3, "origin": 1}])
def test_a_flow_on_host_names_gets_a_cname_for_every_type(tmp_path, path, units):
    desk = Desk(make_table(configured(tmp_path), planned(units)), path)
    hosts = {CACHES.get(name, {"host": "origin.example"})["host"] + "." for name in units}
    for type_ in ("A", "AAAA", "HTTPS", "TXT", "CNAME", "ANY"):
        answers = [desk.ask(SITE, type_).answer for _ in range(30)]
        assert {records.rdtype for answer in answers for records in answer} == {dns.rdatatype.CNAME}
        assert {tuple(texts(answer)) for answer in answers} == {(host,) for host in hosts}


@paths
def test_a_cname_never_shares_an_answer_and_is_drawn_by_its_units(tmp_path, path):
    desk = Desk(make_table(configured(tmp_path), planned({"own": 8, "hired": 6, "also": 2})), path)
    drawn = Counter(" ".join(desk.addresses(SITE)) for _ in range(800))
    assert drawn == pytest.approx({"198.18.1.1": 400, "one.example.": 300, "cdn2.": 100}, abs=45)
    assert desk.addresses(SITE, "TXT") == []


def test_without_a_plan_a_node_uses_no_priced_cache_and_none_without_addresses(tmp_path):
    desk = Desk(make_table(configured(tmp_path, CACHES | PODS)), "python")
    assert {address for _ in range(30) for address in desk.addresses(SITE)} == {"198.18.1.1"}


@paths
def test_a_host_name_that_only_the_plan_has_is_a_cname_for_every_type(tmp_path, path):
    plan = on_member(host="new.example")
    desk = Desk(make_table(configured(tmp_path, {"own": CACHES["own"]}), plan), path)
    assert [desk.addresses(OTHER, type_) for type_ in ("A", "AAAA", "TXT")] == [["new.example."]] * 3


@pytest.mark.parametrize(("caches", "name"), [({}, "new"), (PODS, "pods")])
def test_addresses_from_the_plan_decide_the_families(tmp_path, caches, name):
    config = configured(tmp_path, caches)
    for addresses, ipv6 in ((["198.18.9.1"], []), (["198.18.9.1", "2001:db8::9"], ["2001:db8::9"])):
        desk = Desk(make_table(config, on_member(*addresses, name=name)), "python")
        assert (desk.addresses(OTHER), desk.addresses(OTHER, "AAAA")) == (["198.18.9.1"], ipv6)


def test_a_builder_that_has_seen_other_fleets_answers_as_a_new_one(tmp_path):
    network = configured(tmp_path, PODS).network
    builder = AnswerBuilder(network)
    for plan in (
        on_member("198.18.9.1", "2001:db8::9"),
        on_member("198.18.9.2", "2001:db8::9"),
        on_member("198.18.9.2", domains=frozenset({SITE})),
        on_member("198.18.9.2", domains=frozenset({OTHER})),
        on_member(host="new.example"),
        with_fleet(on_member(), {}),
        None,
    ):
        old, fresh = builder.build(plan), AnswerBuilder(network).build(plan)
        assert [old.pick(cell, 0) for cell in range(4)] == [fresh.pick(cell, 0) for cell in range(4)]


@paths
def test_one_signed_setup_serves_every_fleet(tmp_path, path):
    config = configured(tmp_path, PODS, zones={ZONE: {"file": "static.zone"} | write_keys(tmp_path, "a.key")})
    setup, builder = make_table(config).setup, AnswerBuilder(config.network)
    for plan, expected in (
        (on_member("198.18.9.1"), {"A": ["198.18.9.1"], "AAAA": [], "ANY": ["198.18.9.1"], "TXT": []}),
        (on_member("2001:db8::9"), {"A": [], "AAAA": ["2001:db8::9"], "ANY": ["2001:db8::9"], "TXT": []}),
        (on_member(host="new.example"), {kind: ["new.example."] for kind in ("A", "AAAA", "ANY", "TXT")}),
    ):
        desk = Desk(Table.fresh(setup, builder.build(plan)), path)
        assert {kind: desk.addresses(OTHER, kind) for kind in expected} == expected
        for kind in (kind for kind in expected if not expected[kind]):
            proof = desk.ask(OTHER, kind, want_dnssec=True).authority
            (nsec,) = (records[0].to_text() for records in proof if records.rdtype == dns.rdatatype.NSEC)
            assert set(nsec.split()[1:]) == {"A", "AAAA", "RRSIG", "NSEC"} - {kind}


def test_a_domain_that_only_the_node_has_yet_is_served_as_its_config_says(tmp_path):
    listed = {"own": CACHES["own"] | {"domains": [SITE, OTHER]}}
    cache = Cache("own", (ip_address("198.18.9.1"),), 100, domains=frozenset({SITE}))
    plan = with_fleet(plan_of({("default", SITE): {"own": 1}}), {"own": cache})
    desk = Desk(make_table(configured(tmp_path, listed), plan), "python")
    assert [desk.addresses(name) for name in (SITE, OTHER)] == [["198.18.9.1"]] * 2


def test_a_cache_that_served_all_domains_does_not_get_one_that_the_nodes_config_keeps_from_it(tmp_path):
    listed = {
        "own": CACHES["own"] | {"domains": [SITE]},
        "six": {"addresses": ["2001:db8::9"], "capacity": 1, "domains": [OTHER]},
    }
    plan = with_fleet(
        plan_of({("default", SITE): {"own": 1}}), {"own": Cache("own", (ip_address("198.18.1.1"),), 100)}
    )
    answers = Desk(make_table(configured(tmp_path, listed), plan), "python").addresses
    assert (answers(SITE), answers(OTHER), answers(OTHER, "AAAA")) == (["198.18.1.1"], [], ["2001:db8::10"])


@pytest.mark.parametrize("signed", [False, True])
def test_both_paths_give_the_same_bytes(tmp_path, signed):
    zones = {ZONE: {"file": "static.zone"} | (write_keys(tmp_path, "a.key") if signed else {})}
    splits = {SITE: {"hired": 3, "also": 1, "origin": 1}, OTHER: {"own": 2, "also": 1, "origin": 1}}
    plan = plan_of({("default", name): units for name, units in splits.items()}, caches=CACHES)
    table = make_table(configured(tmp_path, zones=zones), plan)
    assert compare(table, packets(1000, 1, names=[SITE, OTHER]))[1] > 100
