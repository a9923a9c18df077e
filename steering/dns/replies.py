"""Writes replies, with dnslib, so that they fit the size that the client can take."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

import dnslib

from steering.dns import wire
from steering.dns.authority import Outcome, Record
from steering.dns.query import Query
from steering.model.zone import Labels

TO_QUESTION = b"\xc0\x0c"
"""A compression pointer to the question's name."""

_HEADER = struct.Struct("!HHHHHH")
_QUESTION_TAIL = struct.Struct("!HH")
_ECHOED_FLAGS = wire.OPCODE | wire.RD | wire.CD
_FARTHEST_POINTER = 0x3FFF

_Extra = tuple[int, bytes]
"""A record set in wire form, after the number of its records."""


class _Suffixes(dict[Labels, int]):
    """Where names were written. dnslib's own table minds case, and keeps places that no pointer can reach."""

    def __contains__(self, labels: object) -> bool:
        return isinstance(labels, tuple) and super().__contains__(tuple(map(bytes.lower, labels)))

    def __getitem__(self, labels: Labels) -> int:
        return super().__getitem__(tuple(map(bytes.lower, labels)))

    def __setitem__(self, labels: Labels, offset: int) -> None:
        if offset <= _FARTHEST_POINTER:
            super().__setitem__(tuple(map(bytes.lower, labels)), offset)


def pack_record(type_: int, ttl: int, data: dnslib.RD) -> bytes:
    """A record from its type onwards, ready to follow any owner."""
    buffer = dnslib.DNSBuffer()
    dnslib.RR(None, type_, wire.IN, ttl, data).pack(buffer)
    return bytes(buffer.data[len(wire.ROOT) :])


def pack_opt(query: Query, rcode: int, udp_size: int, scope: int, cookie: bytes, nsid: bytes) -> bytes:
    """The OPT record for a reply, if the query had one. Unknown flags and options are not echoed."""
    if query.edns is None:
        return b""
    options = b""
    if subnet := query.edns.subnet:
        options += struct.pack("!HH3sB", wire.CLIENT_SUBNET, len(subnet), subnet, scope) + subnet[4:]
    if cookie:
        options += struct.pack("!HH", wire.COOKIE, len(cookie)) + cookie
    if nsid and query.edns.wants_nsid:
        options += struct.pack("!HH", wire.NSID, len(nsid)) + nsid
    flags = query.edns.flags & wire.DO
    return struct.pack("!xHHBxHH", wire.OPT, udp_size, rcode >> 4, flags, len(options)) + options


def pack_empty(query: Query, flags: int, opt: bytes) -> bytes:
    """A reply with only the question and OPT."""
    return _pack_head(query, flags, 0, 0, bool(opt)) + opt


def pack_reply(query: Query, outcome: Outcome, steered: Sequence[bytes], opt: bytes, size: int) -> bytes:
    """A reply of at most `size` bytes. It sheds extras and steered records before it is marked truncated."""
    flags = outcome.rcode & 0xF | (wire.AA if outcome.authoritative else 0)
    room = size - wire.HEADER_SIZE - len(query.name) - _QUESTION_TAIL.size - len(opt)
    answers, additionals = len(outcome.answer), len(outcome.glue) + bool(opt)
    body, owner = b"", TO_QUESTION
    extras: Sequence[_Extra] = ()
    if needed := (*outcome.answer, *outcome.authority, *outcome.glue):
        # A denial or a referral depends only on the end of the name, so a flood of random names reuses it.
        suffix = needed[0].owner
        offset = wire.HEADER_SIZE + len(query.name) - len(suffix)
        last = outcome.steered.owner if outcome.steered else suffix
        body, extras, owner = _pack_records(suffix, offset, needed, tuple(outcome.extras), last)
    if steered:
        steered = [owner + record[len(TO_QUESTION) :] for record in steered]
        steered = steered[: max(1, (room - len(body)) // len(steered[0]))]
        body, answers = body + b"".join(steered), answers + len(steered)
    if len(body) > room:
        return pack_empty(query, flags | wire.TC, opt)
    for count, record_set in extras:
        if len(body) + len(record_set) > room:
            break
        body, additionals = body + record_set, additionals + count
    return _pack_head(query, flags, answers, len(outcome.authority), additionals) + body + opt


def _pack_head(query: Query, flags: int, *counts: int) -> bytes:
    flags |= wire.QR | query.flags & _ECHOED_FLAGS
    question = query.name and query.name + _QUESTION_TAIL.pack(query.type, query.class_)
    return _HEADER.pack(query.id, flags, bool(question), *counts) + question


# dnslib takes longer over one record than all the rest of a reply takes.
@lru_cache(maxsize=2048)
def _pack_records(
    suffix: wire.Name, offset: int, needed: Sequence[Record], extras: Sequence[Record], last: wire.Name
) -> tuple[bytes, Sequence[_Extra], bytes]:
    """What follows a question that has `suffix` at `offset`: the needed records, each set of extras, and
    the name `last`, which may stand in place of the extras."""
    buffer = dnslib.DNSBuffer(bytes(offset))
    buffer.offset, buffer.names = offset, _Suffixes()
    buffer.encode_name(wire.split_labels(suffix))
    buffer.append(bytes(_QUESTION_TAIL.size))

    def pack(records: Sequence[Record]) -> bytes:
        start = buffer.offset
        for owner, type_, ttl, data in records:
            dnslib.RR(wire.split_labels(owner), type_, wire.IN, ttl, _compressible(type_, data)).pack(buffer)
        return bytes(buffer.data[start:])

    body = pack(needed)
    record_sets = [list(records) for _, records in groupby(extras, key=attrgetter("owner", "type"))]
    packed_extras = [(len(records), pack(records)) for records in record_sets]
    start = buffer.offset
    buffer.encode_name(wire.split_labels(last))
    return body, packed_extras, bytes(buffer.data[start:])


def _compressible(type_: int, data: bytes) -> dnslib.RD:
    """Record data, with its name set apart in some types where it may be compressed (RFC 3597 §4).

    SOA stays as it is, so that a prepared denial is the same after any question.
    """
    if type_ in (wire.NS, wire.CNAME, wire.PTR):
        return dnslib.CNAME(wire.split_labels(data))
    if type_ == wire.MX:
        return dnslib.MX(wire.split_labels(data[2:]), int.from_bytes(data[:2]))
    return dnslib.RD(data)
