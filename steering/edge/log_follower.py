"""Follows a log file by its name, through rotation."""

import logging
import os
import stat
import time
from pathlib import Path

from steering.model.errors import SteeringError

log = logging.getLogger(__name__)

CHUNK_BYTES = 256 * 1024
MAX_LINE_BYTES = 64 * 1024
# A server writes to a renamed log until it is told to reopen it, and its old workers for longer still.
LINGER_S = 60.0
MAX_LINGERING = 4
_MARK_BYTES = 256


class _OpenLog:
    def __init__(self, path: Path, from_end: bool) -> None:
        # Without O_NONBLOCK, opening a named pipe would wait for a writer.
        self._file = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.status = os.fstat(self._file)
        if not stat.S_ISREG(self.status.st_mode):
            self.close()
            raise SteeringError(f"{path}: is not a regular file; have the cache write its access log to one")
        self.last_read = time.monotonic()
        self._offset = 0
        self._mark = b""
        """The bytes just before the offset. If a read finds others there, the file was truncated."""
        self._partial, self._mid_line = b"", False
        self._jump(self.status.st_size if from_end else 0)

    def close(self) -> None:
        os.close(self._file)

    def backlog(self) -> int:
        return max(0, os.fstat(self._file).st_size - self._offset)

    def skip(self, count: int) -> None:
        self._jump(self._offset + count)

    def read(self) -> list[bytes]:
        data = os.pread(self._file, len(self._mark) + CHUNK_BYTES, self._offset - len(self._mark))
        if not data.startswith(self._mark):
            # What was read last is gone, so the file was truncated, even if it has since grown past here.
            self._jump(0)
            return self.read()
        fresh = data[len(self._mark) :]
        if not fresh:
            return []
        self.last_read = time.monotonic()
        self._offset += len(fresh)
        self._mark = data[-_MARK_BYTES:]
        # If a writer without O_APPEND goes on in a truncated file, the file begins with zeros.
        *lines, self._partial = (self._partial + fresh.lstrip(b"\0")).split(b"\n")
        if lines and self._mid_line:
            lines[0], self._mid_line = b"", False
        if len(self._partial) > MAX_LINE_BYTES:
            self._partial, self._mid_line = b"", True
        return lines or [b""]

    def _jump(self, offset: int) -> None:
        length = min(offset, _MARK_BYTES)
        self._mark = os.pread(self._file, length, offset - length).ljust(length, b"\0")
        self._offset, self._partial = offset, b""
        self._mid_line = self._mark[-1:] not in (b"", b"\n")


class LogFollower:
    """Gives the whole lines that are written from now on."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._current: _OpenLog | None = None
        self._renamed: list[_OpenLog] = []
        self._complaint = ""
        try:
            self._current = _OpenLog(path, from_end=True)
        except OSError as error:
            if not (isinstance(error, FileNotFoundError) and path.parent.is_dir()):
                raise SteeringError(f"{path}: cannot read the access log: {error.strerror}") from None

    @property
    def is_open(self) -> bool:
        """Whether it can see what the cache writes."""
        return self._current is not None or bool(self._renamed)

    def read(self) -> list[bytes]:
        """The next lines, some perhaps blank; none if there is nothing new."""
        self._follow_name()
        return [line for opened in self._open_logs() for line in opened.read()]

    def skip_backlog(self, beyond: int) -> int:
        """Pass over what is unread in any file with more than `beyond` bytes of it. Returns those bytes."""
        skipped = 0
        for opened in self._open_logs():
            if (backlog := opened.backlog()) > beyond:
                opened.skip(backlog)
                skipped += backlog
        return skipped

    def close(self) -> None:
        for opened in self._open_logs():
            opened.close()

    def _open_logs(self) -> list[_OpenLog]:
        return [*self._renamed, self._current] if self._current else self._renamed

    def _follow_name(self) -> None:
        try:
            status = self._path.stat()
            if self._current is None or not os.path.samestat(status, self._current.status):
                self._retire()
                returned = next((o for o in self._renamed if os.path.samestat(status, o.status)), None)
                if returned:
                    self._renamed.remove(returned)
                self._current = returned or _OpenLog(self._path, from_end=False)
            self._complaint = ""
        except (OSError, SteeringError) as error:
            self._retire()
            if not self.is_open and str(error) != self._complaint:
                self._complaint = str(error)
                log.warning("not reporting until the access log can be read: %s", error)
        while self._renamed and (
            len(self._renamed) > MAX_LINGERING or time.monotonic() - self._renamed[0].last_read > LINGER_S
        ):
            self._renamed.pop(0).close()

    def _retire(self) -> None:
        if self._current:
            self._current.last_read = time.monotonic()
            self._renamed.append(self._current)
            self._current = None
