"""A file in `state_dir`, replaced whole or not at all."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from tempfile import mkstemp
from typing import Generic, TypeVar

from steering.store.errors import FormatError
from steering.store.framing import Codec

log = logging.getLogger(__name__)

ABANDONED_AFTER_S = 600

T = TypeVar("T")


class StateFile(Generic[T]):
    """A fallback copy of stored state. Failures to read or write it are logged, and never raised."""

    def __init__(self, path: Path, codec: Codec[T]) -> None:
        self._path, self._codec = path, codec
        self.writable = True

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

    def save(self, value: T) -> None:
        self.save_encoded(self._codec.encode(value))

    def save_encoded(self, data: bytes) -> None:
        try:
            self._replace(data)
        except OSError as error:
            if self.writable:
                log.error("cannot save %s: %s; a restart will not find it", self._path, error.strerror)
            self.writable = False
        else:
            self.writable = True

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
