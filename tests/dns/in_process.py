"""A node's answering code without its sockets, and the small world that most DNS tests ask about."""

import random
from dataclasses import replace
from ipaddress import ip_address, ip_network
from queue import Queue

import dns.edns
import dns.message
import yaml

from steering.config.load import load_config
from steering.dns import counters
from steering.dns.node.memory import SharedMemory
from steering.dns.node.reception import Reception, Updates
from steering.dns.protocol.proxy import Client
from steering.dns.responder import Responder
from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.contents import Table
from steering.dns.table.worker_setup import make_setup, read_secrets
from steering.model.fleet import Fleet
from steering.model.grid import Flow
from steering.model.plan import CachePlan, FlowPlan, Plan
from tests.support.needs import missing

ZONE = "cdn.example.com"
VIDEO = f"video.{ZONE}"
ELSEWHERE = "192.0.2.200"
"""A resolver in no group."""

ZONE_FILE = f"""
$TTL 300
@ SOA ns1 hostmaster 1 7200 1800 1209600 60
@ NS ns1
@ MX 10 mail
@ CAA 0 issue "ca.example"
ns1 A 192.0.2.53
mail A 192.0.2.25
mail AAAA 2001:db8::25
video TXT "beside a steered name"
www CNAME video
to-big CNAME x.big
a.b A 192.0.2.1
_sip._udp SRV 1 2 5060 mail
svc HTTPS 1 . alpn=h2
odd TYPE65280 \\# 3 010203
*.wild TXT "any"
held.wild A 192.0.2.2
one CNAME two
two CNAME mail
loop1 CNAME loop2
loop2 CNAME loop1
out CNAME www.example.net.
dangling CNAME nothing
fixed.big A 192.0.2.3
sub NS ns.sub
sub NS ns.example.net.
sub DS 1 13 2 {"ab" * 32}
ns.sub A 192.0.2.54
old DNAME @
to-alias CNAME alias.video
""" + "".join(
    f'{name} TXT "{n:0200}"\n' for name, count in [("long", 4), ("huge", 100)] for n in range(count)
)


def world(**keys):
    """Each of the groups is nearest to the cache of its letter; `default` is spread over all by capacity."""

    def cache(number, latitude):
        addresses = [f"198.18.{number}.1", f"2001:db8:{number}::1"]
        return {"addresses": addresses, "capacity": 100, "location": [latitude, 0]}

    dual = [VIDEO, f"one.{VIDEO}", f"list.{VIDEO}", f"alias.{VIDEO}", ZONE]
    return {
        "zones": {ZONE: {"file": "static.zone"}},
        "domains": {
            VIDEO: {"origin": ["203.0.113.10", "2001:db8:ff::10"]},
            f"one.{VIDEO}": {"answer": "single"},
            f"list.{VIDEO}": {"answer": "repeated", "ttl": 7},
            f"alias.{VIDEO}": {"origin": "origin.example.net"},
            f"*.big.{ZONE}": {},
            f"V4.{ZONE}": {},
            ZONE: {},
        },
        "caches": {
            "a": cache(1, 10) | {"domains": dual},
            "b": cache(2, 20) | {"domains": dual},
            "c": cache(3, 30) | {"domains": dual},
            "block": {
                "addresses": ["198.18.4.0/28", "2001:db8:4::/124"],
                "capacity": 100,
                "location": [80, 0],
                "domains": [f"*.big.{ZONE}"],
            },
            "old": {
                "addresses": ["198.18.5.1"],
                "capacity": 1,
                "location": [80, 0],
                "domains": [f"v4.{ZONE}"],
            },
        },
        "groups": {
            "ga": {"networks": ["10.79.0.0/16", "198.51.100.0/24", "2001:db8:a::/48"], "location": [10, 0]},
            "gb": {"networks": ["10.79.55.0/24", "2001:db8:a:b00::/56"], "location": [20, 0]},
            "gc": {"networks": ["203.0.113.128/25", "2001:db8:c::8/125"], "location": [30, 0]},
        },
    } | keys


def plan_of(splits, version=1, states=None, caches=("a", "b", "c", "block", "old")):
    """`splits` maps (group, domain) to units by cache, among which "origin" is the origin."""
    flows = {
        Flow(*flow): FlowPlan(1.0, {c: n for c, n in units.items() if c != "origin"}, units.get("origin", 0))
        for flow, units in splits.items()
    }
    planned = {name: CachePlan((states or {}).get(name, "up"), 100, 0) for name in caches}
    return Plan("greedy", flows, planned, version, "test")


def with_fleet(plan, caches):
    """The plan, as made for a whole fleet of these caches."""
    planned = {name: plan.caches.get(name, CachePlan("up", 100, 0)) for name in caches}
    return replace(plan, caches=planned, fleet=Fleet(caches))


def write_config(folder, config):
    (folder / "static.zone").write_text(ZONE_FILE)
    (folder / "steering.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return load_config(folder / "steering.yaml", {})


def make_table(config, plan=None, challenges=None):
    answers = AnswerBuilder(config.network).build(plan)
    return Table.fresh(make_setup(config, bytes(range(24)), read_secrets(config), challenges or {}), answers)


def compiled_module():
    try:
        from steering.dns.compiled import path
    except ImportError:
        missing("needs the compiled path: install on Linux, with a C compiler")
    return path


def make_query(name, type_="A", subnet=None, options=(), **settings):
    if subnet:
        network = ip_network(subnet)
        options = [dns.edns.ECSOption(str(network.network_address), network.prefixlen), *options]
    if options:
        settings = {"use_edns": 0, "options": list(options)} | settings
    return dns.message.make_query(name, type_, **{"flags": 0} | settings)


def texts(section):
    return [record.to_text() for records in section for record in records]


def scope_of(reply):
    (option,) = reply.get_options(dns.edns.ECS)
    return option.scopelen


class Desk:
    """Answers as a worker does on one path: `python` or `compiled`."""

    def __init__(self, table, path, signs=False, signatures=None):
        self.table = table = Table.fresh(table.setup, table.answers)
        self.memory = memory = SharedMemory.create(1)
        memory.signatures = signatures or memory.signatures
        self.counts, self.now, self.was_compiled = memory.blocks[0], 1_700_000_000, False
        self._draws, self._draw = random.Random(1), 0
        self._responder = Responder(
            table, self.counts, memory.buckets, memory.signatures, lambda _: self._draw, lambda: self.now
        )
        self._reception = Reception(self._responder, Updates(Queue(), {}), None)
        if path == "compiled":
            module, sign = compiled_module(), self._responder.sign if signs else None
            compiled = module.CompiledPath(
                module.CompiledTable(table), self.counts, memory.buckets, memory.signatures, -1, sign
            )
            self._compiled = compiled.answer
        else:
            self._compiled = lambda *_: None

    def exchange(self, packet, source=ELSEWHERE, tcp=False):
        self._draw, packed = self._draws.getrandbits(64), ip_address(source).packed
        reply = self._compiled(packet, packed, self._draw, self.now, tcp)
        self.was_compiled = reply is not None
        replies = [reply or None]
        if reply is None and tcp:
            self._reception.take(packet, Client(packed, 53), True, replies.append)
        elif reply is None:
            self._reception.take_datagram(packet, Client(packed, 53), replies.append)
        assert not self.counts[counters.DROPPED_ERROR]
        return replies[-1]

    def send(self, query, source=ELSEWHERE, tcp=False):
        """The reply to a dnspython message, once dnspython has checked that it is one."""
        self.wire = self.exchange(query.to_wire(), source, tcp)
        if self.wire is None:
            return None
        reply = dns.message.from_wire(self.wire, one_rr_per_rrset=True)
        assert query.is_response(reply)
        return reply

    def ask(self, name, type_="A", source=ELSEWHERE, tcp=False, **settings):
        return self.send(make_query(name, type_, **settings), source, tcp)

    def addresses(self, name, type_="A", **settings):
        return texts(self.ask(name, type_, **settings).answer)


def twin_desks(table):
    """A desk on each path. They share their signatures, since no two of ECDSA's are alike."""
    reference = Desk(table, "python")
    return reference, Desk(table, "compiled", signs=True, signatures=reference.memory.signatures)
