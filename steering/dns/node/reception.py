"""Handles a packet before and after the responder: strips a PROXY header, queues updates, and logs."""

import pickle
import random
import socket
import time
from collections.abc import Callable
from queue import Full, Queue
from typing import NamedTuple, NoReturn

from steering.dns import counters
from steering.dns.protocol import proxy
from steering.dns.protocol.dnstap import pack_exchange
from steering.dns.protocol.proxy import Client
from steering.dns.protocol.query import Query, read_query
from steering.dns.protocol.ratelimit import Verdict
from steering.dns.protocol.scope import unmapped
from steering.dns.responder import Responder

MAX_WAITING_UPDATES = 256

Send = Callable[[bytes | None], object]


class Waiting(NamedTuple):
    """An update, or another request with a TSIG record, in the queue for the worker's update thread."""

    query: Query
    packet: bytes
    client: Client
    tcp: bool
    send: Send


class Reception:
    """Each thread that answers in Python has its own."""

    def __init__(self, responder: Responder, updates: "Queue[Waiting]", query_log: socket.socket) -> None:
        self.responder, self._updates, self._query_log = responder, updates, query_log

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
        query = read_query(packet) if self.responder.table.setup.acme_key else None
        if not (query and (query.is_update or query.tsig_at)):
            self._finish(
                packet, client, tcp, self.responder.respond_safely(packet, client.address, tcp), send
            )
            return
        now = int(self.responder.clock())
        if not tcp and (verdict := self.responder.judge(unmapped(client.address), now)) is not Verdict.ANSWER:
            send(self.responder.turn_away(verdict, query))
            return
        try:
            self._updates.put_nowait(Waiting(query, packet, client, tcp, send))
        except Full:
            self.responder.counts[counters.DROPPED_BUSY] += 1
            send(None)

    def serve_updates(self, store_opener: bytes) -> NoReturn:
        """`store_opener` is a pickled function, so that the store's libraries are loaded only once needed."""
        handler = None
        while True:
            query, packet, client, tcp, send = self._updates.get()
            if handler is None:
                from steering.dns.node.update_handler import UpdateHandler

                handler = UpdateHandler(pickle.loads(store_opener))
            reply = None
            with self.responder.surviving(packet):
                reply = handler.respond(self.responder, query, packet, client.address, tcp)
            self._finish(packet, client, tcp, reply, send)

    def _finish(self, packet: bytes, client: Client, tcp: bool, reply: bytes | None, send: Send) -> None:
        send(reply)
        if reply and (share := self.responder.table.setup.logged_share) and random.random() < share:
            try:
                self._query_log.send(
                    pack_exchange(client, tcp, time.time_ns(), packet, reply), socket.MSG_DONTWAIT
                )
            except OSError:
                self.responder.counts[counters.LOG_DROPPED] += 1
