"""From reports to catalogs: split each cache's storage, fill both parts, and route every miss."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, filterfalse, islice

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.placement.best_response import Placement, Region, fill
from controller.placement.popularity import Item, Popularity, measure_popularity
from controller.placement.split import (
    Latencies,
    link_bound,
    measured_link_bound,
    optimal_shared,
    zipf_exponent,
)
from steering.config.sections.edge import CooperationSettings
from steering.model.catalog import Catalog, Entry, Part, footprint, hash_rank
from steering.model.network import Network
from steering.model.plan import CacheState
from steering.model.report import MAX_OBJECTS, Report

# An object gives way only to one that is half again as good: a move costs an origin fetch, and the rates of
# objects at the margin rest on few requests.
STICKINESS = 0.5
# The size of the shared part stays as it is until the optimum is this part of the usable storage away.
SPLIT_SLACK = 0.05
# These bound the time. A round looks at each cache's objects once for every cache that covers it.
MAX_ROUND_WORK = 1_000_000
MAX_ROUNDS = 10
# These bound the memory of an agent.
MAX_PEER_ENTRIES = 10_000
MAX_PEER_URL_BYTES = 1_000_000


def make_catalogs(
    network: Network,
    settings: CooperationSettings,
    reports: Sequence[Report],
    states: Mapping[str, CacheState],
    previous: Mapping[str, Catalog],
) -> dict[str, Catalog]:
    """A catalog for every cache that has storage or a peer, or is one.

    A cache that is out, or has not reported, goes on keeping what it kept. Nobody is sent to one that is out.
    """
    # A *frame* is a cache's catalog without its entries: its storage and its peers.
    frames = {name: Catalog.empty(network, name, states) for name in network.caches}
    frames = {n: f for n, f in frames.items() if f.storage or f.allowed or network.caches[n].peers}
    live = [r for r in reports if r.cache in frames and states.get(r.cache, "up") == "up"]
    coverage = sum(1 + len(frame.peers) for frame in frames.values())
    limit = min(MAX_OBJECTS, max(1, MAX_ROUND_WORK // max(1, coverage)))
    popularity = measure_popularity(network, live, previous, limit)
    space = {item: footprint(item.host + item.path, size) for item, size in popularity.sizes.items()}
    sizes = dict(popularity.sizes)
    arrays = _PopularityArrays(popularity, space)

    parts: dict[str, dict[Item, Part]] = {}
    before: dict[str, dict[Item, Part]] = {}
    room: dict[str, float] = {}
    for name, frame in frames.items():
        old = previous.get(name, frame)
        budget = (frame.storage or 0) * settings.max_kept_share
        still_kept = _still_kept(network, name, old, budget)
        before[name] = {Item(e.host, e.path): e.part for e in still_kept}
        if name not in popularity.rates:
            parts[name] = before[name]
            sizes |= {
                item: e.size for item, e in zip(before[name], still_kept, strict=True) if item not in space
            }
            frames[name] = replace(frame, shared_bytes=old.shared_bytes)
            continue
        shared = _shared_bytes(frame, budget, old.shared_bytes, settings, arrays)
        local = _own_top(popularity.rates[name], space, before[name], budget - shared)
        frames[name] = replace(frame, shared_bytes=shared)
        parts[name] = dict.fromkeys(local, "local")
        room[name] = budget - sum(space[item] for item in local)

    placement = Placement(
        [region for name in room for region in _regions(network, frames[name], popularity)],
        room,
        sizes=space,
        fixed=parts,
        start={name: [item for item in before[name] if item not in parts[name]] for name in room},
        stickiness=STICKINESS,
    )
    for name, items in placement.settle(max_rounds=MAX_ROUNDS).items():
        parts[name].update(dict.fromkeys(items, "shared"))
    holders = _holders(parts)
    return {
        name: replace(frame, entries=_entries(network, frame, parts, holders, popularity, sizes))
        for name, frame in frames.items()
    }


def _still_kept(network: Network, name: str, old: Catalog, budget: float) -> list[Entry]:
    """What a cache kept, less what the config has since left it no right or no room to keep."""
    kept = old.kept
    hosts = {host for host in {e.host for e in kept} if _serves(network, name, host)}
    kept = [entry for entry in kept if entry.host in hosts]
    return [kept[position] for position in fill((footprint(e.url, e.size) for e in kept), budget)]


def _serves(network: Network, name: str, host: str) -> bool:
    domain = network.topology.steered_domain(host)
    return domain is not None and network.caches[name].serves(domain)


class _PopularityArrays:
    """Popularity as arrays, since each cache's is summed once for every neighbourhood that it is in."""

    def __init__(self, popularity: Popularity, space: Mapping[Item, int]) -> None:
        self.rare_bytes = {name: popularity.rare_bytes[name] for name in popularity.rates}
        """As in `Popularity`. Its keys are the caches that have reported."""
        numbers = {item: number for number, item in enumerate(space)}
        self._space = np.fromiter(space.values(), np.int64)
        self._wanted = {
            name: (np.fromiter(map(numbers.__getitem__, rates), np.intp), np.fromiter(rates.values(), float))
            for name, rates in popularity.rates.items()
        }

    def mean(self, caches: Sequence[str]) -> tuple[Floats, Ints]:
        """The mean rate, and the space, of each object that any of some caches wants."""
        numbers, rates = map(np.concatenate, zip(*(self._wanted[name] for name in caches), strict=True))
        distinct, positions = np.unique(numbers, return_inverse=True)
        return np.bincount(positions, rates) / len(caches), self._space[distinct]


def _shared_bytes(
    frame: Catalog, budget: float, before: int, settings: CooperationSettings, arrays: _PopularityArrays
) -> int:
    """The size of a cache's shared part, out of its `budget` of bytes. `before` is the last catalog's."""
    neighbourhood = [name for name in (frame.cache, *frame.peers) if name in arrays.rare_bytes]
    rates, sizes = arrays.mean(neighbourhood)
    latencies = Latencies(settings.local_latency_ms, settings.peer_latency_ms, settings.origin_latency_ms)
    content = float(sizes.sum(dtype=float)) + sum(arrays.rare_bytes[name] for name in neighbourhood)
    shared = optimal_shared(budget, len(neighbourhood), zipf_exponent(rates.tolist()), latencies, content)
    if shared and abs(shared - before) <= SPLIT_SLACK * budget:
        shared = min(before, budget)
    if shared and settings.peer_bandwidth_mbps:
        bandwidth = settings.peer_bandwidth_mbps * 1e6 / 8
        ranked = np.argsort(-rates / sizes, kind="stable")
        # Either bound keeps the link safe: the first for any demand, the second for the measured demand.
        safe = max(
            link_bound(bandwidth, settings.peer_latency_ms / 1000),
            measured_link_bound(
                bandwidth, budget, len(neighbourhood), rates[ranked].tolist(), sizes[ranked].tolist()
            ),
        )
        shared = min(shared, safe)
    return int(shared)


def _own_top(
    rates: Mapping[Item, float], space: Mapping[Item, int], before: Mapping[Item, Part], room: float
) -> list[Item]:
    """The local part: the objects with the most requests for each byte that fit in `room`."""

    def worth(item: Item) -> float:
        return rates[item] / space[item] * (1 + STICKINESS * (before.get(item) == "local"))

    ranked = sorted(rates, key=worth, reverse=True)
    return [ranked[position] for position in fill((space[item] for item in ranked), room)]


def _regions(network: Network, frame: Catalog, popularity: Popularity) -> Iterator[Region[Item]]:
    """A cache's clients, as one region for each set of neighbours that serves some of their domains."""
    servers = {
        domain: tuple(name for name in (frame.cache, *frame.peers) if network.caches[name].serves(domain))
        for domain in {popularity.domains[item.host] for item in popularity.rates[frame.cache]}
    }
    wanted: dict[tuple[str, ...], dict[Item, float]] = defaultdict(dict)
    for item, rate in popularity.rates[frame.cache].items():
        wanted[servers[popularity.domains[item.host]]][item] = rate
    return (Region(rates, caches) for caches, rates in wanted.items())


def _holders(parts: Mapping[str, Mapping[Item, Part]]) -> dict[Item, list[str]]:
    """The caches that keep each object, in the order of their rendezvous hash for it."""
    holders: dict[Item, list[str]] = defaultdict(list)
    for name, items in parts.items():
        for item in items:
            holders[item].append(name)
    for item, names in holders.items():
        if len(names) > 1:
            names.sort(key=partial(hash_rank, item.host + item.path))
    return holders


def _entries(
    network: Network,
    frame: Catalog,
    parts: Mapping[str, Mapping[Item, Part]],
    holders: Mapping[Item, Sequence[str]],
    popularity: Popularity,
    sizes: Mapping[Item, int],
) -> tuple[Entry, ...]:
    """What a cache keeps, then what its peers do, each with the place to ask on a miss.

    Among an object's holders the first by hash goes to the origin, and the others go to that one. So caches
    that are all each other's peers agree on one, and no two holders ever wait for each other.
    """
    own, rates = parts[frame.cache], popularity.rates.get(frame.cache, {})
    near = {frame.cache, *frame.peers}
    held = dict.fromkeys(chain(*(parts[name] for name in frame.peers)))
    serves = cache(partial(_serves, network, frame.cache))
    # The most requested come first, as they do in `rates`.
    remote = chain(filter(held.__contains__, rates), filterfalse(rates.__contains__, held))
    wanted = list(
        islice((item for item in remote if item not in own and serves(item.host)), MAX_PEER_ENTRIES)
    )
    listed = fill([len(host) + len(path) for host, path in wanted], MAX_PEER_URL_BYTES)
    entries = []
    for item in (*own, *map(wanted.__getitem__, listed)):
        for first in holders[item]:
            if first in near:
                break
        source = None if first == frame.cache else first
        entries.append(Entry(*item, sizes[item], rates.get(item, 0.0), own.get(item, "peer"), source))
    return tuple(entries)
