"""SIGTERM, Ctrl-C and SIGHUP, as events that a main loop picks up."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Literal

Event = Literal["stop", "reload"]


class Signals:
    """SIGHUP queues a "reload" for the main loop, and SIGTERM or SIGINT a "stop".

    A stop also raises SystemExit(0) at once, so that a slow start can be interrupted. After `defer` or the
    first `wait`, it does so only inside `interruptible`.
    """

    def __init__(self) -> None:
        # SimpleQueue, unlike threading.Event, may be used from a signal handler.
        self.events: SimpleQueue[Event] = SimpleQueue()
        self.interrupted = False
        self._stopping = False
        self._interruptible = True

    def catch(self) -> None:
        signal.signal(signal.SIGHUP, lambda *_: self.events.put("reload"))
        signal.signal(signal.SIGTERM, self._stop)
        signal.signal(signal.SIGINT, self._stop)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])

    def defer(self) -> None:
        """Leave a stop to `wait` from now on, so that no thread or child is left half started."""
        self._interruptible = False

    def wait(self, seconds: float) -> Event | None:
        self.defer()
        try:
            return "stop" if self._stopping else self.events.get(timeout=max(0.0, seconds))
        except Empty:
            return None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For long work in a main loop, which a stop should not wait for."""
        self._interruptible = True
        try:
            yield
        finally:
            self.defer()

    def _stop(self, *_: object) -> None:
        # Queued even if we exit below, since Python ignores an exception that is raised in a finalizer.
        self.events.put("stop")
        self._stopping = True
        # A second signal must not interrupt the cleaning up.
        if self._interruptible and not self.interrupted:
            self.interrupted = True
            sys.exit(0)


signals = Signals()
"""A process has one set of handlers. `main` installs them for the commands that run until stopped."""
