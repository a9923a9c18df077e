"""What a replay needs of its caches, and the plain kind: each alone, evicting the least recently used."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.simulation.lru import Lru


class Requests(NamedTuple):
    """Requests in the order of their arrival."""

    phases: Floats
    """How far into the interval each came, from 0 up to 1."""
    flows: Ints
    """Positions in `Network.flows()`."""
    objects: Ints
    sizes: Ints


@dataclass
class Fetches:
    """What caches asked of others. A fetch from a peer that had to ask the origin counts as both."""

    from_origin: int = 0
    from_peers: int = 0
    bytes_from_peers: int = 0


class Caches(Protocol):
    def start_interval(self) -> Fetches:
        """Get ready for an interval's requests, and return what was fetched ahead of them."""

    def serve(self, requests: Requests, caches: Ints) -> tuple[Ints, Fetches]:
        """Serve each request at its cache. Returns the positions of the misses, and what they fetched."""


class LoneCaches:
    def __init__(self, storage: Iterable[int]) -> None:
        self._caches = [Lru(size) for size in storage]

    def start_interval(self) -> Fetches:
        return Fetches()

    def serve(self, requests: Requests, caches: Ints) -> tuple[Ints, Fetches]:
        order = np.argsort(caches.astype(np.min_scalar_type(len(self._caches))), kind="stable")
        ends = np.bincount(caches, minlength=len(self._caches)).cumsum()
        missed = np.concatenate(
            [
                own[cache.misses(requests.objects[own].tolist(), requests.sizes[own].tolist())]
                for cache, own in zip(self._caches, np.split(order, ends[:-1]), strict=True)
            ]
        )
        return missed, Fetches(from_origin=len(missed))
