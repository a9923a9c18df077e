"""A thread for slow work of which only the latest matters, such as saving a file."""

import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)


class Background:
    """Runs one call at a time. A call that is still waiting gives way to a newer one, so none piles up."""

    def __init__(self, name: str) -> None:
        self._name, self._changed = name, threading.Condition()
        self._waiting: Callable[[], object] | None = None
        self._asked = self._done = 0
        self._began = 0.0

    @property
    def busy_s(self) -> float:
        """How long the present call has run; 0 if there is none."""
        return time.monotonic() - self._began if self._done < self._asked else 0.0

    def submit(self, call: Callable[[], object]) -> None:
        with self._changed:
            if self._done == self._asked:
                self._began = time.monotonic()
                # A daemon, so that work that hangs cannot hold up the exit.
                threading.Thread(target=self._run, name=self._name, daemon=True).start()
            self._waiting, self._asked = call, self._asked + 1

    def wait(self, timeout_s: float) -> bool:
        """Whether the last call so far, or a later one, has ended in time."""
        with self._changed:
            asked = self._asked
            return self._changed.wait_for(lambda: self._done >= asked, timeout_s)

    def _run(self) -> None:
        asked = self._done
        while True:
            with self._changed:
                self._done, asked, call, self._waiting = asked, self._asked, self._waiting, None
                self._began = time.monotonic()
                self._changed.notify_all()
            if call is None:
                return
            try:
                call()
            except Exception:
                log.exception("%s failed", self._name)
