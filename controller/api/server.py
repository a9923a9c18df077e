"""Serves the API from a thread, and leaves signals to the main one."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from fastapi import FastAPI

from controller.api.http_connection import BoundedConnection
from steering.config.sections.control import ApiTls
from steering.config.tls import api_context
from steering.model.http_limits import REQUEST_TIMEOUT_S

KEEP_ALIVE_S = 65
"""Above any sensible reporting period, so that agents keep their connections."""
GRACE_S = 1
"""How long open requests get at a stop. It leaves time to release the lease before `steering up` kills us."""


class Certificate:
    """The API's TLS certificate. A replacement applies to new connections, and open ones keep theirs."""

    def __init__(self, tls: ApiTls) -> None:
        self.listening = self._current = api_context(tls)
        # It is called in every handshake, also when the client names no server.
        self.listening.sni_callback = self._choose

    def replace(self, tls: ApiTls) -> None:
        """Load into a new context, then swap: a bad certificate or key would ruin the context in use."""
        self._current = api_context(tls)

    def _choose(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = self._current


class _Server(uvicorn.Server):
    """It starts listening by itself, since uvicorn has no setting for the time that a handshake may take."""

    def __init__(self, config: uvicorn.Config, certificate: Certificate | None) -> None:
        super().__init__(config)
        self._tls: dict[str, Any] = {}
        if certificate:
            self._tls = {
                "ssl": certificate.listening,
                "ssl_handshake_timeout": REQUEST_TIMEOUT_S,
                "ssl_shutdown_timeout": GRACE_S,
            }

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        for listener in sockets or ():
            server = await asyncio.get_running_loop().create_server(
                lambda: BoundedConnection(self.config, self.server_state, {}),
                sock=listener,
                backlog=self.config.backlog,
                **self._tls,
            )
            self.servers.append(server)


@contextmanager
def serving(app: FastAPI, listener: socket.socket, certificate: Certificate | None) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=GRACE_S,
    )
    config.load()
    server = _Server(config, certificate)
    thread = threading.Thread(target=server.run, args=[[listener]], name="api")
    thread.start()
    try:
        yield
    finally:
        app.state.waiters.close()
        server.should_exit = True
        thread.join()
