"""Answers updates, and other requests with a TSIG record."""

from collections.abc import Sequence
from functools import partial
from ipaddress import ip_address
from typing import TYPE_CHECKING

import dns.exception

from steering.dns import counters
from steering.dns.protocol import wire
from steering.dns.protocol.query import Query
from steering.dns.protocol.replies import pack_empty, pack_opt, udp_size
from steering.dns.protocol.tsig import SignedRequest
from steering.dns.protocol.updates import Refusal, read_update
from steering.dns.responder import Responder
from steering.model.challenges import MAX_PER_NAME, MAX_VALUES, Edit
from steering.store.errors import StoreError

if TYPE_CHECKING:
    from steering.store.store import Store

_TOO_MANY = f"a name holds at most {MAX_PER_NAME} challenges, and all names {MAX_VALUES:,}; delete old ones"


class Request:
    def __init__(
        self, query: Query, packet: bytes, source: bytes, tcp: bool, refusals: dict[str, str]
    ) -> None:
        """A line for the log is put into `refusals`, by its cause, if the request is refused."""
        self._query, self._packet, self._source, self._tcp, self._refusals = (
            query,
            packet,
            source,
            tcp,
            refusals,
        )
        self.is_authentic_update = False

    def reply_at_once(self, responder: Responder) -> bytes | None:
        """The reply, unless the request turns out to be an authentic update. That is for `apply`."""
        query, setup, counts = self._query, responder.table.setup, responder.counts
        self._empty = partial(pack_empty, query, opt=pack_opt(query, 0, setup.max_udp_size, 0, b"", b""))
        if not (query.tsig_at and setup.acme_key):
            counts[counters.UPDATES_UNAUTHORIZED] += 1
            return self._refuse(Refusal(wire.REFUSED, "it is not signed"))
        try:
            self._signed = SignedRequest(self._packet, query.tsig_at, *setup.acme_key, int(responder.clock()))
        except dns.exception.DNSException:
            counts[counters.MALFORMED] += 1
            return self._refuse(Refusal(wire.FORMERR, "its TSIG record cannot be read"))
        if self._signed.refusal:
            counts[counters.UPDATES_UNAUTHORIZED] += 1
            return self._signed.sign(self._refuse(self._signed.refusal._replace(rcode=wire.NOTAUTH)))
        if query.is_update:
            self.is_authentic_update = True
            return None
        # Clients ask for the zone's SOA first, and some sign that question too.
        reply = responder.respond(self._signed.message, self._source, self._tcp)
        signed = reply and self._signed.sign(reply)
        fits = not signed or self._tcp or len(signed) <= udp_size(query, setup.max_udp_size)
        return signed if fits else self._signed.sign(self._empty(wire.TC))

    def apply(self, responder: Responder, store: "Store") -> bytes:
        """This may wait for the store."""
        edits = read_update(self._query, self._signed.message, responder.table.setup.authority.namespace)
        if not (refusal := edits if isinstance(edits, Refusal) else _write(store, edits)):
            responder.counts[counters.UPDATES_STORED] += 1
            return self._signed.sign(self._empty(wire.NOERROR))
        has_failed = refusal.rcode == wire.SERVFAIL
        responder.counts[counters.UPDATES_FAILED if has_failed else counters.UPDATES_REFUSED] += 1
        return self._signed.sign(self._refuse(refusal))

    def _refuse(self, refusal: Refusal) -> bytes:
        detail = f" ({refusal.detail})" if refusal.detail else ""
        self._refusals[refusal.cause] = (
            f"refused an update from {ip_address(self._source)}: {refusal.cause}{detail}"
        )
        return self._empty(refusal.rcode)


def _write(store: "Store", edits: Sequence[Edit]) -> Refusal | None:
    try:
        return None if store.challenges.edit(edits) else Refusal(wire.REFUSED, _TOO_MANY)
    except StoreError as error:
        return Refusal(wire.SERVFAIL, "the store did not take it", str(error))
    finally:
        store.rest()
