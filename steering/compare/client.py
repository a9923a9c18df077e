"""Asks one server, from several threads, at no more than a set rate."""

import secrets
import socket
import struct
import threading
import time
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

import dns.exception

from steering.compare.replies import Seen, read_reply
from steering.config.sections.values import Endpoint
from steering.dns.protocol import wire
from steering.model.dns_names import Name

TRIES = 3
TIMEOUT_S = 1.0
_UDP_SIZE = 1232


class Question(NamedTuple):
    name: Name
    type: int
    subnet: IPv4Network | IPv6Network | None = None

    def packed(self) -> bytes:
        option = b""
        if subnet := self.subnet:
            address = subnet.network_address.packed[: (subnet.prefixlen + 7) // 8]
            family = 1 if subnet.version == 4 else 2
            option = (
                struct.pack("!HHHBx", wire.CLIENT_SUBNET, 4 + len(address), family, subnet.prefixlen)
                + address
            )
        tail = struct.pack("!HHxHH4xH", self.type, wire.IN, wire.OPT, _UDP_SIZE, len(option))
        return secrets.token_bytes(2) + struct.pack("!5H", 0, 1, 0, 0, 1) + self.name + tail + option


class Client:
    def __init__(self, server: Endpoint, rate: float) -> None:
        """The server's host is an address."""
        self.server, self.sent = server, 0
        self._gap_s, self._next, self._lock = 1 / rate, 0.0, threading.Lock()

    def ask(self, question: Question) -> Seen | None:
        """None if no reply comes, or none that can be read."""
        for _ in range(TRIES):
            with suppress(OSError, dns.exception.DNSException, ValueError, IndexError, struct.error):
                reply = self._over_udp(query := question.packed())
                if int.from_bytes(reply[2:4]) & wire.TC:
                    reply = self._over_tcp(query)
                return read_reply(reply, question.name)
        return None

    def _wait_for_turn(self) -> None:
        """Turns that went unused are not made up for, so there are no bursts."""
        with self._lock:
            now = time.monotonic()
            turn = max(now, self._next)
            self._next, self.sent = turn + self._gap_s, self.sent + 1
        if turn > now:
            time.sleep(turn - now)

    def _over_udp(self, query: bytes) -> bytes:
        self._wait_for_turn()
        with socket.socket(
            socket.AF_INET6 if ":" in self.server.host else socket.AF_INET, socket.SOCK_DGRAM
        ) as udp:
            udp.settimeout(TIMEOUT_S)
            udp.connect(self.server)
            udp.send(query)
            if (reply := udp.recv(wire.MAX_TCP_SIZE))[:2] != query[:2]:
                raise ValueError("it is not the reply to this query")
            return reply

    def _over_tcp(self, query: bytes) -> bytes:
        self._wait_for_turn()
        with socket.create_connection(self.server, TIMEOUT_S) as tcp, tcp.makefile("rb") as stream:
            tcp.sendall(len(query).to_bytes(2) + query)
            return stream.read(int.from_bytes(stream.read(2)))
