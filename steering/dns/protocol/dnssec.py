"""A signed zone (RFC 4035): its keys, its NSEC chain, and the NSEC proofs that each reply needs.

Nothing is signed here. Each RRSIG record is a placeholder of the right size, which `signatures.py` fills in.
"""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from steering.dns.protocol import wire
from steering.dns.protocol.outcome import Outcome, Record, Unsigned, denial_ttl, records_of
from steering.model.dns_names import WILDCARD, Name, split_labels
from steering.model.namespace import NOT_STEERED, Namespace
from steering.model.zone import RecordSet, ZoneKey

SIGNATURE_SIZE = 64
"""With ECDSA P-256 and with Ed25519."""


def canonical_order(name: Name) -> tuple[bytes, ...]:
    """A sort key for names in lower case (RFC 4034 §6.1)."""
    return split_labels(name)[::-1]


class SignedZone:
    def __init__(
        self, namespace: Namespace, apex: Name, keys: Sequence[ZoneKey], ttls: Sequence[int]
    ) -> None:
        """Adds the zone's DNSKEY, CDS, CDNSKEY and NSEC records to `namespace`, in place."""
        self._apex, self._keys, self._ttls, self._nodes = apex, keys, ttls, namespace.zones[apex]
        self._publish_keys()
        held = (name for name, node in self._nodes.items() if node.records or node.domain != NOT_STEERED)
        own = (name for name in held if namespace.find(apex, name, parent_side=True).kind == "found")
        self._chain = sorted(own, key=canonical_order)
        ttl = denial_ttl(self._nodes[apex])
        for name, following in zip(self._chain, [*self._chain[1:], apex], strict=True):
            self._add(name, wire.NSEC, ttl, [following + _bitmap(self._types(name))])

    def sign(self, outcome: Outcome, type_: int) -> Outcome:
        """The same outcome for a client that asks for this type with DNSSEC records."""
        authority = list(outcome.authority)
        proofs = [self._nsec(name) for name in self._to_prove(outcome)]
        cut = outcome.trail[-1][1]
        if authority and cut.kind == "found" and cut.node.domain != NOT_STEERED:
            # A steered name's NSEC lists A and AAAA, whatever the fleet. Only a denial of one leaves it out.
            whole, types = proofs[-1], self._types(cut.owner)
            data = whole.data.removesuffix(_bitmap(types)) + _bitmap(types - {type_})
            proofs = [whole._replace(data=data) if proof == whole else proof for proof in proofs]
        if cut.kind == "delegated":  # The NS records are the child's to sign.
            proofs += (
                records_of(cut.owner, wire.DS, cut.node)
                if wire.DS in cut.node.records
                else [self._nsec(cut.owner)]
            )
        else:
            authority, proofs = [], authority + proofs
        return replace(
            outcome,
            answer=list(self._signed_answer(outcome)),
            authority=authority + list(self._with_signatures(dict.fromkeys(proofs))),
            extras=outcome.extras if cut.kind == "delegated" else [],
            otherwise=outcome.otherwise and self.sign(outcome.otherwise, type_),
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
        for key in self._keys:
            head = struct.pack("!HBBI8x2s", type_, key.algorithm, labels, ttl, key.tag)
            data = head + self._apex + bytes(SIGNATURE_SIZE)
            yield Record(owner, wire.RRSIG, ttl, data, Unsigned(self._apex, source, type_, ttl, datas, key))

    def _nsec(self, name: Name) -> Record:
        """The name's own NSEC record, or else the one whose span covers the name."""
        owner = self._chain[bisect_right(self._chain, canonical_order(name), key=canonical_order) - 1]
        return records_of(owner, wire.NSEC, self._nodes[owner])[0]

    def _publish_keys(self) -> None:
        """The zone file may add keys, and its CDS or CDNSKEY records replace ours (RFC 7344, RFC 8078)."""
        written, ours = self._nodes[self._apex].records, [key.dnskey for key in self._keys]
        ttl = written[wire.SOA].ttl
        self._add(self._apex, wire.DNSKEY, ttl, [*ours, *written.get(wire.DNSKEY, RecordSet(0, ())).rdatas])
        if not written.keys() & {wire.CDS, wire.CDNSKEY}:
            self._add(self._apex, wire.CDNSKEY, ttl, ours)
            self._add(self._apex, wire.CDS, ttl, [key.ds for key in self._keys])

    def _types(self, name: Name) -> set[int]:
        node = self._nodes[name]
        types = {*node.records, *((wire.A, wire.AAAA) if node.domain != NOT_STEERED else ())}
        if wire.NS in types and name != self._apex:
            types &= {wire.NS, wire.DS}
        return types | {wire.RRSIG, wire.NSEC}

    def _add(self, name: Name, type_: int, ttl: int, datas: Iterable[bytes]) -> None:
        node, record_set = self._nodes[name], RecordSet(ttl, tuple(dict.fromkeys(datas)))
        self._nodes[name] = node._replace(records={**node.records, type_: record_set})


def _bitmap(types: set[int]) -> bytes:
    """RFC 4034 §4.1.2."""
    data = b""
    for window, own in groupby(sorted(types), lambda type_: type_ >> 8):
        bits = sum(1 << 255 - type_ % 256 for type_ in own).to_bytes(32).rstrip(b"\0")
        data += bytes([window, len(bits)]) + bits
    return data
