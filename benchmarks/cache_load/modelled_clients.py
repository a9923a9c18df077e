"""Modelled clients. Their load is a fluid, which divides among the addresses that a real resolver gives."""

import socket
import struct
from contextlib import suppress

import dns.message
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_RECORD = struct.Struct("!6xI2x4s")
"""An A record whose name is a pointer: its TTL and its address (RFC 1035, section 4.1.3)."""


class Audience:
    """The clients of one flow behind one resolver. It never blocks, so no slow reply stops the clock."""

    def __init__(self, name: str, port: int, targets: dict[str, int], sorts: bool) -> None:
        """`targets` gives the number of the cache, or of the origin, that each address leads to."""
        self._query = dns.message.make_query(name, "A").to_wire()
        self._targets, self._sorts = targets, sorts
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.connect(("127.0.0.1", port))
        self._last_ttl = 0
        self.shares: Floats = np.zeros(max(targets.values()) + 1)
        """The part of new clients that goes to each target."""
        self.questions = self.answers = self.fresh_answers = 0

    def ask(self) -> None:
        self.questions += 1
        self._socket.send(self._query)

    def listen(self) -> None:
        with suppress(BlockingIOError):
            while True:
                self._follow(self._socket.recv(4096))

    def close(self) -> None:
        self._socket.close()

    def _follow(self, reply: bytes) -> None:
        # By hand, because dnspython would take more CPU time than all the rest of the model.
        start, count = len(self._query), int.from_bytes(reply[6:8])
        records = list(_RECORD.iter_unpack(reply[start : start + count * _RECORD.size]))
        if not records:
            return
        ttl = records[0][0]
        self.answers += 1
        self.fresh_answers += ttl >= max(self._last_ttl, 1)  # The TTL of a cached answer counts down.
        self._last_ttl = ttl
        addresses = [address for _, address in records]
        picked = [min(addresses)] if self._sorts else addresses
        targets = [self._targets[socket.inet_ntoa(address)] for address in picked]
        self.shares = np.bincount(targets, minlength=len(self.shares)) / len(picked)


def lingering(stay_ticks: int) -> Floats:
    """At index k, the part of the present load from clients who looked up their address k ticks ago.

    Stays are spread evenly from 0.6 to 1.4 times their mean.
    """
    if not stay_ticks:
        return np.ones(1)
    ages = np.arange(round(1.4 * stay_ticks), dtype=np.float64)
    still_there = np.minimum(1, (1.4 - ages / stay_ticks) / 0.8)
    return still_there / float(still_there.sum())
