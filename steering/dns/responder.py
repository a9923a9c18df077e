"""Query in, answer out. No I/O: the listeners carry the bytes."""

import logging
import random
import time
from collections.abc import Callable, Sequence

from steering.dns import counters, wire
from steering.dns.authority import Outcome
from steering.dns.cookies import CLIENT_COOKIE_SIZE, answer_cookie
from steering.dns.query import Query, read_query
from steering.dns.ratelimit import Verdict
from steering.dns.replies import pack_empty, pack_opt, pack_reply
from steering.dns.scope import locate, unmapped
from steering.dns.table import Table

log = logging.getLogger(__name__)

_UNANSWERED_TYPES = {
    wire.AXFR: wire.REFUSED,
    wire.IXFR: wire.REFUSED,
    wire.OPT: wire.FORMERR,
    wire.TSIG: wire.FORMERR,
    wire.TKEY: wire.NOTIMP,
    wire.MAILA: wire.NOTIMP,
    wire.MAILB: wire.NOTIMP,
}


class Responder:
    """Answers any packet. It belongs to one thread, but another may set `table`."""

    def __init__(
        self,
        table: Table,
        counts: memoryview,
        buckets: memoryview,
        random_bits: Callable[[int], int] = random.getrandbits,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.table, self.counts, self.buckets = table, counts, buckets
        self.random_bits, self.clock = random_bits, clock

    def respond_safely(self, packet: bytes, source: bytes, tcp: bool = False) -> bytes | None:
        """As `respond`, but a fault of ours costs one query and not the worker. Only the first is logged."""
        try:
            return self.respond(packet, source, tcp)
        except Exception:
            self.counts[counters.DROPPED_ERROR] += 1
            if self.counts[counters.DROPPED_ERROR] == 1:
                log.exception("failed to answer the packet %s", packet.hex())
            return None

    def respond(self, packet: bytes, source: bytes, tcp: bool = False) -> bytes | None:
        """The reply to a packet from an address of 4 or 16 bytes, or None if it gets none."""
        table, counts = self.table, self.counts
        setup, source = table.setup, unmapped(source)
        query = read_query(packet)
        if query is None:
            short = len(packet) < wire.HEADER_SIZE
            counts[counters.DROPPED_SHORT if short else counters.DROPPED_RESPONSE] += 1
            counts[counters.MALFORMED] += short
            return None
        counts[counters.MALFORMED] += query.rcode == wire.FORMERR
        edns, now = query.edns, int(self.clock())
        cookie, proven = b"", False
        if edns and edns.cookie:
            cookie, proven = answer_cookie(setup.cookie_secret, edns.cookie, source, now)
        if setup.rate_limit and not (tcp or proven):
            verdict = setup.rate_limit.judge(self.buckets, source, now)
            if verdict is not Verdict.ANSWER:
                return self.turn_away(verdict, packet, cookie)
        size = wire.MAX_TCP_SIZE if tcp else wire.MIN_UDP_SIZE
        if edns and not tcp:
            size = max(size, min(edns.udp_size, setup.max_udp_size))

        outcome = _refusal(query, proven) or setup.authority.resolve(query.name.lower(), query.type)
        steered: Sequence[bytes] = ()
        scope = 0
        if outcome.steered:
            group, scope = locate(setup, edns.subnet if edns else b"", source)
            flow = group * setup.domain_count + outcome.steered.domain
            table.flow_counts[flow] += 1
            steered = table.answers.pick(2 * flow + (outcome.steered.type == wire.AAAA), self.random_bits(64))
            if not steered:
                outcome = Outcome(wire.SERVFAIL)
        opt = pack_opt(query, outcome.rcode, setup.max_udp_size, scope, cookie, setup.nsid)
        reply = pack_reply(query, outcome, steered, opt, size)
        counts[counters.query_counter(query.type, outcome.rcode)] += 1
        counts[counters.TRUNCATED] += bool(reply[2] << 8 & wire.TC)
        return reply

    def turn_away(self, verdict: Verdict, packet: bytes, cookie: bytes) -> bytes | None:
        """The reply, if any, to a query that is beyond the rate limit."""
        query = read_query(packet) if verdict is Verdict.SLIP else None
        self.counts[counters.LIMITED_SLIPS if query else counters.LIMITED_DROPS] += 1
        if query is None:
            return None
        opt = pack_opt(query, wire.NOERROR, self.table.setup.max_udp_size, 0, cookie, b"")
        return pack_empty(query, wire.TC, opt)


def _refusal(query: Query, proven: bool) -> Outcome | None:
    """The outcome of a query that is not looked up."""
    if query.rcode:
        return Outcome(query.rcode)
    if not query.name:  # RFC 7873 §5.4: a query for a cookie alone
        offered = query.edns is not None and len(query.edns.cookie) > CLIENT_COOKIE_SIZE
        return Outcome(wire.BADCOOKIE if offered and not proven else wire.NOERROR)
    if query.type in _UNANSWERED_TYPES:
        return Outcome(_UNANSWERED_TYPES[query.type])
    return None if query.class_ == wire.IN else Outcome(wire.REFUSED)
