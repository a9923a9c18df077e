"""Writes the query log. Workers pass their samples through a socket, and drop them when that is full."""

import logging
import os
import socket
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from steering.config.sections.dns import DnstapSettings
from steering.dns.protocol import dnstap

log = logging.getLogger(__name__)

_BUFFER = 4 << 20
_LARGEST = 1 << 17
_BATCH = 256
_GATHER_S = 0.01
"""The pause between batches. Waking for each sample would cost more than writing it."""
_RETRY_S = 1.0
_PATIENCE_S = 5.0


class QueryLog:
    def __init__(self) -> None:
        self.written = self.dropped = 0
        self._outlet, self.inlet = socket.socketpair(type=socket.SOCK_DGRAM)
        with suppress(OSError):
            self.inlet.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
        self._wanted: DnstapSettings | None = None
        self._opened: DnstapSettings | None = None
        self._stream: BinaryIO | None = None
        self._identity, self._retry_at, self._failing, self._closing = b"", 0.0, False, False
        self._thread = threading.Thread(target=self._run, name="query log", daemon=True)
        self._thread.start()

    def use(self, settings: DnstapSettings | None, identity: bytes) -> None:
        self._wanted, self._identity = settings, identity or socket.gethostname().encode()
        self._wake()

    def close(self) -> None:
        self._closing = True
        self._wake()
        self._thread.join(1.0)

    def _wake(self) -> None:
        """End the thread's wait, with a one-byte datagram that it does not take for a sample."""
        with suppress(OSError):
            self.inlet.send(b"\0", socket.MSG_DONTWAIT)

    def _run(self) -> None:
        while True:
            batch = [self._outlet.recv(_LARGEST)]
            with suppress(BlockingIOError):
                while len(batch) < _BATCH:
                    batch.append(self._outlet.recv(_LARGEST, socket.MSG_DONTWAIT))
            self._write([exchange for exchange in batch if len(exchange) > 1])
            if len(batch) < _BATCH:
                if self._closing:
                    self._end_stream()
                    return
                time.sleep(_GATHER_S)

    def _write(self, exchanges: list[bytes]) -> None:
        try:
            if stream := self._current_stream():
                stream.write(
                    b"".join([dnstap.data_frames(exchange, self._identity) for exchange in exchanges])
                )
                stream.flush()
                self.written += len(exchanges)
                return
        except OSError as error:
            if not self._failing and self._opened:
                reason = error.strerror or error
                log.warning("dropping the query log, and still trying %s: %s", self._opened.path, reason)
            self._failing, self._retry_at = True, time.monotonic() + _RETRY_S
            self._end_stream(politely=False)
        self.dropped += len(exchanges)

    def _current_stream(self) -> BinaryIO | None:
        wanted, opened = self._wanted, self._opened
        moved = not (wanted and opened) or (wanted.socket, wanted.file) != (opened.socket, opened.file)
        if moved or (self._stream and opened and opened.file and not _is_still_at(self._stream, opened.file)):
            self._end_stream()
            self._opened, self._retry_at = wanted, 0.0
        if wanted and not self._stream and time.monotonic() >= self._retry_at:
            self._stream = _connect(wanted.socket) if wanted.socket else _create(wanted.path)
            self._stream.write(dnstap.control_frame(dnstap.START))
            self._stream.flush()
            log.info("writing the query log to %s", wanted.path)
            self._failing = False
        return self._stream

    def _end_stream(self, politely: bool = True) -> None:
        if stream := self._stream:
            self._stream = None
            with suppress(OSError), stream:
                if politely:
                    stream.write(dnstap.control_frame(dnstap.STOP))


def _connect(path: Path) -> BinaryIO:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_PATIENCE_S)
        connection.connect(str(path))
        connection.sendall(dnstap.control_frame(dnstap.READY))
        with connection.makefile("rb") as replies:
            head = replies.read(12)
            if head[:4] + head[8:] != dnstap.ACCEPT.to_bytes(8):
                raise OSError("it is not a dnstap reader")
            replies.read(min(max(int.from_bytes(head[4:8]) - 4, 0), 512))
        return connection.makefile("wb")


def _create(path: Path) -> BinaryIO:
    """A file holds one stream, so an older one is moved aside."""
    if path.is_file() and path.stat().st_size:
        path.rename(f"{path}.{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
    return open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o640))


def _is_still_at(file: BinaryIO, path: Path) -> bool:
    return path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())
