"""One connection to the API. uvicorn alone would buffer headers of any size, and wait for them for ever."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from steering.model.http_limits import HEAD_TOO_LARGE, MAX_HEAD_BYTES, REQUEST_TIMEOUT_S


class BoundedConnection(HttpToolsProtocol):
    _room = MAX_HEAD_BYTES
    """The bytes that may still arrive before the headers end, or body data comes. It bounds trailers too."""
    _overdue: asyncio.TimerHandle | None = None
    """Closes the connection if a request is not complete in time.

    It starts when the connection opens, and for each later request at its first byte.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_clock()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_clock()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            self._start_clock()  # Even for empty lines, which begin no request.
            piece, data = data[: self._room], data[self._room :]
            self._room -= len(piece)
            super().data_received(piece)
            if not self._room:
                if self.cycle is None or self.cycle.response_complete:
                    self.transport.write(HEAD_TOO_LARGE)
                self.transport.close()

    def on_message_begin(self) -> None:
        self._start_clock()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._room = MAX_HEAD_BYTES
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._room = MAX_HEAD_BYTES
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._room = MAX_HEAD_BYTES
        self._stop_clock()
        super().on_message_complete()

    def _start_clock(self) -> None:
        # `shutdown` lets a reply that is under way finish, such as the gate's 408 for a slow body.
        self._overdue = self._overdue or self.loop.call_later(REQUEST_TIMEOUT_S, self.shutdown)

    def _stop_clock(self) -> None:
        if self._overdue:
            self._overdue.cancel()
            self._overdue = None
