"""One check of one address or host name, by TCP or HTTP. The caller sets the time limit."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import Iterator
from typing import Any, NamedTuple

import httpx

from steering.config.sections.edge import CheckSettings
from steering.config.sections.values import Endpoint
from steering.model.fleet import Target

_NO_ROUTE = {errno.ENETUNREACH, errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL}
_EXHAUSTED = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}


class Fault(NamedTuple):
    reason: str
    code: int | None = None
    """The system's error number."""

    @property
    def no_route(self) -> bool:
        return self.code in _NO_ROUTE

    @property
    def ours(self) -> bool:
        """Whether this machine ran out of something, which says nothing of the cache."""
        return self.code in _EXHAUSTED


class Probes:
    def __init__(self, settings: CheckSettings) -> None:
        self._settings = settings
        # Loading the system's authorities takes as long as a dozen checks, so all checks share one context.
        if settings.type == "https":
            self._tls = ssl.create_default_context(cadata=settings.ca)
            self._tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        else:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    async def connect(self, address: Target) -> Fault | None:
        try:
            if isinstance(address, str):
                # As a client would, this tries the name's addresses until one answers.
                loop, port = asyncio.get_running_loop(), self._settings.port
                transport, _ = await loop.create_connection(
                    asyncio.Protocol, address, port, happy_eyeballs_delay=0.25
                )
                transport.close()
                return None
            with socket.socket(socket.AF_INET if address.version == 4 else socket.AF_INET6) as connection:
                connection.setblocking(False)
                await asyncio.get_running_loop().sock_connect(connection, (str(address), self._settings.port))
        except OSError as error:
            return _fault(error)
        return None

    async def request(self, address: Target) -> Fault | None:
        """Judge by the final status. The body is never read, and a redirect is not followed."""
        settings, endpoint = self._settings, Endpoint(str(address), self._settings.port)
        streams = []

        async def note_stream(event: str, details: dict[str, Any]) -> None:
            if event == "connection.connect_tcp.complete":
                streams.append(details["return_value"])

        request = httpx.Request(
            "GET",
            f"{settings.type}://{endpoint}/",
            headers={
                "Host": settings.host or str(endpoint),
                "User-Agent": "steering-check",
                "Connection": "close",
            },
            extensions={
                "target": settings.path.encode(),
                "sni_hostname": settings.server_name,
                "trace": note_stream,
            },
        )
        try:
            # A bare transport uses no proxy and no cookies. Each check makes its own, since a shared one
            # would search its whole connection pool for every request.
            async with httpx.AsyncHTTPTransport(verify=self._tls, trust_env=False) as transport:
                status = (await transport.handle_async_request(request)).status_code
        except (httpx.TransportError, OSError) as error:
            return _fault(error)
        finally:
            for stream in streams:  # httpx leaves one open if it is cancelled during the TLS handshake.
                await stream.aclose()
        return None if status in (settings.statuses or range(200, 400)) else Fault(f"status {status}")


def _fault(error: BaseException) -> Fault:
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return Fault(f"its certificate is refused: {cause.verify_message}")
        if isinstance(cause, ssl.SSLError):
            return Fault(f"TLS failed: {cause.reason or cause}")
        if isinstance(cause, socket.gaierror):
            return Fault(f"cannot look it up: {cause.strerror}")
        if isinstance(cause, OSError) and cause.errno:
            return Fault(os.strerror(cause.errno), cause.errno)
    if isinstance(error, httpx.RemoteProtocolError):
        return Fault(f"the answer is not HTTP: {str(error)[:100]}")
    return Fault(str(error) or "the connection broke")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
