"""Runs the agent's loops side by side until it is told to stop, or until one of them fails."""

import threading
import time
from collections.abc import Callable, Sequence

Loop = Callable[[threading.Event], None]
"""Runs until the event is set."""

GRACE_S = 1.0


def run_loops(loops: Sequence[Loop], told_to_stop: Callable[[float], bool]) -> None:
    """`told_to_stop` waits for up to the seconds that it is given."""
    stopping = threading.Event()
    failures: list[Exception] = []

    def guarded(loop: Loop) -> None:
        try:
            loop(stopping)
        except Exception as error:
            failures.append(error)

    # Daemon threads, since a loop may be stuck on a socket. None is harmed by being cut off at exit.
    threads = [threading.Thread(target=guarded, args=(loop,), daemon=True) for loop in loops]
    for thread in threads:
        thread.start()
    while not failures and not told_to_stop(0.2):
        pass
    stopping.set()
    deadline = time.monotonic() + GRACE_S
    for thread in threads:
        thread.join(deadline - time.monotonic())
    if failures:
        raise failures[0]
