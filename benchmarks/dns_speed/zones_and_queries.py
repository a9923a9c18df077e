"""One map of clients to caches, written for both servers, and the queries to ask them."""

import random
import struct
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Network
from typing import NamedTuple

import yaml

from steering.model.grid import Flow
from steering.model.plan import CachePlan, FlowPlan, Plan

ZONE = "cdn.example.com"
NETWORKS = 1000
QUERIES = 50_000
ORIGIN = "origin.example.net"


class Kind(NamedTuple):
    name: str
    pattern: str
    """Of its names: `n` is a domain's number, and `any` a random label."""
    type: int = 1
    rcode: str = "NOERROR"
    transport: str = "udp"
    option: bytes = b""
    """One more for EDNS."""


KINDS = {
    kind.name: kind
    for kind in (
        Kind("steered", f"site{{n}}.{ZONE}"),
        Kind("steered-cname", f"alias{{n}}.{ZONE}"),
        Kind("cname-to-steered", f"www{{n}}.{ZONE}"),
        Kind("static", f"host{{n}}.{ZONE}"),
        Kind("empty", f"site{{n}}.{ZONE}", type=28),
        Kind("no-name", f"{{any}}.{ZONE}", rcode="NXDOMAIN"),
        Kind("referral", f"{{any}}.child{{n}}.{ZONE}"),
        Kind("refused", "{any}.example.org", rcode="REFUSED"),
        Kind("tcp", f"site{{n}}.{ZONE}", transport="tcp"),
    )
}


def different_records(count):
    """A zone in no order, with one of the common types for each name, and no two records alike."""
    generator = random.Random(count)
    lines = ["$TTL 3600", "@ SOA ns1 hostmaster 1 7200 1800 1209600 60", "@ NS ns1", "@ NS ns.example.net."]
    for n in range(count):
        name, address = f"{generator.randbytes(4).hex()}-{n}", f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}"
        others = [
            f"AAAA 2001:db8::{n >> 16:x}:{n & 65535:x}",
            f"CNAME t{n}.example.net.",
            f"MX 10 m{n}.example.net.",
        ]
        lines.append(f"{name} " + generator.choice([*[f"A {address}"] * 4, *others, f'TXT "token={name}"']))
    return "\n".join([*lines, "ns1 A 192.0.2.53", ""])


@dataclass
class Workload:
    domain_count: int
    group_count: int
    cache_count: int
    addresses: int
    """For each cache, static host and delegation."""
    cookies: bool = False
    alias_count: int = 100
    """Further domains, which go wholly to an origin's host name."""

    def __post_init__(self):
        self.domains = [f"site{n}.{ZONE}" for n in range(self.domain_count)]
        self.aliases = [f"alias{n}.{ZONE}" for n in range(self.alias_count)]
        self.groups = [f"group{n}" for n in range(self.group_count)]
        self.caches = {
            f"cache{n}": [f"198.18.{n}.{host}" for host in range(self.addresses)]
            for n in range(self.cache_count)
        }

    @cached_property
    def networks(self):
        """Scattered /16s, so that a query's /24 seldom repeats. They are only values in an option."""
        starts = random.Random(1).sample(range(11 << 8, 100 << 8), NETWORKS)
        return {IPv4Network((start << 16, 16)): n % self.group_count for n, start in enumerate(starts)}

    def steering_config(self, keys=None, **dns):
        groups = {name: {"networks": [], "location": [n % 80, n // 80]} for n, name in enumerate(self.groups)}
        for network, group in self.networks.items():
            groups[self.groups[group]]["networks"].append(str(network))
        caches = {
            name: {"addresses": addresses, "capacity": 1000, "location": [n % 80, n // 80]}
            for n, (name, addresses) in enumerate(self.caches.items())
        }
        zones = {ZONE: {"file": "static.zone"} | ({"dnssec": {"keys": keys}} if keys else {})}
        domains = {name: {"ttl": 20} for name in self.domains}
        domains |= {name: {"ttl": 20, "origin": ORIGIN} for name in self.aliases}
        return yaml.dump({"zones": zones, "domains": domains, "caches": caches, "groups": groups, "dns": dns})

    def gdnsd_config(self, port, folder):
        nets = "\n".join(f"{network} => [cache{group}]" for network, group in self.networks.items())
        caches = "\n".join(f"{name} => [{' '.join(held)}]" for name, held in self.caches.items())
        resources = "\n".join(
            f"r{n} => {{ map => m dcmap => {{ {caches} }} }}" for n in range(self.domain_count)
        )
        origins = "\n".join(f"{name} => {ORIGIN}." for name in self.caches)
        resources += f"\norigin => {{ map => m dcmap => {{ {origins} }} }}"
        return f"""
            options => {{
                listen => ["127.0.0.1:{port}"] udp_threads => 1 tcp_threads => 1 udp_rcvbuf => 1048576
                run_dir => "{folder}/run" state_dir => "{folder}/state"
            }}
            plugins => {{ geoip => {{
                maps => {{ m => {{ datacenters => [{" ".join(self.caches)}] nets => {{ {nets} }} }} }}
                resources => {{ {resources} }}
            }} }}
        """

    def static_zone(self):
        lines = ["$TTL 3600", "@ SOA ns1 hostmaster 1 7200 1800 1209600 60", "@ NS ns1", "ns1 A 192.0.2.53"]
        for n in range(self.domain_count):
            lines.append(f"www{n} CNAME site{n}")
            for k in range(self.addresses):
                server = f"ns{k}.child{n}"
                lines += [f"host{n} A 192.0.2.{k}", f"child{n} NS {server}", f"{server} A 192.0.2.{k}"]
        return "\n".join([*lines, ""])

    def gdnsd_zone(self):
        steered = "".join(f"site{n} 20/20 DYNA geoip!r{n}\n" for n in range(self.domain_count))
        aliases = "".join(f"alias{n} 20/20 DYNC geoip!origin\n" for n in range(self.alias_count))
        return self.static_zone() + steered + aliases

    def knot_config(self, port, folder):
        server = {"listen": f"127.0.0.1@{port}", "rundir": str(folder), "udp-workers": 1, "tcp-workers": 1}
        sections = {
            "server": server,
            "database": {"storage": folder},
            "log": {"- target": "stderr", "  any": "warning"},
            "zone": {"- domain": ZONE, "  file": folder / "zone", "  module": "mod-onlinesign"},
        }
        return "".join(
            f"{name}:\n" + "".join(f"  {key}: {value}\n" for key, value in section.items())
            for name, section in sections.items()
        )

    def knot_zone(self):
        """Knot steers nothing here: every client gets the first cache."""
        held = self.caches["cache0"]
        return self.static_zone() + "".join(f"{name}. 20 A {a}\n" for name in self.domains for a in held)

    def plain_plan(self):
        """What gdnsd's map says: each group gets every address of its own cache."""
        own = dict(zip(self.groups, self.caches, strict=True))
        return self._plan(1, lambda group: {own[group]: self.addresses})

    def random_plan(self, version):
        """The worst case: every flow has changed, and hardly any two are split alike."""
        generator, caches = random.Random(version), list(self.caches)

        def split(_):
            first, second = sorted(generator.sample(range(1, 16), 2))
            return dict(zip(generator.sample(caches, 3), (first, second - first, 16 - second), strict=True))

        return self._plan(version, split)

    def _plan(self, version, units):
        flows = {Flow(g, d): FlowPlan(1.0, units(g)) for g in self.groups for d in self.domains}
        flows |= {Flow(g, d): FlowPlan(1.0, {}, 1) for g in self.groups for d in self.aliases}
        return Plan(
            "greedy", flows, dict.fromkeys(self.caches, CachePlan("up", 1000, 0)), version, "benchmark"
        )

    def queries(self, kind):
        """In mixed case, each with a random /24 of a listed network."""
        generator, networks = random.Random(2), list(self.networks)
        for _ in range(QUERIES):
            flips = generator.getrandbits(64)
            text = kind.pattern.format(
                n=generator.randrange(self.domain_count), any=generator.randbytes(6).hex()
            )
            text = "".join(c.upper() if flips >> n & 1 else c for n, c in enumerate(text))
            name = b"".join(bytes([len(label)]) + label for label in text.encode().split(b"."))
            subnet = generator.choice(networks).network_address.packed[:2] + generator.randbytes(1)
            options = struct.pack("!HHHBB", 8, 7, 1, 24, 0) + subnet + kind.option
            if self.cookies:
                options += struct.pack("!HHQ", 10, 8, generator.randrange(100))
            header = struct.pack("!6H", 0, 0, 1, 0, 0, 1)
            yield (
                header
                + name
                + struct.pack("!xHHxHHIH", kind.type, 1, 41, 1232, 0x8000, len(options))
                + options
            )
