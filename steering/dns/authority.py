"""What the zones say about a name: the lookup of RFC 1034 §4.3.2, with the wildcards of RFC 4592."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from steering.dns import wire
from steering.dns.wire import Name, lineage
from steering.model.zone import RecordSet, Zone

MAX_CHAIN = 16
NOT_STEERED = -1

_WILDCARD = b"\1*"
# The types that name a host whose addresses are worth adding, and where in their data the name starts.
_HOST_OFFSETS = {wire.NS: 0, wire.MX: 2, wire.SRV: 6}


class Record(NamedTuple):
    owner: Name
    type: int
    ttl: int
    data: bytes


class Node(NamedTuple):
    """A name that exists. With no records and no domain, it is an empty non-terminal."""

    records: Mapping[int, RecordSet]
    domain: int = NOT_STEERED
    steered_types: Sequence[int] = ()


class Steered(NamedTuple):
    """The part of an answer that depends on who is asking."""

    owner: Name
    domain: int
    type: int


@dataclass
class Outcome:
    rcode: int = wire.NOERROR
    authoritative: bool = False
    answer: list[Record] = field(default_factory=list)
    steered: Steered | None = None
    authority: list[Record] = field(default_factory=list)
    glue: list[Record] = field(default_factory=list)
    """Addresses without which a referral cannot be followed (RFC 9471)."""
    extras: list[Record] = field(default_factory=list)
    """Addresses that only save the client a query."""


class Authority:
    def __init__(self, zones: Iterable[Zone], domains: Mapping[str, Sequence[int]]) -> None:
        """`domains` gives the types that each steered name answers. They are numbered in its order."""
        self._zones = {
            wire.join_labels(zone.apex): {
                wire.join_labels(owner): Node(records) for owner, records in zone.records.items()
            }
            for zone in zones
        }
        for index, (domain, types) in enumerate(domains.items()):
            name = wire.parse_name(domain)
            if apex := self.apex(name):
                nodes = self._zones[apex]
                nodes[name] = Node(nodes[name].records if name in nodes else {}, index, types)
        empty = Node({})
        for apex, nodes in self._zones.items():
            for owner in list(nodes):
                for name in lineage(owner):
                    if len(name) > len(apex):
                        nodes.setdefault(name, empty)

    def apex(self, name: Name) -> Name | None:
        return next((above for above in lineage(name) if above in self._zones), None)

    def nodes(self) -> Iterator[tuple[Name, Node]]:
        """Every name that exists. One at or below a delegation counts as empty."""
        for apex, nodes in self._zones.items():
            for name, node in nodes.items():
                if self.apex(name) == apex:
                    hidden = node.domain != NOT_STEERED and self._cut(apex, name)
                    yield name, Node({}) if hidden else node

    def denial(self, apex: Name) -> Record:
        """The SOA record of a negative answer, whose TTL is how long that may be cached (RFC 2308 §3)."""
        ttl, (data, *_) = self._zones[apex][apex].records[wire.SOA]
        return Record(apex, wire.SOA, min(ttl, int.from_bytes(data[-4:])), data)

    def resolve(self, name: Name, type_: int) -> Outcome:
        """Answer for a name in lower case, following CNAMEs as far as they stay in its zone."""
        apex = self.apex(name)
        if apex is None:
            return Outcome(wire.REFUSED)
        if type_ == wire.DS and name == apex:  # RFC 4035 §3.1.4.1: DS belongs to the parent
            apex = self.apex(name[name[0] + 1 :]) or apex
        outcome = Outcome(authoritative=True)
        while target := self._step(apex, name, type_, outcome):
            looped = any(record.owner == target for record in outcome.answer)
            if looped or len(outcome.answer) == MAX_CHAIN or self.apex(target) != apex:
                break
            name = target
        return outcome

    def _step(self, apex: Name, name: Name, type_: int, outcome: Outcome) -> Name | None:
        """Add what one name holds to the outcome, and return the target if that is a CNAME to follow."""
        nodes = self._zones[apex]
        cut = self._cut(apex, name)
        if cut and not (type_ == wire.DS and cut == name):
            outcome.authoritative = bool(outcome.answer)
            outcome.authority = _records(cut, wire.NS, nodes[cut])
            for record in self._addresses(apex, outcome.authority):
                (outcome.glue if cut in lineage(record.owner) else outcome.extras).append(record)
            return None
        encloser = next(above for above in lineage(name) if above in nodes)
        node = nodes[name] if encloser == name else nodes.get(_WILDCARD + encloser)
        if node is None:
            outcome.rcode, outcome.authority = wire.NXDOMAIN, [self.denial(apex)]
            return None
        if type_ == wire.ANY:  # RFC 8482 §4.1: one record set stands for all
            type_ = min(node.steered_types or node.records, default=wire.ANY)
        if type_ in node.steered_types:
            outcome.steered = Steered(name, node.domain, type_)
        elif type_ in node.records:
            records = _records(name, type_, node)
            outcome.answer += records
            outcome.extras = [r for r in self._addresses(apex, records) if not self._cut(apex, r.owner)]
        elif wire.CNAME in node.records:
            outcome.answer += _records(name, wire.CNAME, node)
            return outcome.answer[-1].data.lower()
        else:
            outcome.authority = [self.denial(apex)]
        return None

    def _cut(self, apex: Name, name: Name) -> Name | None:
        """The highest delegation at or above a name."""
        nodes, cut = self._zones[apex], None
        for above in lineage(name):
            if above == apex:
                break
            if above in nodes and wire.NS in nodes[above].records:
                cut = above
        return cut

    def _addresses(self, apex: Name, records: Sequence[Record]) -> Iterator[Record]:
        """The static addresses that a zone has for the hosts that some records name."""
        nodes = self._zones[apex]
        hosts = (r.data[_HOST_OFFSETS[r.type] :].lower() for r in records if r.type in _HOST_OFFSETS)
        for host in dict.fromkeys(hosts):
            for type_ in (wire.A, wire.AAAA):
                if host in nodes and type_ in nodes[host].records:
                    yield from _records(host, type_, nodes[host])


def _records(owner: Name, type_: int, node: Node) -> list[Record]:
    ttl, datas = node.records[type_]
    return [Record(owner, type_, ttl, data) for data in datas]
