"""The reference way to answer: any packet in, its reply out. No I/O: the listeners carry the bytes."""

import logging
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from steering.dns import counters
from steering.dns.protocol import wire
from steering.dns.protocol.authority import UNANSWERED_TYPES
from steering.dns.protocol.cookies import CLIENT_COOKIE_SIZE, answer_cookie
from steering.dns.protocol.outcome import Outcome, Unsigned
from steering.dns.protocol.query import Query, read_query
from steering.dns.protocol.ratelimit import Verdict
from steering.dns.protocol.replies import pack_empty, pack_opt, pack_reply, udp_size
from steering.dns.protocol.scope import locate, unmapped
from steering.dns.protocol.signatures import Signatures
from steering.dns.table.contents import Table

log = logging.getLogger(__name__)


class Responder:
    """Answers any packet. It belongs to one thread, but another may set `table`."""

    def __init__(
        self,
        table: Table,
        counts: memoryview,
        buckets: memoryview,
        signatures: memoryview,
        random_bits: Callable[[int], int] = random.getrandbits,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.table, self.counts, self.buckets = table, counts, buckets
        self.random_bits, self.clock = random_bits, clock
        self._signatures = Signatures(signatures, partial(_count, counts, counters.SIGNINGS))

    @contextmanager
    def surviving(self, packet: bytes) -> Iterator[None]:
        """Count and swallow an exception, so that a bug loses one query and not the worker.

        Only the first is logged.
        """
        try:
            yield
        except Exception:
            self.counts[counters.DROPPED_ERROR] += 1
            if self.counts[counters.DROPPED_ERROR] == 1:
                log.exception("failed to answer the packet %s", packet.hex())

    def respond_safely(self, packet: bytes, source: bytes, tcp: bool = False) -> bytes | None:
        with self.surviving(packet):
            return self.respond(packet, source, tcp)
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
        # `proven`: the query has a valid server cookie, so its source address is not forged.
        cookie, proven = b"", False
        if edns and edns.cookie:
            cookie, proven = answer_cookie(setup.cookie_secret, edns.cookie, source, now)
        if not (tcp or proven) and (verdict := self.judge(source, now)) is not Verdict.ANSWER:
            return self.turn_away(verdict, query, cookie)
        size = wire.MAX_TCP_SIZE if tcp else udp_size(query, setup.max_udp_size)

        outcome = _refusal(query, proven) or setup.authority.resolve(query.name.lower(), query.type)
        outcome, steered, scope = self._steer(table, outcome, query, source)
        opt = pack_opt(query, outcome.rcode, setup.max_udp_size, scope, cookie, setup.nsid)
        reply = pack_reply(query, outcome, steered, opt, size, self._signatures, now)
        counts[counters.query_counter(query.type, outcome.rcode)] += 1
        counts[counters.TRUNCATED] += bool(reply[2] << 8 & wire.TC)
        return reply

    def sign(self, tag: int, now: int, *unsigned: Any) -> bytes:
        """For the compiled path: the times and the signature for the fields of an `Unsigned`."""
        return self._signatures.current(tag, Unsigned(*unsigned), now)

    def _steer(
        self, table: Table, outcome: Outcome, query: Query, source: bytes
    ) -> tuple[Outcome, Sequence[bytes], int]:
        """Pick the steered records for this client, and add the DNSSEC records that it asks for.

        Returns the outcome that applies to its flow, those records, and the client subnet scope (RFC 7871).
        """
        setup, scope, is_personal = table.setup, 0, False
        records: Sequence[bytes] = ()
        if outcome.steered and outcome.otherwise:
            subnet, domain = query.edns.subnet if query.edns else b"", outcome.steered.domain
            group, scope = locate(setup.clients, setup.default_group, subnet, source)
            flow = group * setup.domain_count + domain
            cell, wants_addresses = table.answers.find(flow, query.type)
            if cell is None:
                is_withheld = table.answers.is_withheld(flow, query.type)
                outcome, scope = outcome.otherwise, scope * is_withheld
                is_personal = is_withheld or bool(table.answers.aliased[domain])
            else:
                table.flow_counts[flow] += wants_addresses
                records = table.answers.pick(cell, self.random_bits(64))
                outcome = outcome if records else Outcome(wire.SERVFAIL)
        if query.wants_dnssec:
            outcome = setup.authority.sign(outcome, query.type, is_personal)
        return outcome, records, scope

    def judge(self, source: bytes, now: int) -> Verdict:
        """Count a UDP query against the rate limit."""
        limit = self.table.setup.rate_limit
        return limit.judge(self.buckets, source, now) if limit else Verdict.ANSWER

    def turn_away(self, verdict: Verdict, query: Query, cookie: bytes = b"") -> bytes | None:
        """The reply, if any, to a query that is beyond the rate limit."""
        if verdict is Verdict.DROP:
            self.counts[counters.LIMITED_DROPS] += 1
            return None
        self.counts[counters.LIMITED_SLIPS] += 1
        most = self.table.setup.max_udp_size
        return pack_empty(query, wire.TC, pack_opt(query, wire.NOERROR, most, 0, cookie, b""))


def _count(counts: memoryview, counter: int) -> None:
    counts[counter] += 1


def _refusal(query: Query, proven: bool) -> Outcome | None:
    """The outcome of a query that never reaches the zones, such as a malformed one. None for any other."""
    if query.rcode:
        return Outcome(query.rcode)
    if not query.name:  # RFC 7873 §5.4: a query for a cookie alone
        offered = query.edns is not None and len(query.edns.cookie) > CLIENT_COOKIE_SIZE
        return Outcome(wire.BADCOOKIE if offered and not proven else wire.NOERROR)
    if query.type in UNANSWERED_TYPES:
        return Outcome(UNANSWERED_TYPES[query.type])
    return None if query.class_ == wire.IN else Outcome(wire.REFUSED)
