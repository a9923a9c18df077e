"""One map of clients to caches, written for both servers, and the queries to ask them."""

import random
import struct
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Network

import yaml

from steering.model.network import Flow
from steering.model.plan import CachePlan, FlowPlan, Plan

ZONE = "cdn.example.com"
NETWORKS = 1000
QUERIES = 200_000


@dataclass
class Workload:
    domain_count: int
    group_count: int
    cache_count: int
    addresses: int
    """For each cache."""
    cookies: bool = False

    def __post_init__(self):
        self.domains = [f"site{n}.{ZONE}" for n in range(self.domain_count)]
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

    def steering_config(self, **dns):
        groups = {name: {"networks": [], "location": [n % 80, n // 80]} for n, name in enumerate(self.groups)}
        for network, group in self.networks.items():
            groups[self.groups[group]]["networks"].append(str(network))
        caches = {
            name: {"addresses": addresses, "capacity": 1000, "location": [n % 80, n // 80]}
            for n, (name, addresses) in enumerate(self.caches.items())
        }
        zones = {ZONE: {"nameservers": {f"ns1.{ZONE}": ["192.0.2.53"]}}}
        domains = {name: {"ttl": 20} for name in self.domains}
        return yaml.dump({"zones": zones, "domains": domains, "caches": caches, "groups": groups, "dns": dns})

    def gdnsd_config(self, port, folder):
        nets = "\n".join(f"{network} => [cache{group}]" for network, group in self.networks.items())
        caches = "\n".join(f"{name} => [{' '.join(held)}]" for name, held in self.caches.items())
        resources = "\n".join(
            f"r{n} => {{ map => m dcmap => {{ {caches} }} }}" for n in range(self.domain_count)
        )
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

    def gdnsd_zone(self):
        head = "@ 3600 SOA ns1 hostmaster 1 7200 1800 1209600 60\n@ 3600 NS ns1\nns1 3600 A 192.0.2.53\n"
        return head + "".join(f"site{n} 20/20 DYNA geoip!r{n}\n" for n in range(self.domain_count))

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
        return Plan(
            "greedy", flows, dict.fromkeys(self.caches, CachePlan("up", 1000, 0)), version, "benchmark"
        )

    def queries(self):
        """A queries in mixed case, each with a random /24 of a listed network."""
        generator, networks = random.Random(2), list(self.networks)
        for _ in range(QUERIES):
            flips = generator.getrandbits(64)
            text = "".join(
                c.upper() if flips >> n & 1 else c for n, c in enumerate(generator.choice(self.domains))
            )
            name = b"".join(bytes([len(label)]) + label for label in text.encode().split(b"."))
            subnet = generator.choice(networks).network_address.packed[:2] + generator.randbytes(1)
            options = struct.pack("!HHHBB", 8, 7, 1, 24, 0) + subnet
            if self.cookies:
                options += struct.pack("!HHQ", 10, 8, generator.randrange(100))
            header = struct.pack("!6H", 0, 0, 1, 0, 0, 1)
            yield header + name + struct.pack("!xHHxHHIH", 1, 1, 41, 1232, 0x8000, len(options)) + options
