"""Explanations are checked against what the DNS node really answers."""

import json
from collections import Counter
from ipaddress import ip_network

import dns.edns
import dns.message
import dns.query
import pytest
import yaml

from controller.allocation.planner import make_plan
from controller.status.explanation import Asker, Explainer
from steering.config.load import load_config
from steering.model.conditions import Conditions
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import VIDEO, Site, small_config

LIVE = "*.live.cdn.example.com"
ZONE = """\
$TTL 300
@ SOA ns1 hostmaster 1 7200 900 86400 60
@ NS ns1
ns1 A 192.0.2.53
watch CNAME video
static.live A 192.0.2.99
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Every group has a cache of its own. Queries come from 127.0.0.1, which is in rome."""
    folder = tmp_path_factory.mktemp("explain")
    (folder / "static.zone").write_text(ZONE)
    config = small_config(
        zones={"cdn.example.com": {"file": "static.zone"}},
        health={"report_timeout": "1h"},
        allocation={"interval": "500ms", "policy": "closest"},
    )
    config["domains"][LIVE] = {"origin": "origin.example.net"}
    for index, cache in enumerate(config["caches"].values(), 1):
        cache["addresses"].append(f"2001:db8:ffff::{index}")
    config["groups"]["berlin"]["networks"] += ["10.79.0.0/16", "2001:db8:1::/48"]
    config["groups"]["dublin"]["networks"] += ["10.79.55.0/24", "198.18.3.128/25"]
    config["groups"]["rome"]["networks"] += ["127.0.0.0/8"]
    with spawning(folder) as spawn:
        site = Site(folder, spawn, config)
        site.start()
        wait_for(lambda: site.metrics().get("steering_dns_plan_version"), "the node to have a plan")
        yield site


def ask_dns(site, name, subnet, type_="A"):
    network = ip_network(subnet)
    option = dns.edns.ECSOption(str(network.network_address), network.prefixlen)
    query = dns.message.make_query(name, type_, use_edns=0, options=[option])
    reply = dns.query.udp(query, "127.0.0.1", port=site.dns_port, timeout=10, one_rr_per_rrset=True)
    records = [r[0].to_text() for r in reply.answer if r.rdtype == reply.question[0].rdtype]
    return Counter(records), reply.options[0].scopelen


@pytest.mark.parametrize(
    ("subnet", "group", "rule"),
    [
        ("198.51.100.0/24", "berlin", "network 198.51.100.0/24"),
        ("10.79.6.0/24", "berlin", "network 10.79.0.0/16"),
        ("10.79.55.0/24", "dublin", "network 10.79.55.0/24"),
        ("10.79.0.0/16", "berlin", "network 10.79.0.0/16"),
        ("2001:db8:1:200::/56", "berlin", "network 2001:db8:1::/48"),
        ("::ffff:198.18.2.0/120", "dublin", "network 198.18.2.0/24"),
        ("203.0.113.0/24", "default", "no rule matches"),
        ("192.168.1.0/24", "rome", "by the resolver's address: network 127.0.0.0/8"),
        ("0.0.0.0/0", "rome", "by the resolver's address: network 127.0.0.0/8"),
    ],
)
def test_the_addresses_shares_and_scope_are_those_that_dns_gives(site, subnet, group, rule):
    explained = site.get("/v1/explain", domain=VIDEO, client=subnet, resolver="127.0.0.1")
    answer, scope = ask_dns(site, VIDEO, subnet)
    assert (explained["group"], explained["rule"], explained["scope"]) == (group, rule, scope)
    shares = {entry["address"]: entry["share"] for entry in explained["addresses"] if entry["type"] == "A"}
    assert shares == pytest.approx({address: count / answer.total() for address, count in answer.items()})


def test_the_scope_is_the_widest_prefix_that_holds_one_group(site):
    explained = site.get("/v1/explain", domain=VIDEO, client="10.79.6.1")
    assert (explained["scope"], explained["scope_network"]) == (19, "10.79.0.0/19")


def test_a_client_in_a_network_narrower_than_resolvers_send_is_warned(site):
    explained = site.get("/v1/explain", domain=VIDEO, client="198.18.3.200")
    assert (explained["group"], explained["scope"]) == ("dublin", 25)
    assert explained["notes"][0] == "Most resolvers send only 198.18.3.0/24, which gets the answer of rome."


def test_a_private_client_without_a_resolver_is_told_that_the_resolver_decides(site):
    explained = site.get("/v1/explain", domain=VIDEO, client="192.168.1.1")
    assert explained["group"] == "default"
    assert "goes by the resolver's address" in explained["notes"][0]


def test_a_wildcard_answers_both_families_and_a_domain_with_an_ipv4_origin_plans_them_apart(site):
    explained = site.get("/v1/explain", domain="A.b.Live.cdn.example.com.", client="198.51.100.7")
    listed = {entry["type"]: (entry["address"], entry["cache"]) for entry in explained["addresses"]}
    assert explained["domain"] == LIVE
    assert listed == {"A": ("192.0.2.10", "fra-1"), "AAAA": ("2001:db8:ffff::1", "fra-1")}
    assert ask_dns(site, "a.b.live.cdn.example.com", "198.51.100.0/24", "AAAA")[0] == {"2001:db8:ffff::1": 1}
    assert "planned apart" in site.get("/v1/explain", domain=VIDEO, group="berlin")["notes"][-1]


def test_an_alias_is_followed_and_a_static_name_under_a_wildcard_is_not_steered(site):
    assert site.get("/v1/explain", domain="watch.cdn.example.com", group="rome")["domain"] == VIDEO
    reply = site.api.get("/v1/explain", params={"domain": "static.live.cdn.example.com", "group": "rome"})
    assert (reply.status_code, "is not steered" in reply.text) == (404, True)
    assert ask_dns(site, "static.live.cdn.example.com", "198.51.100.0/24")[0] == {"192.0.2.99": 1}


@pytest.mark.parametrize(
    ("params", "status", "words"),
    [
        ({"client": "300.1.2.3"}, 422, "client: must be an address or a subnet, got '300.1.2.3'"),
        ({"resolver": "10.0.0.0/8"}, 422, "resolver: must be an address"),
        ({}, 422, "give `client`"),
        ({"client": "10.0.0.1", "group": "rome"}, 422, "`group` alone"),
        ({"group": "berln"}, 404, "did you mean 'berlin'"),
        ({"group": "rome", "domain": "vidoe.cdn.example.com"}, 404, f"did you mean '{VIDEO}'"),
        ({"group": "rome", "domain": "a..b"}, 422, "domain: must be a host name"),
        ({"group": "rome", "domain": "x" * 64 + ".live.cdn.example.com"}, 422, "domain: must be a host name"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(site, params, status, words):
    reply = site.api.get("/v1/explain", params={"domain": VIDEO} | params)
    assert reply.status_code == status
    assert words in reply.json()["detail"]


def test_the_command_says_why_each_cache_was_or_was_not_chosen(site):
    site.api.put("/v1/caches/fra-1/drain").raise_for_status()
    try:
        wait_for(lambda: site.states()["fra-1"] == "drained")
        explained = json.loads(site.run("explain", VIDEO, "--client", "198.51.100.7", "--json").stdout)
        text = site.run("explain", VIDEO, "--client", "198.51.100.7").stdout
    finally:
        site.api.delete("/v1/caches/fra-1/drain")
        wait_for(lambda: site.answer("berlin") == {"fra-1": 1})
    assert explained["group"] == "berlin"
    reasons = [(c["cache"], c["share"], c["reason"]) for c in explained["candidates"]]
    assert reasons == [
        ("fra-1", 0, "drained"),
        ("mil-1", 1, "the nearest available"),
        ("lon-1", 0, "farther"),
    ]
    for words in ("berlin (network 198.51.100.0/24)", "192.0.2.30", "chosen: the nearest available"):
        assert words in text


def test_an_idle_flow_that_reaches_no_cache_is_said_to_go_to_the_origin(tmp_path):
    raw = small_config()
    for cache in raw["caches"].values():
        cache["radius_km"] = 1
    (tmp_path / "steering.yaml").write_text(yaml.safe_dump(raw))
    config = load_config(tmp_path / "steering.yaml", {})
    plan = make_plan(config.network, config.allocation, Conditions(), None)
    explained = Explainer(config).explain(config.network, Conditions(), plan, VIDEO, Asker("berlin"))
    assert explained.origin_share == 1
    assert explained.notes[0].endswith("so it goes to the origin.")


def test_without_a_controller_the_command_fails_in_one_line(make_site):
    result = make_site().run("explain", VIDEO, "--group", "berlin")
    assert result.returncode == 1
    assert result.stderr.startswith("cannot reach the controller") and result.stderr.count("\n") == 1
