"""What a node answers for host names, and for caches that only the plan tells it of."""

from collections import Counter
from dataclasses import replace

import dns.rdatatype
import pytest

from steering.dns.table.builder import AnswerBuilder
from steering.model.plan import CachePlan
from tests.dns.in_process import ZONE, Desk, make_table, plan_of, texts, world, write_config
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


def planned(units, domain=SITE, **caches):
    plan = plan_of({("default", domain): units}, caches=CACHES)
    return replace(plan, caches={**plan.caches, **caches})


def member(*addresses, **more):
    return CachePlan("up", 100, 0, addresses, shapes_answers=True, **more)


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
    plan = planned({"new": 1}, OTHER, new=member(host="new.example"))
    desk = Desk(make_table(configured(tmp_path, {"own": CACHES["own"]}), plan), path)
    assert [desk.addresses(OTHER, type_) for type_ in ("A", "AAAA", "TXT")] == [["new.example."]] * 3


@pytest.mark.parametrize(("caches", "name"), [({}, "new"), (PODS, "pods")])
def test_addresses_from_the_plan_decide_the_families(tmp_path, caches, name):
    config = configured(tmp_path, caches)
    for addresses, ipv6 in ((["198.18.9.1"], []), (["198.18.9.1", "2001:db8::9"], ["2001:db8::9"])):
        desk = Desk(make_table(config, planned({name: 1}, OTHER, **{name: member(*addresses)})), "python")
        assert (desk.addresses(OTHER), desk.addresses(OTHER, "AAAA")) == (["198.18.9.1"], ipv6)


def test_a_builder_that_has_seen_other_fleets_answers_as_a_new_one(tmp_path):
    network = configured(tmp_path, PODS).network
    builder, both = AnswerBuilder(network), {("default", name): {"new": 1} for name in (SITE, OTHER)}
    for new in (
        member("198.18.9.1", "2001:db8::9"),
        member("198.18.9.2", "2001:db8::9"),
        member("198.18.9.2", domains=(SITE,)),
        member("198.18.9.2", domains=(OTHER,)),
        member(host="new.example"),
        None,
    ):
        plan = replace(plan_of(both), caches={"new": new} if new else {})
        old, fresh = builder.build(plan), AnswerBuilder(network).build(plan)
        assert [old.pick(slot, 0) for slot in range(4)] == [fresh.pick(slot, 0) for slot in range(4)]


@pytest.mark.parametrize("signed", [False, True])
def test_both_paths_give_the_same_bytes(tmp_path, signed):
    zones = {ZONE: {"file": "static.zone"} | (write_keys(tmp_path, "a.key") if signed else {})}
    splits = {SITE: {"hired": 3, "also": 1, "origin": 1}, OTHER: {"own": 2, "also": 1, "origin": 1}}
    plan = plan_of({("default", name): units for name, units in splits.items()}, caches=CACHES)
    table = make_table(configured(tmp_path, zones=zones), plan)
    assert compare(table, packets(1000, 1, names=[SITE, OTHER]))[1] > 100
