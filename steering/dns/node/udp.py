"""Carries UDP queries to Python, and its replies back."""

import socket
import sys
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from steering.dns import counters
from steering.dns.node.reception import Reception
from steering.dns.protocol import wire
from steering.dns.protocol.proxy import Client

if TYPE_CHECKING:
    from steering.dns.compiled.path import CompiledUdp

_CONTROL_SIZE = 64
# Python names it only from 3.12.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", 26 if sys.platform == "darwin" else 8)


def ask_for_destinations(udp: socket.socket, host: str) -> None:
    """On a wildcard address, have the kernel say which address was asked: the reply must come from it."""
    if host == "0.0.0.0":
        udp.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, True)
    elif host == "::":
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, True)


def serve_udp(udp: socket.socket, reception: Reception) -> NoReturn:
    """Answer every datagram in Python, for a worker without the compiled path."""

    def send(peer: Any, control: list[tuple[int, int, bytes]], reply: bytes | None) -> None:
        try:
            if reply:
                udp.sendmsg([reply], [_as_source(*message) for message in control], 0, peer)
        except OSError:
            reception.responder.counts[counters.DROPPED_UNSENT] += 1

    family = int(udp.family)
    while True:
        with suppress(OSError):
            packet, control, _, peer = udp.recvmsg(wire.MAX_QUERY_SIZE, _CONTROL_SIZE)
            client = Client(socket.inet_pton(family, peer[0]), peer[1])
            reception.take_datagram(packet, client, partial(send, peer, control))


def serve_others(path: "CompiledUdp", descriptor: int, reception: Reception) -> NoReturn:
    """Answer, in Python, the datagrams that the compiled path cannot."""

    def send(route: bytes, reply: bytes | None) -> None:
        if reply and not path.send(descriptor, route, reply):
            reception.responder.counts[counters.DROPPED_UNSENT] += 1

    while True:
        packet, address, port, route = path.next_other()
        reception.take_datagram(packet, Client(address, port), partial(send, route))


def _as_source(level: int, kind: int, info: bytes) -> tuple[int, int, bytes]:
    """Turn a query's PKTINFO into its reply's: send from the address that was asked.

    The interface is cleared, since the route back may leave by another.
    """
    if level == socket.IPPROTO_IP:
        return level, kind, bytes(4) + info[8:12] + bytes(4)
    return level, kind, info[:16] + bytes(4)
