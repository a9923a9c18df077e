"""The Python path's short way for ordinary steered queries. Its replies match the responder's exactly."""

import re
import struct
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from steering.dns import counters, wire
from steering.dns.cookies import FULL_COOKIE_SIZE, answer_cookie
from steering.dns.ratelimit import Verdict
from steering.dns.responder import Responder
from steering.dns.scope import locate, unmapped
from steering.dns.table import Setup, Shortcut
from steering.model.clients import UNROUTABLE
from steering.model.plan import MAX_UNITS

# Subnets of whole bytes, which have no spare bits to check. The two that resolvers send come first.
_SUBNETS = b"|".join(
    re.escape(struct.pack("!HHHBB", wire.CLIENT_SUBNET, 4 + size, family, 8 * size, 0)) + b".{%d}" % size
    for family, size in [(1, 3), (2, 7), (1, 4), (1, 0), (2, 6), (2, 8), (2, 16), (2, 0)]
)
_ORDINARY = re.compile(
    rb"(..)(.{10})([^\0]{1,254}+\0)"  # The ID, the rest of the header, and the name.
    rb"(.{15}|.{4}\Z)"  # The type and class, and OPT up to its options.
    rb"(%b|)(\0\x0a\0(?:\x08.{8}|\x18.{24})|)(%b|)" % (_SUBNETS, _SUBNETS),  # A cookie on either side.
    re.DOTALL,
).fullmatch
_COOKIE_HEAD = struct.pack("!HH", wire.COOKIE, FULL_COOKIE_SIZE)
_UNKNOWN = UNROUTABLE, 0
_BYTES = [bytes([value]) for value in range(256)]


class _Form(NamedTuple):
    """What follows from the parts of a query that a resolver sends alike every time."""

    type: int
    question: bytes
    """Its type and class."""
    counter: int
    size: int
    """The most that the reply may have."""
    headers: Sequence[bytes]
    """The reply's, without the ID, by the number of answers."""
    opt: bytes
    """The reply's, up to its options."""


def ordinary_answerer(responder: Responder) -> Callable[[bytes, bytes], bytes | None]:
    """A function from packet and source to reply, for the table now in use.

    The reply is empty if rate limiting drops it, and None if the query is not ordinary. The function is one
    long one because each call that it made would add a twentieth to its time.
    """
    setup, answers, flow_counts = responder.table
    shortcuts, domain_count, max_udp_size = setup.shortcuts, setup.domain_count, setup.max_udp_size
    pick, random_bits, counts, limit = answers.pick, responder.random_bits, responder.counts, setup.rate_limit
    _, starts, groups = setup.clients.v4
    clock, last_range = responder.clock, len(starts) - 1
    # For /24 subnets, by the option up to the /16: where all of that is one group, the group and the scope.
    wide: dict[bytes, tuple[int, int]] = {}

    def answer(packet: bytes, source: bytes) -> bytes | None:
        match = _ORDINARY(packet)
        if match is None:
            return None
        id_, header, name, tail, subnet, cookie, late_subnet = match.groups()
        if late_subnet:
            if subnet:
                return None
            subnet = late_subnet
        form = _read_form(header, tail, len(subnet), len(cookie), max_udp_size)
        known = shortcuts.get(name.lower())
        shortcut = known[0] if known else _wildcard(setup, name.lower())
        if form is None or shortcut is None:
            return None
        type_, question, counter, size, headers, opt = form

        count = scope = 0
        if type_ in shortcut.steered_types:
            group, scope = wide.get(subnet[:10], _UNKNOWN)
            if group == UNROUTABLE and len(subnet) == 11:  # `Ranges.find`, in a range with two neighbours.
                address = subnet[8] << 24 | subnet[9] << 16 | subnet[10] << 8
                index = bisect_right(starts, address)
                if 1 < index <= last_range:
                    below, above = address ^ starts[index - 1] - 1, address ^ starts[index]
                    group, scope = groups[index - 1], 33 - (below if below < above else above).bit_length()
                    if scope <= 16:
                        wide[subnet[:10]] = group, scope
            if group == UNROUTABLE:
                group, scope = locate(setup, subnet[4:], source)
            flow = group * domain_count + shortcut.domain
            records = pick(2 * flow + (type_ == wire.AAAA), random_bits(64))
            count, body = len(records), b"".join(records)
        elif type_ in shortcut.denied_types:
            body = (0xC00C + len(name) - shortcut.apex_size).to_bytes(2) + shortcut.denial
        else:
            return None

        echo = _BYTES[scope] if subnet else b""
        reply = b"".join((id_, headers[count], name, question, body, opt, subnet[:7], echo, subnet[8:]))
        proven = False
        if cookie:
            cookie, proven = answer_cookie(setup.cookie_secret, cookie[4:], unmapped(source), int(clock()))
            reply += _COOKIE_HEAD + cookie
        if not body or len(reply) > size:
            return None
        if limit and not proven:
            verdict = limit.judge(responder.buckets, unmapped(source), int(clock()))
            if verdict is not Verdict.ANSWER:
                return responder.turn_away(verdict, packet, cookie) or b""
        counts[counter] += 1
        if count:
            flow_counts[flow] += 1
        return reply

    return answer


@lru_cache(maxsize=1024)
def _read_form(header: bytes, tail: bytes, subnet_size: int, cookie_size: int, most: int) -> _Form | None:
    """None unless it is a query with one question, of class IN, and at most an OPT of version 0."""
    flags, *sections = struct.unpack("!5H", header)
    type_, class_ = struct.unpack_from("!HH", tail)
    size, opt = wire.MIN_UDP_SIZE, b""
    if len(tail) > 4:
        *found, udp_size, version, edns_flags, length = struct.unpack("!4xBHHxBHH", tail)
        if found != [0, wire.OPT] or version or length != subnet_size + cookie_size:
            return None
        length = subnet_size + (cookie_size and len(_COOKIE_HEAD) + FULL_COOKIE_SIZE)
        size = max(size, min(udp_size, most))
        opt = struct.pack("!xHHxxHH", wire.OPT, most, edns_flags & wire.DO, length)
    if flags & (wire.QR | wire.OPCODE) or sections != [1, 0, 0, bool(opt)] or class_ != wire.IN:
        return None
    flags = wire.QR | wire.AA | flags & (wire.RD | wire.CD)
    headers = [struct.pack("!5H", flags, 1, count, not count, bool(opt)) for count in range(MAX_UNITS + 1)]
    return _Form(type_, tail[:4], counters.query_counter(type_, wire.NOERROR), size, headers, opt)


def _wildcard(setup: Setup, name: wire.Name) -> Shortcut | None:
    """The shortcut of the wildcard below a name's closest encloser, if the labels before that are sound."""
    while name and name[0] < 64:
        name = name[name[0] + 1 :]
        if known := setup.shortcuts.get(name):
            return known[1]
    return None
