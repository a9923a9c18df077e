"""Sites, rules and mixed IPv6 through the running service and its commands."""

import json
from collections import Counter

import dns.edns
import dns.message
import dns.query
import dns.rcode
import pytest
from pytest import approx

from tests.support.machine import wait_for
from tests.support.site import ORIGIN, SUBNETS, VIDEO, small_config

pytestmark = pytest.mark.slow

SITES = {
    "fra": {"location": [50.11, 8.68], "capacity": 1500},
    "lon": {"location": [51.51, -0.13], "deny": ["eu"]},
}
CACHES = {
    "fra-1": {"addresses": ["192.0.2.10"], "capacity": 1000, "site": "fra"},
    "fra-2": {"addresses": ["192.0.2.11"], "capacity": 1000, "site": "fra"},
    "lon-1": {"addresses": ["192.0.2.20"], "capacity": 1000, "site": "lon"},
}


def start_with_rules(make_site):
    groups = small_config()["groups"]
    groups["berlin"] |= {"tags": ["eu"], "use_origin": False}
    groups["dublin"] |= {"prefer": ["fra-2", "lon"]}
    site = make_site(sites=SITES, caches=CACHES, groups=groups)
    site.start()
    return site


def line_of(site, key):
    return next(
        n for n, line in enumerate(site.path.read_text().splitlines(), 1) if line.strip() == f"{key}:"
    )


def test_a_site_is_drained_as_one_and_a_group_left_with_nothing_gets_servfail(make_site):
    site = start_with_rules(make_site)
    refused = site.run("drain", "--site", "fra")
    assert refused.returncode == 1 and "would leave group berlin with no cache" in refused.stderr
    assert "did you mean 'fra'" in site.run("drain", "--site", "frra").stderr
    assert site.run("drain").returncode == 2

    assert "Site fra is drained" in site.run("drain", "--site", "fra", "--force").stdout
    wait_for(lambda: site.query("berlin").rcode() == dns.rcode.SERVFAIL, "the drain")
    assert set(site.answer("dublin")) == {"lon-1"}
    assert any("group berlin" in alert["text"] for alert in site.get("/v1/overview")["alerts"])
    site.run("cache", "add", "fra-3", "--site", "fra", "--address", "192.0.2.12", "--capacity", "1")
    assert site.get("/v1/caches/fra-3")["state"] == "drained"
    assert "stays out with its site" in site.run("restore", "fra-1").stdout
    assert site.metrics()['steering_site_state{site="fra",state="drained"}'] == 1

    site.run("drain", "fra-2")
    assert "1 of its 3 caches up" in site.run("restore", "--site", "fra").stdout
    wait_for(lambda: set(site.answer("berlin")) == {"fra-1"}, "the restore")


def test_explain_status_what_if_and_the_metrics_show_sites_rules_and_missed_preferences(make_site):
    site = start_with_rules(make_site)
    reasons = {
        c["cache"]: c["reason"] for c in site.get("/v1/explain", domain=VIDEO, group="berlin")["candidates"]
    }
    assert (
        reasons["lon-1"]
        == f"named by the deny of site lon (steering.yaml:{line_of(site, 'deny')}: sites.lon.deny)"
    )
    text = " ".join(site.run("explain", VIDEO, "--group", "dublin").stdout.split())
    assert f"chosen: preference 1 (steering.yaml:{line_of(site, 'prefer')}: groups.dublin.prefer)" in text
    assert "only preference 2" in text and "not among the preferences" in text

    def planned():
        site.report("fra-2", 400, flows=[{"domain": VIDEO, "group": "dublin", "load": 400}])
        return site.get("/v1/sites")["sites"]["fra"]["planned_load"] == approx(400, rel=0.05)

    wait_for(planned, "the demand")
    status = " ".join(site.run("status").stdout.split())
    assert "0.0% misses its first preference" in status and "fra up 2 of 2 1,500 400 400" in status
    metrics = site.metrics()
    assert (metrics["steering_plan_missed_preference_ratio"], metrics['steering_site_limit{site="fra"}']) == (
        0,
        1350,
    )

    tried = json.loads(site.run("what-if", "--drain", "fra", "--json").stdout)
    assert (tried["sites"]["fra"]["after"]["state"], tried["after"]["missed_preference_share"]) == (
        "drained",
        1,
    )
    assert "group berlin" in tried["notes"][0]
    losses = json.loads(site.run("what-if", "--each-site", "--json").stdout)["losses"]
    assert [(loss["site"], round(loss["load"])) for loss in losses] == [("fra", 400), ("lon", 0)]
    assert "the loss of any one site" in site.run("what-if", "--each-site").stdout
    same = json.loads(site.run("what-if", "--try-config", site.path, "--json").stdout)
    assert (same["moved_share"], same["after"]) == (0, same["before"])


def test_with_two_in_five_clients_on_ipv6_and_none_at_the_nearest_cache_load_settles_within_capacity(
    make_site,
):
    config, ipv6 = small_config(), {"berlin": "2001:db8:1::/48", "dublin": "2001:db8:2::/48"}
    caches, demand = config["caches"], {"berlin": 2800, "dublin": 900}
    caches["fra-1"]["capacity"] = 4000
    for name in ("lon-1", "mil-1"):
        caches[name]["addresses"].append(f"2001:db8:f::{caches[name]['addresses'][0][-2:]}")
    for group, network in ipv6.items():
        config["groups"][group]["networks"].append(network)
    site = make_site(caches=caches, groups=config["groups"], domains={VIDEO: {"origin": [ORIGIN], "ttl": 1}})
    site.start()
    owners, busiest = {address: name for name, cache in caches.items() for address in cache["addresses"]}, []

    def settled(asks=40):
        sent = {name: Counter() for name in [*caches, "origin"]}
        for group, load in demand.items():
            for type_, client, part in (("A", f"{SUBNETS[group]}/24", 0.6), ("AAAA", ipv6[group], 0.4)):
                query = dns.message.make_query(VIDEO, type_, options=[dns.edns.ECSOption(SUBNETS[group], 24)])
                for _ in range(asks):
                    (answer,) = dns.query.udp(query, "127.0.0.1", port=site.dns_port, timeout=30).answer
                    for record in answer:
                        sent[owners.get(record.address, "origin")][client] += load * part / asks / len(answer)
        for name in caches:
            flows = [{"domain": VIDEO, "client": client, "load": load} for client, load in sent[name].items()]
            site.report(name, sent[name].total(), flows=flows)
        busiest.append(
            max(sent["origin"].total(), *(sent[n].total() / c["capacity"] for n, c in caches.items()))
        )
        site.wait_for_plans()
        return len(busiest) >= 10 and max(busiest[-10:]) <= 1

    wait_for(settled, "ten plans in a row within capacity, with nothing at the origin", timeout=120)
    assert busiest[0] > 1
    explained = site.get("/v1/explain", domain=VIDEO, group="berlin")
    assert {c["cache"]: c["ipv6_share"] for c in explained["candidates"]}["fra-1"] == 0
    assert any("planned apart" in note for note in explained["notes"])
