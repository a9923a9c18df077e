"""Caches that cooperate as live ones do: the agent counts, the controller places, and nginx routes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from ipaddress import ip_address
from itertools import count
from zlib import crc32

import numpy as np

from controller.allocation.arrays import Ints
from controller.placement.catalogs import make_catalogs
from controller.simulation.lru import Lru
from controller.simulation.replay_caches import Fetches, Requests
from steering.config.sections.edge import CooperationSettings
from steering.edge.nginx.catalog_config import HASH_BUCKETS
from steering.edge.tally import HALF_LIFE_S, PopularObjects
from steering.model.catalog import Catalog, first_by_hash
from steering.model.network import Network
from steering.model.report import MAX_OBJECTS, Report
from steering.model.topology import DEFAULT_GROUP

WINDOW_S = HALF_LIFE_S / 4
"""How often the agents' counts decay. A live agent's decay at each report, to much the same effect."""
MAX_WINDOWS = 50
"""In one interval."""
_ANY_ADDRESS = (ip_address("192.0.2.1"),)


def with_overlapping_peers(network: Network) -> Network:
    """Make peers of the caches whose circles overlap or, where one has no circle, that share a group."""
    groups = [name for name in network.groups if name != DEFAULT_GROUP] or [DEFAULT_GROUP]
    covered = {name: {group for group in groups if name in network.reach(group)} for name in network.caches}

    def overlap(name: str, other_name: str) -> bool:
        one, other = network.caches[name], network.caches[other_name]
        if one.location and one.radius_km and other.location and other.radius_km:
            return one.location.distance_km(other.location) < one.radius_km + other.radius_km
        return not covered[name].isdisjoint(covered[other_name])

    caches = {
        name: replace(cache, peers=tuple(o for o in network.caches if o != name and overlap(name, o)))
        for name, cache in network.caches.items()
    }
    return network.with_caches(caches)


class _Nginx:
    """One cache with its agent. It follows the rules of the generated config; see docs/cooperation.md."""

    def __init__(self, storage: int) -> None:
        """A path alone identifies an object: it is the object's number, which is unique across hosts."""
        self.popular = PopularObjects()
        self.sources: dict[str, str | None] = {}
        """For each object in the catalog, the peer to ask on a miss; None for the origin."""
        self.kept: dict[str, bool] = {}
        """The objects that the catalog says to keep, and whether each has been fetched."""
        self.passing = Lru(storage)

    def holds(self, path: str, size: int, from_peer: bool) -> bool:
        """Look an object up, and store it if it is missing."""
        if (fetched := self.kept.get(path)) is None:
            # A passing copy from a peer has a key of its own, so other peers never get it from here.
            return self.passing.holds((path, from_peer), size)
        self.kept[path] = True
        return fetched


class PeeredCaches:
    def __init__(
        self, network: Network, storage: Mapping[str, int], settings: CooperationSettings, interval: float
    ) -> None:
        """`interval` is the seconds from one `start_interval` to the next."""
        caches = {
            name: replace(cache, storage=storage[name], addresses=cache.addresses or _ANY_ADDRESS)
            for name, cache in network.caches.items()
        }
        self._network, self._settings = network.with_caches(caches), settings
        self._names, self._domains = list(caches), list(network.domains)
        self._hosts = [domain.replace("*", "any-host") for domain in self._domains]
        self._nginx = {name: _Nginx(storage[name]) for name in caches}
        self._catalogs: Mapping[str, Catalog] = {}
        self._by_hash: dict[tuple[str, int], list[str | None]] = {}
        self._by_neighbours: dict[tuple[str, ...], list[str | None]] = {}
        self._windows = min(MAX_WINDOWS, math.ceil(interval / WINDOW_S))
        self._window_s = interval / self._windows
        self._window = self._windows
        self._intervals_per_catalog = math.ceil(settings.interval / interval)
        self._intervals = count()

    def start_interval(self) -> Fetches:
        """If it is time, give every cache a new catalog, and prefetch what is new in it."""
        fetches = Fetches()
        self._move_to_window(self._windows)
        self._window = 0
        if next(self._intervals) % self._intervals_per_catalog:
            return fetches
        reports = [Report(n, 0.0, objects=tuple(c.popular.top(MAX_OBJECTS))) for n, c in self._nginx.items()]
        self._catalogs = make_catalogs(self._network, self._settings, reports, {}, self._catalogs)
        for name, catalog in self._catalogs.items():
            nginx, kept = self._nginx[name], catalog.kept
            nginx.sources = {entry.path: entry.source for entry in catalog.entries}
            nginx.kept = {entry.path: nginx.kept.get(entry.path, False) for entry in kept}
            nginx.passing.resize((catalog.storage or 0) - sum(entry.size for entry in kept))
        for name, catalog in self._catalogs.items():
            for entry in catalog.kept:
                self._get(name, entry.path, entry.size, entry.source, fetches)
        return fetches

    def serve(self, requests: Requests, caches: Ints) -> tuple[Ints, Fetches]:
        missed, fetches = [], Fetches()
        windows = np.minimum((requests.phases * self._windows).astype(int), self._windows - 1)
        columns = (windows, caches, requests.flows % len(self._domains), requests.objects, requests.sizes)
        for position, (window, cache, domain, number, size) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            if window != self._window:
                self._move_to_window(window)
            name = self._names[cache]
            nginx = self._nginx[name]
            path = f"/{number}"
            nginx.popular.add((self._hosts[domain] + path).encode(), size)
            if nginx.kept.get(path):
                continue
            source = nginx.sources[path] if path in nginx.sources else self._hashed(name, domain, path)
            if not self._get(name, path, size, source, fetches):
                missed.append(position)
        return np.array(missed, dtype=int), fetches

    def _get(self, name: str, path: str, size: int, source: str | None, fetches: Fetches) -> bool:
        """Whether it was a hit. A peer that misses too asks the origin, and never another peer."""
        if self._nginx[name].holds(path, size, from_peer=source is not None):
            return True
        if source is not None:
            fetches.from_peers += 1
            fetches.bytes_from_peers += size
        if source is None or not self._nginx[source].holds(path, size, from_peer=False):
            fetches.from_origin += 1
        return False

    def _hashed(self, name: str, domain: int, path: str) -> str | None:
        """Where to ask for an object that the catalog does not name."""
        if (name, domain) not in self._by_hash:
            caches = self._network.caches
            names = (
                name,
                *(peer for peer in self._network.peers(name) if caches[peer].serves(self._domains[domain])),
            )
            if names not in self._by_neighbours:
                winners = (first_by_hash(names, str(bucket)) for bucket in range(HASH_BUCKETS))
                self._by_neighbours[names] = [None if winner == name else winner for winner in winners]
            self._by_hash[name, domain] = self._by_neighbours[names]
        # nginx hashes the URL to a bucket. Any hash will do here, as long as every cache uses the same.
        return self._by_hash[name, domain][crc32(path.encode()) % HASH_BUCKETS]

    def _move_to_window(self, window: int) -> None:
        for nginx in self._nginx.values():
            nginx.popular.age((window - self._window) * self._window_s)
        self._window = window
