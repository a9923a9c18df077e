"""Resolvers answer from the NSEC records that they have cached (RFC 8198). None may deny what is there."""

from base64 import b64encode
from itertools import product

import dns.query
import pytest

from steering.store.embedded import EmbeddedServer
from steering.store.store import Store
from tests.dns.field.common import claim
from tests.dns.field.validators import CHILD, RESOLVERS, Hierarchy, ask, start_resolvers, verdict
from tests.dns.in_process import ZONE, make_query, plan_of, texts
from tests.dns.running import publish
from tests.dns.test_acme import SECRET, add, update
from tests.support.machine import wait_for

HIRED = f"v4.{ZONE}"


@pytest.fixture
def node(tmp_path, spawn):
    """It takes challenges, and resolvers may keep its denials for a minute."""
    claim()
    made = Hierarchy(tmp_path, spawn)
    node, config = made.child, made.child.config
    made.child_zone = made.child_zone.replace("1209600 2", "1209600 60").replace("$TTL 2", "$TTL 60")
    config["dns"]["acme"] = {"secret": b64encode(SECRET).decode()}
    config["domains"][f"V4.{ZONE}"]["origin"] = "origin.example.com"
    made.parent.zone += "origin AAAA 2001:db8::10\n"
    made.start()
    start_resolvers(tmp_path, spawn, made.anchor)
    with EmbeddedServer(node.state_dir):
        splits = {("ga", HIRED): {"origin": 1}, ("gb", HIRED): {"old": 1}, ("default", HIRED): {"old": 1}}
        publish(Store.open(None, node.state_dir), plan_of(splits, 2))
        wait_for(lambda: node.metrics(node.metrics_port)["steering_dns_plan_version"] == 2, "the plan")
        yield node


def set_challenge(name, *values):
    assert not dns.query.udp(update(("delete", name), *(add(v, name) for v in values)), CHILD, 30).rcode()
    wait_for(lambda: len(texts(dns.query.udp(make_query(name, "TXT"), CHILD, 30).answer)) == len(values))


def is_sent_to_the_hired_cdn():
    reply = ask("unbound", HIRED, "AAAA", subnet="198.51.100.0/24")
    return "2001:db8::10" in texts(reply.answer) and verdict(reply)[2]


def test_an_nsec_record_from_another_denial_does_not_hide_a_hired_cdns_ipv6(node):
    assert verdict(ask("unbound", f"v5.{ZONE}")) == ("NXDOMAIN", False, True)  # With the NSEC record of v4.
    assert is_sent_to_the_hired_cdn()


def test_the_denial_for_a_group_on_ipv4_caches_is_not_kept_for_other_groups(node):
    assert verdict(ask("unbound", HIRED, "AAAA", subnet="10.79.55.0/24")) == ("NOERROR", False, True)
    wait_for(is_sent_to_the_hired_cdn, timeout=10)  # Unbound keeps a TTL of 0 to the end of the second.


def test_hosts_below_a_wildcard_resolve_while_challenges_come_and_go(node):
    fresh = iter(range(10**6))

    def wrong_answers():
        hosts = [f"{label}{next(fresh)}{parent}" for label in "0az" for parent in ("", ".shop", ".eu.shop")]
        return [
            (resolver, host, type_, got)
            for resolver, host, type_ in product(RESOLVERS, ["shop", "eu.shop", *hosts], ["A", "TXT", "AAAA"])
            if (got := verdict(ask(resolver, f"{host}.big.{ZONE}", type_)))
            != ("NOERROR", type_ != "TXT", True)
        ]

    names = [f"_acme-challenge{parent}.big.{ZONE}." for parent in (".shop", ".eu.shop", "")]
    for name in names:
        for values in (["token"], []):
            assert wrong_answers() == []
            set_challenge(name, *values)
            for resolver in RESOLVERS:
                while values and not ask(resolver, name, "TXT").answer:
                    assert wrong_answers() == []
                assert verdict(ask(resolver, name, "AAAA"))[::2] == ("NOERROR", True)
            assert wrong_answers() == []


@pytest.mark.parametrize("parent", ["", ".video", ".shop.big", ".new.deep"])
def test_a_new_challenge_is_seen_within_seconds_after_viewers_queries(node, parent):
    name = f"_acme-challenge{parent}.{ZONE}."
    viewed = ["video", "0.video", "x.big", "shop.big", "x.shop.big", "0", "deep", "def"]
    for resolver, label, type_ in product(RESOLVERS, viewed, ["A", "HTTPS"]):
        assert verdict(ask(resolver, f"{label}.{ZONE}", type_))[2]
        assert verdict(ask(resolver, ZONE, "HTTPS"))[2]
    set_challenge(name, "token")
    for resolver in RESOLVERS:
        wait_for(lambda r=resolver: '"token"' in texts(ask(r, name, "TXT").answer), resolver, 20)
