"""Answers updates and other requests with a TSIG record, on a thread that may wait for the store."""

from collections.abc import Callable, Sequence

import dns.exception

from steering.dns import counters
from steering.dns.protocol import wire
from steering.dns.protocol.query import Query
from steering.dns.protocol.replies import pack_empty, pack_opt, udp_size
from steering.dns.protocol.tsig import SignedRequest
from steering.dns.protocol.updates import apply_update
from steering.dns.responder import Responder
from steering.model.challenges import Edit
from steering.store.errors import StoreError
from steering.store.store import Store

_COUNTERS = {
    wire.NOERROR: counters.UPDATES_STORED,
    wire.SERVFAIL: counters.UPDATES_FAILED,
}


class UpdateHandler:
    def __init__(self, open_store: Callable[[], Store]) -> None:
        self._store = open_store()

    def respond(
        self, responder: Responder, query: Query, packet: bytes, source: bytes, tcp: bool
    ) -> bytes | None:
        setup, counts = responder.table.setup, responder.counts

        def empty(flags: int) -> bytes:
            return pack_empty(query, flags, pack_opt(query, 0, setup.max_udp_size, 0, b"", b""))

        if not (query.tsig_at and setup.acme_key):
            counts[counters.UPDATES_UNAUTHORIZED] += 1
            return empty(wire.REFUSED)
        try:
            request = SignedRequest(packet, query.tsig_at, *setup.acme_key, int(responder.clock()))
        except dns.exception.DNSException:
            counts[counters.MALFORMED] += 1
            return empty(wire.FORMERR)
        if request.error:
            counts[counters.UPDATES_UNAUTHORIZED] += 1
            return request.sign(empty(wire.NOTAUTH))
        if query.is_update:
            rcode = apply_update(query, request.message, setup.authority.namespace, self._write)
            counts[_COUNTERS.get(rcode, counters.UPDATES_REFUSED)] += 1
            return request.sign(empty(rcode))
        # Clients ask for the zone's SOA first, and some sign that question too.
        reply = responder.respond(request.message, source, tcp)
        signed = reply and request.sign(reply)
        fits = not signed or tcp or len(signed) <= udp_size(query, setup.max_udp_size)
        return signed if fits else request.sign(empty(wire.TC))

    def _write(self, edits: Sequence[Edit]) -> int:
        try:
            return wire.NOERROR if self._store.challenges.edit(edits) else wire.REFUSED
        except StoreError:
            return wire.SERVFAIL
        finally:
            self._store.rest()
