"""Puts a reply together, so that it fits the size that the client can take."""

import struct
from collections.abc import Sequence

from steering.dns.protocol import wire
from steering.dns.protocol.outcome import Outcome
from steering.dns.protocol.query import Query
from steering.dns.protocol.sections import TO_QUESTION, pack_sections
from steering.dns.protocol.signatures import Signatures

_HEADER = struct.Struct("!HHHHHH")
_QUESTION_TAIL = struct.Struct("!HH")
_ECHOED_FLAGS = wire.OPCODE | wire.RD | wire.CD


def flags_of(outcome: Outcome) -> int:
    return outcome.rcode & 0xF | (wire.AA if outcome.authoritative else 0)


def udp_size(query: Query, most: int) -> int:
    """The largest reply that the client may get over UDP."""
    return max(wire.MIN_UDP_SIZE, min(query.edns.udp_size, most) if query.edns else 0)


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


def pack_reply(
    query: Query,
    outcome: Outcome,
    steered: Sequence[bytes],
    opt: bytes,
    size: int,
    signatures: Signatures,
    now: int,
) -> bytes:
    """A reply of at most `size` bytes.

    To fit, it may leave out `outcome.extras`, and all but one of the `steered` records unless they are
    signed. If that is not enough, the reply is empty and has the TC flag.
    """
    sections, shift = pack_sections(outcome, query.name.lower()), len(query.name) - len(outcome.apex)
    room = size - wire.HEADER_SIZE - len(query.name) - _QUESTION_TAIL.size - len(opt)
    needed = sections.ends[0][0] + sum(map(len, steered if sections.signatures else steered[:1]))
    if needed > room:
        return pack_empty(query, flags_of(outcome) | wire.TC, opt)
    end, additionals = max(end for end in sections.ends if end[0] <= room)
    body = sections.moved(shift)[:end]
    for at, unsigned in sections.signatures:
        signatures.fill(body, at, unsigned, steered, now)
    if steered:
        steered = steered[: (room - end) // len(steered[0])]
        owner = (sections.steered_owner + shift).to_bytes(2) if sections.steered_owner else TO_QUESTION
        records = [owner + record[len(TO_QUESTION) :] for record in steered]
        body[sections.steered_at : sections.steered_at] = b"".join(records)
    counts = len(outcome.answer) + len(steered), len(outcome.authority), additionals + bool(opt)
    return _pack_head(query, flags_of(outcome), *counts) + body + opt


def _pack_head(query: Query, flags: int, *counts: int) -> bytes:
    flags |= wire.QR | query.flags & _ECHOED_FLAGS
    question = query.name and query.name + _QUESTION_TAIL.pack(query.type, query.class_)
    return _HEADER.pack(query.id, flags, bool(question), *counts) + question
