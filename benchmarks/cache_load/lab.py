"""The real programs of one run: the DNS server, and resolvers in front of it.

They run in a network namespace that has only loopback, so fixed ports are free and no resolver can reach the
root servers. Nothing connects to the caches' addresses.
"""

import json
import math
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import dns.exception
import dns.message
import dns.query
import httpx

from benchmarks.cache_load.fixed_weights import calm_split, listing_odds
from benchmarks.cache_load.scenario_network import DOMAINS, Network
from benchmarks.cache_load.scenarios import Scenario
from tests.support.processes import STEERING

ZONE = "cdn.example.com"
ORIGIN_ADDRESS = "203.0.113.10"
DNS_PORT, API_PORT, FIRST_RESOLVER_PORT = 5300, 8053, 5400
START_TIMEOUT_S = 120
PACKAGES = {
    "unshare": "util-linux",
    "ip": "iproute2",
    "unbound": "unbound",
    "named": "bind9",
    "gdnsd": "gdnsd",
}
"""The Debian package of each program."""


def program(name: str) -> str:
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    if path is None:
        raise SystemExit(f"needs {name}: install the Debian package {PACKAGES[name]}")
    return path


def wildcard(domain: str) -> str:
    return f"*.{domain}.{ZONE}"


class Lab:
    def __init__(self, scenario: Scenario, network: Network, folder: Path, spawn: Callable[..., Any]) -> None:
        self._scenario, self._network, self._folder, self._spawn = scenario, network, folder, spawn
        self._ports = count(FIRST_RESOLVER_PORT)
        self._sources = {group: f"127.2.{n}.1" for n, group in enumerate(network.groups)}
        self.addresses = {
            cache: [f"198.18.{n}.{host + 1}" for host in range(scenario.addresses)]
            for n, cache in enumerate(network.caches)
        }
        self.api = httpx.Client(base_url=f"http://127.0.0.1:{API_PORT}", trust_env=False, timeout=30)

    def start_server(self) -> None:
        if self._scenario.server == "gdnsd":
            self._start_gdnsd()
        else:
            self._start_steering()

    def start_resolver(self, group: str, min_ttls: int = 0) -> int:
        """Returns its port. The server knows the group by the address from which the resolver asks."""
        port, source, min_ttl_s = next(self._ports), self._sources[group], min_ttls * self._scenario.ttl_s
        if self._scenario.resolver == "unbound":
            options, config = ["-d"], _unbound_config(port, source, min_ttl_s, self._scenario.ttl_s)
        else:
            options, config = ["-g", "-n", "1"], _bind_config(port, source, min_ttl_s)
        path = self._write(f"resolver-{port}.conf", config)
        self._start([program(self._scenario.resolver), *options, "-c", path], lambda: _answers(port))
        return port

    def _start_steering(self) -> None:
        scenario, network = self._scenario, self._network
        domain = {"origin": [ORIGIN_ADDRESS], "ttl": scenario.ttl_s, "answer": scenario.answer}
        config = {
            "zones": {ZONE: {"nameservers": {f"ns1.{ZONE}": ["127.0.0.1"]}}},
            "domains": {wildcard(name): domain for name in DOMAINS},
            "caches": {
                name: {
                    "addresses": self.addresses[name],
                    "capacity": cache.capacity,
                    "location": cache.location,
                }
                for name, cache in network.caches.items()
            },
            "groups": {
                name: {"networks": [self._sources[name]], "location": group.location}
                for name, group in network.groups.items()
            },
            "allocation": {"interval": scenario.interval_s},
            "health": {"report_timeout": 3 * scenario.interval_s},
            "dns": {"listen": [f"127.0.0.1:{DNS_PORT}"]},
            "api": {"listen": f"127.0.0.1:{API_PORT}"},
        }
        path = self._write("steering.yaml", json.dumps(config))
        self._start(
            [*STEERING, "up", "-c", path], lambda: self.api.get("/readyz").is_success and _answers(DNS_PORT)
        )

    def _start_gdnsd(self) -> None:
        """Each group asks for names of its own, which stands in for a perfect GeoIP map."""
        lists = self._scenario.answer != "single"
        resources = ""
        for group, shares in calm_split(self._network).items():
            weights = listing_odds(shares) if lists else shares
            entries = ", ".join(
                f"{cache} => [{self.addresses[cache][0]}, {math.ceil(weight * 10_000)}]"
                for cache, weight in weights.items()
            )
            resources += f"{group} => {{ multi => {str(lists).lower()}, {entries} }}\n"
        self._write(
            "gdnsd/config",
            f"""
            options => {{
              listen => 127.0.0.1:{DNS_PORT}, min_ttl => 1
              run_dir => "{self._folder}/gdnsd/run", state_dir => "{self._folder}/gdnsd/state"
            }}
            plugins => {{ weighted => {{ {resources} }} }}
            """,
        )
        records = ["@ 60 SOA ns1 admin 1 7200 1800 259200 60", "@ 60 NS ns1", "ns1 60 A 127.0.0.1"]
        records += [
            f"*.{group}.{domain} {self._scenario.ttl_s} DYNA weighted!{group}"
            for group in self._network.groups
            for domain in DOMAINS
        ]
        self._write(f"gdnsd/zones/{ZONE}", "\n".join([*records, ""]))
        self._start([program("gdnsd"), "-c", self._folder / "gdnsd", "start"], lambda: _answers(DNS_PORT))

    def _write(self, name: str, text: str) -> Path:
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def _start(self, command: list[str | Path], is_ready: Callable[[], bool]) -> None:
        process = self._spawn(*command, cwd=self._folder)
        deadline = time.monotonic() + START_TIMEOUT_S
        while process.popen.poll() is None and time.monotonic() < deadline:
            with suppress(OSError, httpx.HTTPError, dns.exception.Timeout):
                if is_ready():
                    return
            time.sleep(0.05)
        raise SystemExit(f"`{' '.join(map(str, command))}` did not start:\n{process.log[-2000:]}")


def _answers(port: int) -> bool:
    return bool(dns.query.udp(dns.message.make_query(ZONE, "SOA"), "127.0.0.1", 0.2, port).answer)


def _unbound_config(port: int, source: str, min_ttl_s: int, ttl_s: int) -> str:
    # Unbound keeps an answer for a second beyond its TTL. That is much at these TTLs, so it is taken off.
    return f"""
    server:
      interface: 127.0.0.1@{port}
      outgoing-interface: {source}
      cache-min-ttl: {max(min_ttl_s - 1, 0)}
      cache-max-ttl: {max(min_ttl_s, ttl_s) - 1}
      do-not-query-localhost: no
      do-ip6: no
      module-config: iterator
      username: ""
      chroot: ""
      directory: "."
      pidfile: ""
      use-syslog: no
    forward-zone:
      name: "."
      forward-addr: 127.0.0.1@{DNS_PORT}
    """


def _bind_config(port: int, source: str, min_ttl_s: int) -> str:
    return f"""
    options {{
      directory "."; pid-file none; session-keyfile none; dnssec-validation no;
      listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
      query-source address {source}; min-cache-ttl {min_ttl_s};
      forward only; forwarders {{ 127.0.0.1 port {DNS_PORT}; }};
    }};
    controls {{ }};
    """
