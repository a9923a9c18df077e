"""A cache that joins and leaves, as if an autoscaler ran it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from benchmarks.fault_fleet.breakable_parts import Fault
from benchmarks.fault_fleet.watcher import MEMBER, MEMBER_ADDRESS, MEMBER_SUBNET, Watcher
from tests.support.machine import wait_for

LOCATION = [40.42, -3.70]
GROUP = {"networks": [f"{MEMBER_SUBNET}/24"], "location": LOCATION}
"""The clients to which it is nearest."""
ENTRY = {"addresses": [MEMBER_ADDRESS], "capacity": 1000, "location": LOCATION}


class Member:
    kind = "cache"

    def __init__(self, call: Callable[..., bool], watchers: Sequence[Watcher]) -> None:
        self._call, self._watchers = call, watchers
        self._is_in = False

    @property
    def faults(self) -> dict[str, Fault]:
        return {"leave": self._left} if self._is_in else {"join": self._joined}

    def settle(self) -> None:
        """Wait until both nodes answer as it was last told to be. Nobody repeats the request."""
        for watcher in self._watchers:
            watcher.has_member = None
        wait_for(
            lambda: all(watcher.has_member is self._is_in for watcher in self._watchers),
            f"both nodes to answer {'with' if self._is_in else 'without'} {MEMBER}",
        )

    @contextmanager
    def _joined(self) -> Iterator[None]:
        for watcher in self._watchers:
            watcher.removal = None
        wait_for(lambda: self._call("PUT", f"/v1/caches/{MEMBER}", ENTRY), "a controller to take the cache")
        self._is_in = True
        yield

    @contextmanager
    def _left(self) -> Iterator[None]:
        # An earlier try may have worked, though its reply was lost.
        wait_for(lambda: self._call("DELETE", f"/v1/caches/{MEMBER}", also=404), "a controller to remove it")
        self._is_in = False
        for watcher in self._watchers:
            watcher.removal = "ordered"
        yield
