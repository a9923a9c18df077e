"""Serves the API from a thread, and leaves signals to the main one."""

import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from steering.config.sections.control import ApiSettings
from steering.model.errors import SteeringError

KEEP_ALIVE_S = 65
"""Above any sensible reporting period, so that agents keep their connections."""


@contextmanager
def serving(app: FastAPI, settings: ApiSettings, listener: socket.socket) -> Iterator[None]:
    tls = settings.tls
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=3,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    try:
        config.load()
    except OSError as error:
        files = f"{tls.certificate} and {tls.key}" if tls else ""
        malformed = isinstance(error, ssl.SSLError)
        reason = "they must be a certificate and its key, in PEM form" if malformed else error.strerror
        raise SteeringError(f"api.tls: cannot use {files}: {reason}") from None
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=[[listener]], name="api")
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
