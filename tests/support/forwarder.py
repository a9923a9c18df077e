"""One address on loopback, in front of a server that can be exchanged."""

import select
import socket
from contextlib import suppress
from threading import Thread

from tests.support.machine import free_port


class Proxy:
    def __init__(self, target):
        self.target = target
        """The port that new connections go to. Open ones stay where they are."""
        self.muted = None
        """A port whose connections stay open, but lose all that is sent."""
        self.port = free_port()
        self._targets = {}
        self._listener = socket.create_server(("127.0.0.1", self.port))
        Thread(target=self._accept, daemon=True).start()

    def connections_to(self, port):
        return list(self._targets.values()).count(port)

    def close(self):
        """Refuse new connections."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                Thread(target=self._relay, args=[self._listener.accept()[0]], daemon=True).start()

    def _relay(self, client):
        target = self._targets[client] = self.target
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", target)) as server:
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select(list(other), [], [])[0][0]).recv(65536):
                if target != self.muted:
                    other[source].sendall(data)
        del self._targets[client]
