"""SIGTERM, Ctrl-C and SIGHUP, as events that a main loop picks up."""

import signal
from queue import Empty, SimpleQueue
from typing import Literal


class Signals:
    def __init__(self) -> None:
        # SimpleQueue, unlike Event, may be used from a signal handler.
        self._received: SimpleQueue[int] = SimpleQueue()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda received, _: self._received.put(received))

    def wait(self, seconds: float) -> Literal["stop", "reload"] | None:
        try:
            return "reload" if self._received.get(timeout=max(0.0, seconds)) == signal.SIGHUP else "stop"
        except Empty:
            return None
