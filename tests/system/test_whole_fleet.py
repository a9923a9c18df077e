"""Everything at once: rules, a shared uplink, mixed IPv6, learnt latency, a quota and a timed drain, in a
signed zone, through a surge and a takeover. Clients go by nothing but the answers that they have validated.
"""

import signal
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from ipaddress import ip_network
from itertools import product

import dns.dnssec
import dns.edns
import dns.message
import dns.name
import dns.query
import pytest

from steering.config.zones.signing_keys import generate_key
from tests.support.machine import wait_for
from tests.support.servers import Server

pytestmark = pytest.mark.slow

ZONE, INTERVAL_S, STEP_S, PERIOD_S = dns.name.from_text("cdn.example.com"), 0.5, 0.25, 20
POPULARITY = {"video.cdn.example.com": 0.7, "images.cdn.example.com": 0.25, "games.cdn.example.com": 0.05}
CALM = {"berlin": 1200, "paris": 400, "dublin": 300, "rome": 500, "partner": 200}
SURGE = CALM | {"berlin": 3400, "dublin": 1500, "partner": 700}
FAMILIES = {"A": 0.7, "AAAA": 0.3}
UPLINK, QUOTA_MBIT = 1200, 200 * PERIOD_S
DETOUR = ("paris", "lon-1")
"""The nearest cache by distance, but not by the network."""


def addresses(number, has_ipv6=True):
    return [f"192.0.2.{16 * number}/28", *[f"2001:db8:f{number}::/124"] * has_ipv6]


def networks(number):
    return [f"198.18.{number}.0/24", f"2001:db8:{number}::/48"]


ORIGIN = addresses(9)
CACHES = {
    "fra-1": {"addresses": addresses(1, False), "capacity": 1000, "site": "fra"},
    "fra-2": {"addresses": addresses(2, False), "capacity": 1000, "site": "fra"},
    "ams-1": {"addresses": addresses(3), "capacity": 3500, "location": [52.37, 4.90]},
    "lon-1": {"addresses": addresses(4), "capacity": 1000, "location": [51.51, -0.13]},
    "mil-1": {"addresses": addresses(5), "capacity": 1000, "location": [45.46, 9.19]}
    | {"quota": {"volume": f"{QUOTA_MBIT * 125}kB", "period": f"{PERIOD_S}s"}},
    "isp-1": {"addresses": addresses(6), "capacity": 500, "allow": ["partner"]},
}
GROUPS = {
    "berlin": {"networks": networks(1), "location": [52.52, 13.40]}
    | {"allow": ["fra", "ams-1"], "use_origin": False},
    "paris": {"networks": networks(2), "location": [48.86, 2.35]},
    "dublin": {"networks": networks(3), "location": [53.35, -6.26], "deny": ["fra"]},
    "rome": {"networks": networks(4), "location": [41.90, 12.50]},
    "partner": {"networks": networks(5), "location": [51.45, -2.59], "prefer": ["isp-1"]},
}
PUBLIC = {"fra-1", "fra-2", "ams-1", "lon-1", "mil-1", "origin"}
PERMITTED = {
    "berlin": {"fra-1", "fra-2", "ams-1"},
    "paris": PUBLIC,
    "dublin": PUBLIC - {"fra-1", "fra-2"},
    "rome": PUBLIC,
    "partner": PUBLIC | {"isp-1"},
}
OWNERS = {
    str(address): name
    for name, cache in (CACHES | {"origin": {"addresses": ORIGIN}}).items()
    for block in cache["addresses"]
    for address in ip_network(block)
}


class Traffic:
    """Every query must get a valid answer that keeps the rules, at the first try."""

    def __init__(self, node, controller):
        self.node, self.controller, self.demand = node, controller, CALM
        self.keys = {ZONE: self.ask(ZONE, "DNSKEY", "berlin")[0]}
        self.at, self.sent = time.time(), defaultdict(Counter)
        self.metered = Counter()
        """What mil-1 has sent in each period, in Mbit."""

    def ask(self, name, type_, group):
        subnet = dns.edns.ECSOption.from_text(GROUPS[group]["networks"][0])
        query = dns.message.make_query(name, type_, want_dnssec=True, options=[subnet])
        return dns.query.udp_with_fallback(query, "127.0.0.1", 10, self.node.dns_port)[0].answer

    def load(self, *caches, group=None):
        return sum(
            load for cache in caches for (own, *_), load in self.sent[cache].items() if group in (own, None)
        )

    def step(self):
        now = time.time()
        edge = max(self.at, now // PERIOD_S * PERIOD_S)
        self.metered[self.at // PERIOD_S] += self.load("mil-1") * (edge - self.at)
        self.metered[now // PERIOD_S] += self.load("mil-1") * (now - edge)
        for cache in CACHES:
            self.report(cache, now - self.at)
        self.at, self.sent = now, defaultdict(Counter)
        for group, domain, type_ in product(GROUPS, POPULARITY, FAMILIES):
            records, signatures = self.ask(domain, type_, group)
            dns.dnssec.validate(records, signatures, self.keys)
            load = self.demand[group] * POPULARITY[domain] * FAMILIES[type_]
            for record in records:
                cache = OWNERS[record.address]
                assert cache in PERMITTED[group], (group, cache)
                self.sent[cache][group, domain, type_] += load / len(records)

    def report(self, cache, window_s):
        flows = [
            {"domain": domain, "client": GROUPS[group]["networks"][type_ == "AAAA"], "load": load}
            | {"rtt_ms": 120 if (group, cache) == DETOUR else 30}
            for (group, domain, type_), load in self.sent[cache].items()
        ]
        load = self.load(cache)
        self.controller.report(cache, load, flows=flows, window_s=max(window_s, 0.01), bandwidth_mbps=load)

    def is_within_capacity(self):
        fits = all(self.load(name) <= cache["capacity"] for name, cache in CACHES.items())
        return fits and self.load("fra-1", "fra-2") <= UPLINK

    def run_until(self, condition, what, steps=1):
        """Until it has held for so many steps in a row."""
        held = 0

        def reached():
            nonlocal held
            if time.time() - self.at >= STEP_S:
                self.step()
                held = held + 1 if condition() else 0
            return held >= steps

        wait_for(reached, what)

    def settle(self, condition, what):
        self.run_until(lambda: self.is_within_capacity() and condition(), what, steps=12)


def test_no_rule_is_broken_no_answer_is_lost_and_load_settles_within_capacity(make_site, tmp_path, spawn):
    (key := tmp_path / "zone.key").write_bytes(generate_key(False))
    config = {
        "zones": {"cdn.example.com": {"nameservers": "ns1.example.net", "dnssec": {"keys": [str(key)]}}},
        "domains": {domain: {"origin": ORIGIN, "ttl": 1} for domain in POPULARITY},
        "sites": {"fra": {"location": [50.11, 8.68], "capacity": UPLINK}},
        "caches": CACHES,
        "groups": GROUPS,
        "allocation": {"interval": INTERVAL_S},
        "latency": {"explore": 0.05},
        "health": {"report_timeout": "10s", "slow_start": "2s"},
        "redis": Server(tmp_path / "redis", spawn).start().url,
    }
    sites = make_site(**config), make_site(**config)
    processes = {site: site.start("controller") for site in sites}
    sites[0].start("dns")
    traffic = Traffic(sites[0], sites[0])
    began = traffic.at

    def paris_avoids_the_detour():
        return traffic.load("lon-1", group="paris") <= 0.06 * CALM["paris"]

    traffic.step()
    assert not paris_avoids_the_detour()
    traffic.settle(
        lambda: (
            paris_avoids_the_detour()
            and traffic.load("origin") == 0
            and traffic.load("isp-1") == pytest.approx(CALM["partner"])
        ),
        "a calm fleet that has learnt of the detour",
    )

    traffic.demand = SURGE
    traffic.run_until(lambda: not traffic.is_within_capacity(), "the surge to overload a cache")
    traffic.settle(lambda: traffic.load("fra-1", "fra-2") > 0.75 * UPLINK, "the surge to be absorbed")

    # The drain is made under one leader, and started and ended by the other.
    leader, follower = sorted(sites, key=lambda site: -site.metrics()["steering_leader"])
    starts = datetime.now(UTC) + timedelta(seconds=3)
    drain = {"caches": ["fra-2"], "at": starts.isoformat(), "for_s": 15}
    leader.api.post("/v1/drains", json=drain).raise_for_status()
    traffic.controller = follower
    processes[leader].signal(signal.SIGKILL)
    traffic.run_until(lambda: traffic.load("fra-2") == 0, "the drain to start")
    assert datetime.now(UTC) > starts and follower.metrics()["steering_leader"] == 1
    traffic.settle(lambda: traffic.load("fra-2") == 0, "the fleet to do without fra-2")
    traffic.settle(lambda: traffic.load("fra-2") > 0, "the drain to end")
    assert datetime.now(UTC) > starts + timedelta(seconds=15)

    traffic.demand = CALM
    traffic.settle(lambda: traffic.load("origin") == 0 and paris_avoids_the_detour(), "calm to return")
    traffic.run_until(lambda: traffic.at // PERIOD_S > began // PERIOD_S + 2, "two whole periods")
    whole = [traffic.metered[n] for n in range(int(began // PERIOD_S) + 1, int(traffic.at // PERIOD_S))]
    assert all(0.5 <= used / QUOTA_MBIT <= 1.03 for used in whole), whole
