"""Looks a question up in the zones. That gives every record of the reply except the steered ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from steering.dns.protocol import wire
from steering.dns.protocol.dnssec import SignedZone
from steering.dns.protocol.outcome import Outcome, Record, Steered, denial_ttl, records_of
from steering.model.dns_names import MAX_NAME_SIZE, Name, lineage, parent
from steering.model.namespace import Match, Namespace
from steering.model.zone import ZoneKey
from steering.model.zone_table import NOT_STEERED, Node

MAX_CHAIN = 16
"""The most names that one question visits by way of CNAMEs and DNAMEs."""

UNANSWERED_TYPES = {
    wire.AXFR: wire.REFUSED,
    wire.IXFR: wire.REFUSED,
    wire.OPT: wire.FORMERR,
    wire.TSIG: wire.FORMERR,
    wire.TKEY: wire.NOTIMP,
    wire.MAILA: wire.NOTIMP,
    wire.MAILB: wire.NOTIMP,
}
"""The query types that are never looked up, each with the response code that it gets."""

# The types that name a host whose addresses are worth adding, and where in their data the name starts.
_HOST_OFFSETS = {wire.NS: 0, wire.MX: 2, wire.SRV: 6}


class Authority:
    def __init__(
        self,
        namespace: Namespace,
        ttls: Sequence[int],
        keys: Mapping[Name, Sequence[ZoneKey]],
        takes_challenges: bool = False,
    ) -> None:
        """`ttls` is indexed by domain number. `keys` has the keys of each signed zone, by its apex."""
        self.namespace = namespace
        self.signed = {
            apex: SignedZone(namespace.zones[apex], own, ttls, takes_challenges) for apex, own in keys.items()
        }

    def resolve(self, name: Name, type_: int) -> Outcome:
        """Answer for a name in lower case, following CNAMEs and DNAMEs as far as they stay in its zone."""
        apex = self.namespace.apex(name)
        if apex is None:
            return Outcome(wire.REFUSED)
        if name == apex and type_ == wire.DS:  # RFC 4035 §3.1.4.1: DS belongs to the parent
            apex = self.namespace.apex(parent(name)) or apex
        if apex in self.signed and type_ == wire.RRSIG:  # They come only with what they sign.
            return Outcome(wire.REFUSED)
        outcome, visited = Outcome(authoritative=True, apex=apex), [name]
        while target := self._step(visited[-1], type_, outcome):
            if target in visited or len(visited) == MAX_CHAIN or self.namespace.apex(target) != apex:
                break
            visited.append(target)
        return outcome

    def sign(self, outcome: Outcome, type_: int, is_personal: bool = False) -> Outcome:
        """The outcome for a client that asks for DNSSEC records. See `SignedZone.sign`."""
        zone = self.signed.get(outcome.apex)
        return zone.sign(outcome, type_, is_personal) if zone else outcome

    def _step(self, name: Name, type_: int, outcome: Outcome) -> Name | None:
        """Add what one name holds to the outcome, and return the name to go on with, if any."""
        match = self.namespace.find(outcome.apex, name, parent_side=type_ == wire.DS)
        outcome.trail.append((name, match))
        if match.kind == "found":
            signed = self.signed.get(outcome.apex) if type_ == wire.NSEC else None
            return self._answer(name, signed.with_nsec(match) if signed else match.node, type_, outcome)
        if match.kind == "redirected":
            return self._redirect(name, match, type_, outcome)
        if match.kind == "delegated":
            self._refer(match, outcome)
        else:
            outcome.rcode, outcome.authority = wire.NXDOMAIN, [self._denial(outcome.apex)]
        return None

    def _answer(self, name: Name, node: Node, type_: int, outcome: Outcome) -> Name | None:
        steered = () if node.domain == NOT_STEERED else (wire.A, wire.AAAA)
        if type_ == wire.ANY:  # RFC 8482 §4.1: one record set stands for all
            type_ = min(steered or node.records, default=wire.ANY)
        # Any other type may get a steered CNAME, which holds for every type (RFC 1034 §3.6.2).
        if steered and type_ not in node.records:
            outcome.otherwise = replace(outcome, authority=[self._denial(outcome.apex)])
            outcome.steered = Steered(name, node.domain, type_ if type_ in steered else wire.A)
        elif type_ in node.records:
            records = records_of(name, type_, node)
            if records[0] not in outcome.answer:  # A DNAME may have led to its own name.
                outcome.answer += records
            hosts = self._addresses(outcome.apex, records)
            outcome.extras = [r for r in hosts if self.namespace.find(outcome.apex, r.owner).kind == "found"]
        elif wire.CNAME in node.records:
            outcome.answer += records_of(name, wire.CNAME, node)
            return outcome.answer[-1].data.lower()
        else:
            outcome.authority = [self._denial(outcome.apex)]
        return None

    def _redirect(self, name: Name, match: Match, type_: int, outcome: Outcome) -> Name | None:
        """RFC 6672 §3.2: the DNAME, and the CNAME that it implies for this name."""
        (dname,), target = records_of(match.owner, wire.DNAME, match.node), match.substitute(name)
        if dname not in outcome.answer:
            outcome.answer.append(dname)
        if len(target) > MAX_NAME_SIZE:
            outcome.rcode = wire.YXDOMAIN
            return None
        outcome.answer.append(Record(name, wire.CNAME, dname.ttl, target))
        return None if type_ in (wire.CNAME, wire.ANY) else target.lower()

    def _refer(self, cut: Match, outcome: Outcome) -> None:
        outcome.authoritative = bool(outcome.answer)
        outcome.authority = records_of(cut.owner, wire.NS, cut.node)
        for record in self._addresses(outcome.apex, outcome.authority):
            (outcome.glue if cut.owner in lineage(record.owner) else outcome.extras).append(record)

    def _denial(self, apex: Name) -> Record:
        """The SOA record for the authority section of a negative answer."""
        node = self.namespace.zones[apex].at(apex)
        return records_of(apex, wire.SOA, node)[0]._replace(ttl=denial_ttl(node))

    def _addresses(self, apex: Name, records: Sequence[Record]) -> Iterator[Record]:
        """The static addresses that a zone has for the hosts that some records name."""
        hosts = (r.data[_HOST_OFFSETS[r.type] :].lower() for r in records if r.type in _HOST_OFFSETS)
        for host in dict.fromkeys(hosts):
            node = self.namespace.zones[apex].at(host)
            for type_ in (wire.A, wire.AAAA):
                if type_ in node.records:
                    yield from records_of(host, type_, node)
