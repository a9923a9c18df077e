"""A signed zone (RFC 4035): its keys, its NSEC chain, and the NSEC proofs that each reply needs.

Nothing is signed here. Each RRSIG record is a placeholder of the right size, which `signatures.py` fills in.
The chain is not stored either: an NSEC record is made when a reply needs it, from the order of the zone's
names.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from steering.dns.protocol import wire
from steering.dns.protocol.outcome import Outcome, Record, Unsigned, denial_ttl, records_of
from steering.model.dns_names import FIRST_CHILD, MAX_NAME_SIZE, WILDCARD, Name, parent, split_labels
from steering.model.namespace import Match, find
from steering.model.zone import Zone, ZoneKey
from steering.model.zone_table import NOT_STEERED, Node, RecordSet, name_of, past

SIGNATURE_SIZE = 64
"""With ECDSA P-256 and with Ed25519."""
SPAN_TTL = 3
"""With ACME on, the TTL of an NSEC record that spans any names, since a challenge may appear among them."""


class SignedZone:
    def __init__(
        self, zone: Zone, keys: Sequence[ZoneKey], ttls: Sequence[int], takes_challenges: bool
    ) -> None:
        """Adds the DNSKEY, CDS and CDNSKEY records to the zone, in place."""
        self._zone, self._apex, self.keys, self._ttls = zone, zone.name, keys, ttls
        self.denial_ttl = denial_ttl(zone.at(zone.name))
        self.span_ttl = min(self.denial_ttl, SPAN_TTL) if takes_challenges else self.denial_ttl
        self._publish_keys()

    def sign(self, outcome: Outcome, type_: int, is_personal: bool) -> Outcome:
        """The same outcome for a client that asks for this type with DNSSEC records.

        An empty answer `is_personal` if another client may get records for the same question.
        """
        authority, last = list(outcome.authority), outcome.trail[-1][1]
        owners = list(map(self._covering, self._to_prove(outcome)))
        nsecs = {owner: self._nsec(owner) for owner in owners}
        if authority and last.kind == "found" and _is_in_chain(last.node):
            nsecs[last.owner] = self._denial(last.owner, type_, len(owners) == 1, is_personal)
        proofs = list(nsecs.values())
        if last.kind != "delegated":
            authority, proofs = [], authority + proofs
        elif wire.DS in last.node.records:  # The NS records are the child's to sign.
            proofs += records_of(last.owner, wire.DS, last.node)
        elif last.owner not in nsecs:
            proofs.append(self._nsec(last.owner))
        return replace(
            outcome,
            answer=list(self._signed_answer(outcome)),
            authority=authority + list(self._with_signatures(proofs)),
            extras=outcome.extras if last.kind == "delegated" else [],
        )

    def with_nsec(self, match: Match) -> Node:
        """The node that was found, for a question about its NSEC record."""
        if not _is_in_chain(match.node):
            return match.node
        nsec = self._nsec(match.owner)
        return match.node._replace(
            records={**match.node.records, wire.NSEC: RecordSet(nsec.ttl, (nsec.data,))}
        )

    def _to_prove(self, outcome: Outcome) -> Iterator[Name]:
        """The names for which the reply needs an NSEC record (RFC 4035 §3.1.3).

        Those are each name asked for that does not exist itself, even if a wildcard answers for it; and, in a
        negative answer, the name or wildcard at which the search ended.
        """
        for name, match in outcome.trail:
            if match.kind in ("found", "missing") and match.owner != name:
                yield name
        last = outcome.trail[-1][1]
        if outcome.authority and last.kind != "delegated":
            yield last.owner

    def _signed_answer(self, outcome: Outcome) -> Iterator[Record]:
        sources = {name: match.owner for name, match in outcome.trail if match.kind == "found"}
        implied = {name for name, match in outcome.trail if match.kind == "redirected"}
        for (owner, type_), group in groupby(outcome.answer, attrgetter("owner", "type")):
            if type_ == wire.CNAME and owner in implied:  # RFC 6672 §5.3.1: the DNAME's signature covers it.
                yield from group
            else:
                yield from self._with_signatures(group, sources.get(owner))
        if steered := outcome.steered:
            ttl = self._ttls[steered.domain]
            yield from self._signatures(steered.owner, sources[steered.owner], steered.type, ttl, ())

    def _with_signatures(self, records: Iterable[Record], source: Name | None = None) -> Iterator[Record]:
        """`source` is the owner in the zone, which may be a wildcard."""
        for (owner, type_, ttl), group in groupby(records, attrgetter("owner", "type", "ttl")):
            record_set = list(group)
            yield from record_set
            yield from self._signatures(owner, source or owner, type_, ttl, tuple(r.data for r in record_set))

    def _signatures(
        self, owner: Name, source: Name, type_: int, ttl: int, datas: tuple[bytes, ...]
    ) -> Iterator[Record]:
        labels = len(split_labels(source.removeprefix(WILDCARD)))
        for key in self.keys:
            head = struct.pack("!HBBI8x2s", type_, key.algorithm, labels, ttl, key.tag)
            data = head + self._apex + bytes(SIGNATURE_SIZE)
            yield Record(owner, wire.RRSIG, ttl, data, Unsigned(self._apex, source, type_, ttl, datas, key))

    def _nsec(self, owner: Name) -> Record:
        """Resolvers may deny any type that it lacks (RFC 8198), so it lists all that any client may get."""
        return Record(owner, wire.NSEC, self.span_ttl, self._following(owner) + _bitmap(self._types(owner)))

    def _denial(self, owner: Name, type_: int, is_alone: bool, is_personal: bool) -> Record:
        """The NSEC record that shows a name to lack a type.

        If it `is_alone` in its reply, it need span no names, and can then outlast a new challenge. If it
        `is_personal`, no resolver may keep it, since they keep NSEC records for all their clients.
        """
        following, ttl = self._following(owner), self.span_ttl
        if is_alone and ttl < self.denial_ttl and len(FIRST_CHILD + owner) <= MAX_NAME_SIZE:
            following, ttl = FIRST_CHILD + owner, self.denial_ttl
        types = self._types(owner) - {type_, wire.CNAME}
        return Record(owner, wire.NSEC, 0 if is_personal else ttl, following + _bitmap(types))

    def _covering(self, name: Name) -> Name:
        """The name itself if it is in the chain, or else the last one before it."""
        if self._zone.has_stand_in(parent(name)):
            return name
        key = self._zone.key(name) + b"\0"
        while True:
            key = self._zone.neighbours(key)[0] or b""
            match = find(self._zone, name_of(key, self._apex), parent_side=True)
            if _is_in_chain(match.node):  # If a delegation or a DNAME hides the name, this is its owner.
                return match.owner

    def _following(self, owner: Name) -> Name:
        if self._zone.has_stand_in(parent(owner)) and len(FIRST_CHILD + owner) <= MAX_NAME_SIZE:
            return FIRST_CHILD + owner
        key, types = self._zone.key(owner), self._zone.at(owner).records
        hides_all_below = wire.DNAME in types or (wire.NS in types and owner != self._apex)
        bound = past(key) if hides_all_below else key + b"\0"
        while (found := self._zone.neighbours(bound)[1]) is not None:
            if _is_in_chain(self._zone.at(name := name_of(found, self._apex))):
                return name
            bound = found + b"\0"
        return self._apex

    def _publish_keys(self) -> None:
        """The zone file may add keys, and its CDS or CDNSKEY records replace ours (RFC 7344, RFC 8078)."""
        apex, ours = self._zone.at(self._apex), [key.dnskey for key in self.keys]
        datas = {wire.DNSKEY: [*ours, *apex.records.get(wire.DNSKEY, RecordSet(0, ())).rdatas]}
        if not apex.records.keys() & {wire.CDS, wire.CDNSKEY}:
            datas |= {wire.CDNSKEY: ours, wire.CDS: [key.ds for key in self.keys]}
        ttl = apex.records[wire.SOA].ttl
        added = {type_: RecordSet(ttl, tuple(dict.fromkeys(own))) for type_, own in datas.items()}
        self._zone.put(self._apex, apex._replace(records={**apex.records, **added}))

    def _types(self, name: Name) -> set[int]:
        node = self._zone.get(name) or find(self._zone, name).node
        types = set(node.records)
        if node.domain != NOT_STEERED:
            types |= {wire.A, wire.AAAA} if types else {wire.A, wire.AAAA, wire.CNAME}
        if wire.NS in types and name != self._apex:
            types &= {wire.NS, wire.DS}
        return types | {wire.RRSIG, wire.NSEC}


def _is_in_chain(node: Node) -> bool:
    """An empty non-terminal has no NSEC record."""
    return bool(node.records) or node.domain != NOT_STEERED


def _bitmap(types: set[int]) -> bytes:
    """RFC 4034 §4.1.2."""
    data = b""
    for window, own in groupby(sorted(types), lambda type_: type_ >> 8):
        bits = sum(1 << 255 - type_ % 256 for type_ in own).to_bytes(32).rstrip(b"\0")
        data += bytes([window, len(bits)]) + bits
    return data
