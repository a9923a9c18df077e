"""Handles a packet before and after the responder: strips a PROXY header, queues updates, and logs."""

import pickle
import random
import socket
import time
from collections.abc import Callable
from queue import Full, Queue
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from steering.dns import counters
from steering.dns.protocol import proxy
from steering.dns.protocol.dnstap import pack_exchange
from steering.dns.protocol.proxy import Client
from steering.dns.protocol.query import read_query
from steering.dns.protocol.ratelimit import Verdict
from steering.dns.protocol.scope import unmapped
from steering.dns.responder import Responder

if TYPE_CHECKING:
    from steering.store.store import Store

MAX_WAITING_UPDATES = 256
_GIVING_WAY_S = 0.001
"""While queries wait for signatures, other work pauses this long each time, to leave them the GIL."""

Send = Callable[[bytes | None], object]


class Updates(NamedTuple):
    """What a worker's threads share about updates."""

    waiting: "Queue[Callable[[Reception, Store], None]]"
    """Those that are authentic, for the thread that may wait for the store."""
    refusals: dict[str, str]
    """As in `News`."""


class Reception:
    """Each thread that answers in Python has its own."""

    def __init__(
        self,
        responder: Responder,
        updates: Updates,
        query_log: socket.socket,
        is_signing_behind: Callable[[], bool] = bool,
    ) -> None:
        self.responder, self._updates, self._query_log = responder, updates, query_log
        self._is_signing_behind = is_signing_behind

    def is_proxy(self, peer: Client) -> bool:
        return proxy.is_proxy(self.responder.table.setup.proxies, peer.address)

    def take_datagram(self, packet: bytes, peer: Client, send: Send) -> None:
        client: Client | None = peer
        if packet.startswith(proxy.SIGNATURE) and self.is_proxy(peer):
            client, packet = proxy.read_header(packet, peer), packet[proxy.header_size(packet) :]
        if client:
            self.take(packet, client, False, send)
        else:
            self.responder.counts[counters.MALFORMED] += 1

    def take(self, packet: bytes, client: Client, tcp: bool, send: Send) -> None:
        """`send` gets the reply or None. For an update, that is later and on another thread."""
        responder = self.responder
        if self._is_signing_behind():
            time.sleep(_GIVING_WAY_S)
        query = read_query(packet) if responder.table.setup.acme_key else None
        if not (query and (query.is_update or query.tsig_at)):
            self._finish(packet, client, tcp, responder.respond_safely(packet, client.address, tcp), send)
            return
        now = int(responder.clock())
        if not tcp and (verdict := responder.judge(unmapped(client.address), now)) is not Verdict.ANSWER:
            send(responder.turn_away(verdict, query))
            return
        from steering.dns.node.update_handler import Request  # Most workers never need dnspython.

        request, reply = Request(query, packet, client.address, tcp, self._updates.refusals), None

        def apply(reception: Reception, store: "Store") -> None:
            reply = None
            with reception.responder.surviving(packet):
                reply = request.apply(reception.responder, store)
            reception._finish(packet, client, tcp, reply, send)

        # Only an authentic update is queued, so that forged ones cannot take its place.
        with responder.surviving(packet):
            reply = request.reply_at_once(responder)
        try:
            if request.is_authentic_update:
                self._updates.waiting.put_nowait(apply)
                return
        except Full:
            responder.counts[counters.DROPPED_BUSY] += 1
        self._finish(packet, client, tcp, reply, send)

    def serve_updates(self, store_opener: bytes) -> NoReturn:
        """`store_opener` is a pickled function, so that the store's libraries are loaded only once needed."""
        store = None
        while True:
            apply = self._updates.waiting.get()
            apply(self, store := store or pickle.loads(store_opener)())

    def _finish(self, packet: bytes, client: Client, tcp: bool, reply: bytes | None, send: Send) -> None:
        send(reply)
        if reply and (share := self.responder.table.setup.logged_share) and random.random() < share:
            try:
                self._query_log.send(
                    pack_exchange(client, tcp, time.time_ns(), packet, reply), socket.MSG_DONTWAIT
                )
            except OSError:
                self.responder.counts[counters.LOG_DROPPED] += 1
