"""Free ports, waiting, and work in the background. Benchmarks use these too, so nothing here needs pytest."""

import os
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle, islice


def _own_ports():
    """This worker's share of the ports below the range that the kernel hands to clients.

    A port looks free from the time that a test picks it until its process binds it, so no two workers may
    have one in common. The order is random for the sake of other runs on the same machine.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = list(range(10_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))))
    random.SystemRandom().shuffle(ports)
    return cycle(ports)


_ports = _own_ports()


def is_free(port):
    with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port():
    """A port that is free for TCP and UDP, and that no other test has been given."""
    return next(filter(is_free, islice(_ports, 100)))


def wait_for(condition, what="the condition", timeout=60.0, ignoring=()):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    last = None
    while time.monotonic() < deadline:
        try:
            if last := condition():
                return last
        except ignoring as error:
            last = error
        time.sleep(0.02)
    raise AssertionError(f"waited {timeout} s for {what}; last saw {last!r}")


@contextmanager
def in_background(work):
    """Run `work(done)` during the block. It must return once that event is set, and its error is raised."""
    done = threading.Event()
    with ThreadPoolExecutor() as background:
        working = background.submit(work, done)
        try:
            yield
        finally:
            done.set()
        working.result()
