"""A file in `state_dir`, replaced whole or not at all, by a thread for which nothing else waits."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import mkstemp
from typing import Generic, TypeVar

from steering.processes.background import Background
from steering.store.errors import FormatError
from steering.store.framing import Codec

log = logging.getLogger(__name__)

ABANDONED_AFTER_S = 600
SLOW_S = 3.0
LAST_SAVE_S = 1.0
"""How long a process that stops waits for its last save."""

T = TypeVar("T")


class StateFile(Generic[T]):
    """A fallback copy of stored state. Failures to read or write it are logged, and never raised."""

    def __init__(self, path: Path, codec: Codec[T]) -> None:
        self._path, self._codec = path, codec
        self._writer = Background(f"saving {path.name}")
        self._failure: str | None = None
        self._took_s = 0.0

    @property
    def trouble(self) -> str | None:
        """Why a restart might not find the latest state in the file."""
        if (seconds := max(self._writer.busy_s, self._took_s)) > SLOW_S and not self._failure:
            return f"saving {self._path} takes {seconds:.0f} s or more"
        return self._failure

    def load(self) -> T | None:
        with suppress(OSError):
            self._sweep()
        try:
            return self._codec.decode(self._path.read_bytes(), str(self._path))
        except FileNotFoundError:
            pass
        except OSError as error:
            log.error("cannot read %s: %s", self._path, error.strerror)
        except FormatError as error:
            aside = self._path.with_name(f"{self._path.name}.refused")
            log.error("%s; going on without it, and keeping it as %s", error, aside.name)
            with suppress(OSError):
                self._path.replace(aside)
        return None

    def save(self, encode: Callable[[], bytes], then: Callable[[], object] = lambda: None) -> None:
        """Returns at once. `then` is called once the file is on the disk."""
        self._writer.submit(lambda: self._save(encode(), then))

    def confirm(self, timeout_s: float = LAST_SAVE_S) -> str | None:
        """Wait for the saves so far. Returns None if the disk has them, and otherwise why not."""
        return self._failure if self._writer.wait(timeout_s) else f"{self._path} is still being written"

    def _save(self, data: bytes, then: Callable[[], object]) -> None:
        try:
            self._replace(data)
            then()
        except OSError as error:
            if not self._failure:
                log.error("cannot save %s: %s; a restart will not find it", self._path, error.strerror)
            self._failure = f"cannot save {self._path}: {error.strerror}"
        else:
            self._failure = None
        self._took_s = self._writer.busy_s

    def _replace(self, data: bytes) -> None:
        folder = self._path.parent
        folder.mkdir(parents=True, exist_ok=True)
        # Each writer has its own draft, because several processes may share the folder.
        descriptor, draft = mkstemp(dir=folder, prefix=f".{self._path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(self._path)
        except OSError:
            Path(draft).unlink(missing_ok=True)
            raise
        listing = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(listing)
        finally:
            os.close(listing)

    def _sweep(self) -> None:
        """Remove the drafts of writers that were killed."""
        for draft in self._path.parent.glob(f".{self._path.name}.*"):
            if time.time() - draft.stat().st_mtime > ABANDONED_AFTER_S:
                draft.unlink()
