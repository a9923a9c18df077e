import gzip
import json

import dns.flags
import dns.rcode
import pytest
from dns.rcode import NOERROR, NXDOMAIN, REFUSED

from steering.config.config import Config
from steering.model.network import Network
from tests.dns.in_process import VIDEO, ZONE, Desk, make_table, texts
from tests.support.needs import real_data
from tests.support.zones import parse_zone

SOA = f"ns1.{ZONE}. hostmaster.{ZONE}. 1 7200 1800 1209600 60"


@pytest.mark.parametrize(
    ("name", "type_", "expected"),
    [
        (ZONE, "SOA", [SOA]),
        (ZONE, "NS", [f"ns1.{ZONE}."]),
        (ZONE, "CAA", ['0 issue "ca.example"']),
        (VIDEO, "TXT", ['"beside a steered name"']),
        (f"_sip._udp.{ZONE}", "SRV", [f"1 2 5060 mail.{ZONE}."]),
        (f"svc.{ZONE}", "HTTPS", ['1 . alpn="h2"']),
        (f"odd.{ZONE}", "TYPE65280", ["\\# 3 010203"]),
        (f"x.y.wild.{ZONE}", "TXT", ['"any"']),
        (f"fixed.big.{ZONE}", "A", ["192.0.2.3"]),
        (f"one.{ZONE}", "A", [f"two.{ZONE}.", f"mail.{ZONE}.", "192.0.2.25"]),
        (f"one.{ZONE}", "CNAME", [f"two.{ZONE}."]),
        (f"loop1.{ZONE}", "A", [f"loop2.{ZONE}.", f"loop1.{ZONE}."]),
        (f"old.{ZONE}", "DNAME", [f"{ZONE}."]),
        (f"out.{ZONE}", "A", ["www.example.net."]),
        (f"sub.{ZONE}", "DS", ["1 13 2 " + "ab" * 32]),
    ],
)
def test_static_records_are_answered_with_authority(desk, name, type_, expected):
    reply = desk.ask(name, type_)
    assert (reply.rcode(), dns.flags.to_text(reply.flags), texts(reply.answer)) == (
        NOERROR,
        "QR AA",
        expected,
    )
    assert reply.answer[0].name.to_text() == f"{name}."


@pytest.mark.parametrize(
    ("name", "type_", "rcode"),
    [
        ("b", "A", NOERROR),
        ("big", "A", NOERROR),
        ("v4", "AAAA", NOERROR),
        ("v4", "HTTPS", NOERROR),
        ("v4", "CAA", NOERROR),
        ("x.big", "HTTPS", NOERROR),
        ("fixed.big", "AAAA", NOERROR),
        ("held.wild", "TXT", NOERROR),
        ("x.wild", "A", NOERROR),
        ("nothing", "A", NXDOMAIN),
        ("x.video", "A", NXDOMAIN),
        ("x.fixed.big", "A", NXDOMAIN),
        ("x.held.wild", "TXT", NXDOMAIN),
    ],
)
def test_a_negative_answer_has_the_soa_with_its_minimum_as_ttl(desk, name, type_, rcode):
    reply = desk.ask(f"{name}.{ZONE}", type_)
    assert (reply.rcode(), reply.answer, bool(reply.flags & dns.flags.AA)) == (rcode, [], True)
    assert [records.to_text() for records in reply.authority] == [f"{ZONE}. 60 IN SOA {SOA}"]


def test_a_cname_to_a_missing_name_is_nxdomain(desk):
    reply = desk.ask(f"dangling.{ZONE}")
    assert (reply.rcode(), texts(reply.answer), texts(reply.authority)) == (
        NXDOMAIN,
        [f"nothing.{ZONE}."],
        [SOA],
    )


@pytest.mark.parametrize(
    ("name", "type_"), [("sub", "NS"), ("x.y.sub", "A"), ("ns.sub", "A"), ("x.sub", "DS")]
)
def test_a_delegation_gets_a_referral_with_glue(desk, name, type_):
    reply = desk.ask(f"{name}.{ZONE}", type_)
    assert (reply.rcode(), dns.flags.to_text(reply.flags), reply.answer) == (NOERROR, "QR", [])
    assert sorted(texts(reply.authority)) == ["ns.example.net.", f"ns.sub.{ZONE}."]
    assert [records.to_text() for records in reply.additional] == [f"ns.sub.{ZONE}. 300 IN A 192.0.2.54"]


def test_a_dname_leads_to_a_steered_name(desk):
    reply = desk.ask(f"video.old.{ZONE}", subnet="198.51.100.0/24")
    assert [records.to_text() for records in reply.answer] == [
        f"old.{ZONE}. 300 IN DNAME {ZONE}.",
        f"video.old.{ZONE}. 300 IN CNAME {VIDEO}.",
        f"{VIDEO}. 20 IN A 198.18.1.1",
    ]


def test_a_mail_hosts_addresses_are_added(desk):
    assert texts(desk.ask(ZONE, "MX").additional) == ["192.0.2.25", "2001:db8::25"]


@pytest.mark.parametrize("name", ["example.com", "xcdn.example.com", ".", "video\\.cdn.example.com"])
def test_names_outside_every_zone_are_refused(desk, name):
    reply = desk.ask(name)
    assert (reply.rcode(), dns.flags.to_text(reply.flags)) == (REFUSED, "QR")


def test_the_closest_zone_answers_but_its_ds_comes_from_the_parent(make_desk):
    child = {"nameservers": {f"ns.sub.{ZONE}": ["192.0.2.99"]}}
    desk = make_desk(zones={ZONE: {"file": "static.zone"}, f"sub.{ZONE}": child})
    assert desk.addresses(f"ns.sub.{ZONE}") == ["192.0.2.99"]
    assert desk.addresses(f"sub.{ZONE}", "DS") == ["1 13 2 " + "ab" * 32]


@pytest.mark.slow
def test_every_case_on_which_four_servers_agree(config, path):
    def lines(section):
        return {line.lower() for records in section for line in records.to_text().splitlines()}

    failures, cases = [], 0
    with gzip.open(real_data("dns/ferret.jsonl.gz")) as file:
        for case in map(json.loads, file):
            zone = parse_zone("\n".join(case["zone"]), case["origin"], "ferret")
            served = Config(config.path, Network.of({}, {}), config.clients, [zone], config.state_dir)
            reply = Desk(make_table(served), path).ask(case["qname"], case["qtype"])
            compared = ["answer"] if case["answer"] else ["answer", "authority"]
            compared += [] if "AA" in case["flags"] else ["additional"]
            got = [dns.rcode.to_text(reply.rcode()), dns.flags.to_text(reply.flags).split()]
            got += [lines(getattr(reply, section)) for section in compared]
            if got != [case["rcode"], case["flags"], *({x.lower() for x in case[s]} for s in compared)]:
                failures.append((case, got))
            cases += 1
    assert (cases, len(failures), failures[:3]) == (3662, 0, [])
