"""Carries UDP queries to Python, and its replies back."""

import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NoReturn

from steering.dns import counters
from steering.dns.node.reception import Reception
from steering.dns.protocol import wire
from steering.dns.protocol.proxy import Client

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
    while True:
        with suppress(OSError):
            _answer_one(udp, reception, 0)


def serve_waiting(udp: socket.socket, reception: Reception) -> None:
    """Answer what is in a socket now, up to a few hundred."""
    with suppress(OSError):
        for _ in range(256):
            _answer_one(udp, reception, socket.MSG_DONTWAIT)


def _answer_one(udp: socket.socket, reception: Reception, flags: int) -> None:
    packet, control, _, peer = udp.recvmsg(wire.MAX_QUERY_SIZE, _CONTROL_SIZE, flags)

    def send(reply: bytes | None) -> None:
        try:
            if reply:
                udp.sendmsg([reply], [_as_source(*message) for message in control], 0, peer)
        except OSError:
            reception.responder.counts[counters.DROPPED_UNSENT] += 1

    address = socket.inet_pton(socket.AF_INET6 if ":" in peer[0] else socket.AF_INET, peer[0])
    reception.take_datagram(packet, Client(address, peer[1]), send)


def serve_lane(
    take: Callable[[], tuple[bytes, bytes, int, bytes]],
    send_reply: Callable[[bytes, bytes], bool],
    reception: Reception,
) -> NoReturn:
    """Answer, in Python, the datagrams that the compiled path has put in a lane."""

    def send(route: bytes, reply: bytes | None) -> None:
        if reply and not send_reply(route, reply):
            reception.responder.counts[counters.DROPPED_UNSENT] += 1

    while True:
        packet, address, port, route = take()
        reception.take_datagram(packet, Client(address, port), partial(send, route))


def _as_source(level: int, kind: int, info: bytes) -> tuple[int, int, bytes]:
    """Turn a query's PKTINFO into its reply's: send from the address that was asked.

    The interface is cleared, since the route back may leave by another.
    """
    if level == socket.IPPROTO_IP:
        return level, kind, bytes(4) + info[8:12] + bytes(4)
    return level, kind, info[:16] + bytes(4)
