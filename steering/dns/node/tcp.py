"""DNS over TCP (RFC 7766): framing, pipelining, and limits on idle time and connections."""

import asyncio
import socket
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import cast

from steering.dns import counters
from steering.dns.node.reception import Reception
from steering.dns.protocol import proxy, wire
from steering.dns.protocol.proxy import Client

# Queries, or batches from the compiled path, that one connection gets before the others have a turn.
_TURN = 16
_SWEEP_INTERVAL = 0.25


class TcpServer:
    def __init__(self, reception: Reception) -> None:
        self.reception, self.responder = reception, reception.responder
        self.answer_stream: Callable[[bytearray, bytes, int], tuple[int, bytes]] = lambda *_: (0, b"")
        """`CompiledPath.answer_stream`. The default, for a worker without it, answers nothing."""
        self.last_active: OrderedDict[asyncio.Transport, float] = OrderedDict()
        """When each connection last completed a query, the longest idle first."""

    async def serve(self, listeners: Sequence[socket.socket]) -> None:
        loop = asyncio.get_running_loop()
        for listener in listeners:
            await loop.create_server(lambda: _Connection(self), sock=listener, backlog=1024)
        while True:
            await asyncio.sleep(_SWEEP_INTERVAL)
            deadline = loop.time() - self.responder.table.setup.tcp_idle_timeout
            while self.last_active and next(iter(self.last_active.values())) < deadline:
                self._close_idlest()
            self.responder.counts[counters.TCP_CONNECTIONS] = len(self.last_active)

    def admit(self, transport: asyncio.Transport) -> None:
        """At the limit, close the connection that has been idle longest. So idle ones lock nobody out."""
        while len(self.last_active) >= self.responder.table.setup.tcp_max_connections:
            self._close_idlest()
            self.responder.counts[counters.TCP_EVICTIONS] += 1
        self.touch(transport)

    def touch(self, transport: asyncio.Transport) -> None:
        self.last_active[transport] = asyncio.get_running_loop().time()
        self.last_active.move_to_end(transport)

    def _close_idlest(self) -> None:
        self.last_active.popitem(last=False)[0].abort()


class _Connection(asyncio.Protocol):
    """Reads no further while it has queries to answer or the client is not taking replies."""

    def __init__(self, server: TcpServer) -> None:
        self._server = server
        self._received = bytearray()
        self._blocked = self._waiting = False
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer, connection = transport.get_extra_info("peername"), transport.get_extra_info("socket")
        if peer is None:  # Reset before it was accepted.
            self._transport.abort()
            return
        self._client = Client(socket.inet_pton(connection.family, peer[0]), peer[1])
        self._may_have_header = self._server.reception.is_proxy(self._client)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._server.admit(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.last_active.pop(self._transport, None)

    def data_received(self, data: bytes) -> None:
        self._received += data
        if self._may_have_header:
            self._read_header()
        if not self._may_have_header:
            self._answer()

    def _read_header(self) -> None:
        received, size = self._received, proxy.header_size(self._received)
        if not proxy.SIGNATURE.startswith(received[: len(proxy.SIGNATURE)]):
            self._may_have_header = False
        elif len(received) >= min(size, wire.MAX_QUERY_SIZE):
            if client := proxy.read_header(bytes(received[: wire.MAX_QUERY_SIZE]), self._client):
                self._client, self._may_have_header = client, False
                del received[:size]
            else:
                self._server.responder.counts[counters.MALFORMED] += 1
                self._transport.close()

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        asyncio.get_running_loop().call_soon(self._answer)

    def _answer(self) -> None:
        transport, received, responder = self._transport, self._received, self._server.responder
        for _ in range(_TURN):
            if self._blocked or self._waiting or transport.is_closing():
                transport.pause_reading()
                return
            size = int.from_bytes(received[:2])
            if size > wire.MAX_QUERY_SIZE:
                responder.counts[counters.MALFORMED] += 1
                transport.close()
                return
            if len(received) < 2 + size:
                transport.resume_reading()
                return
            used, replies = self._server.answer_stream(received, *self._client)
            if used:
                del received[:used]
                self._write(replies)
            else:
                packet, self._waiting = bytes(received[2 : 2 + size]), True
                del received[: 2 + size]
                self._server.reception.take(packet, self._client, True, self._send)
        transport.pause_reading()
        asyncio.get_running_loop().call_soon(self._answer)

    def _send(self, reply: bytes | None) -> None:
        if threading.get_ident() != self._thread:  # The reply to an update.
            self._loop.call_soon_threadsafe(self._send, reply)
            self._loop.call_soon_threadsafe(self._answer)
            return
        self._waiting = False
        if reply is None:
            self._transport.close()
        elif not self._transport.is_closing():
            self._server.responder.counts[counters.TCP_QUERIES] += 1
            self._write(len(reply).to_bytes(2) + reply)

    def _write(self, replies: bytes) -> None:
        self._server.touch(self._transport)
        self._transport.write(replies)
