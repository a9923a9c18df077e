"""The part of a reply that is compared.

Only the records at the name that was asked for count, since servers differ in how far they follow a CNAME.
The rest is skipped unread, which is several times as fast as to parse the whole message.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import dns.name
import dns.rcode
import dns.rdata

from steering.config.zones.records import type_name
from steering.dns.protocol import wire
from steering.model.dns_names import Name

Record = tuple[int, bytes]
"""A type, and data in canonical form."""

_ADDRESS_SIZES = {wire.A: 4, wire.AAAA: 16}
_POINTER = 0xC0
_THE_QUESTIONS_NAME = b"\xc0\x0c"


class Seen(NamedTuple):
    """The part of a reply that counts."""

    rcode: int
    records: Sequence[Record]
    ttl: int | None = None
    is_referral: bool = False

    def __str__(self) -> str:
        if not self.records:
            return dns.rcode.to_text(dns.rcode.Rcode.make(self.rcode)) if self.rcode else "an empty answer"
        return "a referral to " * self.is_referral + ", ".join(map(record_text, sorted(set(self.records))))


def read_reply(reply: bytes, name: Name) -> Seen:
    """A malformed reply raises struct.error, IndexError or one of dnspython's errors."""
    flags, questions, answers, authorities = struct.unpack_from("!4H", reply, 2)
    at, records, ttl = 12, list[Record](), None
    for _ in range(questions):
        at = _after_name(reply, at) + 4
    for number in range(answers + authorities):
        if number == answers and (records or flags & wire.AA):
            return Seen(wire.NOERROR if records else flags & 15, records, ttl)
        owner, at = at, _after_name(reply, at) + 10
        type_, own_ttl, size = struct.unpack_from("!H2xIH", reply, at - 10)
        if _is_name(reply, owner, name) if number < answers else type_ == wire.NS:
            records.append((type_, _data(type_, reply, at, size)))
            ttl = own_ttl if ttl is None else ttl
        at += size
    return Seen(wire.NOERROR if records else flags & 15, records, ttl, bool(records and authorities))


def canonical(type_: int, data: bytes) -> bytes:
    """Of data without compressed names."""
    return data if type_ in _ADDRESS_SIZES or data == data.lower() else _parsed((type_, data)).to_digestable()


def record_text(record: Record) -> str:
    text = _parsed(record).to_text()
    return text if record[0] in (wire.A, wire.AAAA) else f"{type_name(record[0])} {text}"


def _parsed(record: Record) -> dns.rdata.Rdata:
    return dns.rdata.from_wire("IN", type_name(record[0]), record[1], 0, len(record[1]))


def _data(type_: int, reply: bytes, at: int, size: int) -> bytes:
    if len(data := reply[at : at + size]) == _ADDRESS_SIZES.get(type_):
        return data
    return dns.rdata.from_wire("IN", type_name(type_), reply, at, size).to_digestable()


def _is_name(reply: bytes, at: int, name: Name) -> bool:
    return (
        reply.startswith(_THE_QUESTIONS_NAME, at) or dns.name.from_wire(reply, at)[0].to_digestable() == name
    )


def _after_name(reply: bytes, at: int) -> int:
    while 0 < reply[at] < _POINTER:
        at += reply[at] + 1
    return at + (2 if reply[at] else 1)
