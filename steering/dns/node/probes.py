"""Serves `/metrics`, `/healthz` and `/readyz` over HTTP."""

import io
import logging
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from steering.config.sections.values import Endpoint
from steering.dns.node.main import Node
from steering.dns.node.metrics import NodeCollector
from steering.dns.node.sockets import explained, open_tcp
from steering.model.http_limits import HEAD_TOO_LARGE, MAX_HEAD_BYTES, REQUEST_TIMEOUT_S

log = logging.getLogger(__name__)

_END_OF_HEAD = re.compile(rb"\n\r?\n")


class _Server(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, listener: socket.socket, node: Node) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.node = listener, node
        self.registry = CollectorRegistry()
        self.registry.register(NodeCollector(node))

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def handle(self) -> None:
        """Serve one request, with a limit on its head's size and on the total time to receive it.

        The base class would restart its timeout at every byte, and accept 6 MB of headers.
        """
        head, deadline = b"", time.monotonic() + REQUEST_TIMEOUT_S
        while not _END_OF_HEAD.search(head):
            if len(head) >= MAX_HEAD_BYTES:
                self.wfile.write(HEAD_TOO_LARGE)
                return
            self.connection.settimeout(max(deadline - time.monotonic(), 0))
            if not (more := self.connection.recv(MAX_HEAD_BYTES - len(head))):
                return
            head += more
        self.connection.settimeout(REQUEST_TIMEOUT_S)
        self.rfile.close()
        self.rfile = io.BytesIO(head)
        self.handle_one_request()

    def do_GET(self) -> None:
        status, body, kind = HTTPStatus.OK, b"ok\n", "text/plain"
        path = self.path.partition("?")[0]
        if path == "/metrics":
            body, kind = generate_latest(self.server.registry), CONTENT_TYPE_PLAIN_0_0_4
        elif path == "/readyz" and not self.server.node.is_ready:
            status, body = HTTPStatus.SERVICE_UNAVAILABLE, b"not answering queries\n"
        elif path not in ("/healthz", "/readyz"):
            status, body = HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""


@contextmanager
def serving_probes(node: Node, place: Endpoint | Path) -> Iterator[None]:
    """Serve on a TCP port or a Unix socket until the process ends."""
    if isinstance(place, Path):
        with explained(place, "state_dir"):
            if place.is_socket():
                place.unlink()
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(str(place))
            listener.listen()
    else:
        with explained(place, "dns.metrics_listen"):
            listener = open_tcp(place)
    threading.Thread(target=_Server(listener, node).serve_forever, name="probes", daemon=True).start()
    try:
        yield
    finally:
        if isinstance(place, Path):
            place.unlink(missing_ok=True)
