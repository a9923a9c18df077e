"""Placement by best response, where caches' coverage overlaps.

After "Wireless Caching in Large-Scale Edge Access Points: A Local Distributed Approach" (Ma, Wang, Ye, Zhu).
Each cache in turn keeps what adds most to the hits of the regions that it covers. What it gains is exactly
what the whole network gains, so the total of hits (the paper's potential) never falls. The end is a local
optimum, not always the best one. On the paper's grid its moves alone stop about 5% short, so here two
neighbours may also trade objects, and caches take their first turns in waves.

A cache *covers* the regions that can fetch from it. Two caches that cover a common region are *rivals*.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key", bound=Hashable)
Ids = NDArray[np.intp]

# A gain smaller than this part of a cache's hits is rounding.
_TOLERANCE = 1e-9
PARTNERS = 8
"""A cache trades with this many of its rivals: those whose coverage is most like its own."""


@dataclass(frozen=True)
class Region(Generic[Key]):
    """Clients that all can fetch from the same caches."""

    popularity: Mapping[Key, float]
    caches: Collection[str]


def fill(sizes: Iterable[int], room: float) -> list[int]:
    """The positions of the sizes that fit in `room`, taken in order and passing over those too large."""
    taken = []
    for position, size in enumerate(sizes):
        if size <= room:
            taken.append(position)
            room -= size
    return taken


class Placement(Generic[Key]):
    """What each cache holds, and the moves that improve it."""

    def __init__(
        self,
        regions: Sequence[Region[Key]],
        room: Mapping[str, float],
        *,
        sizes: Mapping[Key, int] | None = None,
        fixed: Mapping[str, Collection[Key]] | None = None,
        start: Mapping[str, Collection[Key]] | None = None,
        stickiness: float = 0.0,
    ) -> None:
        """
        room: the space of each cache that chooses.
        sizes: by default, 1 each.
        fixed: what caches hold besides, outside their room.
        start: the placement to begin with. Where it does not fit, its least useful objects go.
        stickiness: an object of `start` gives way only to one that is better by this share.
        """
        self._room, self._stickiness = room, stickiness
        self._keys = list(dict.fromkeys(key for region in regions for key in region.popularity))
        self._index = {key: number for number, key in enumerate(self._keys)}
        self._sizes = np.array([1 if sizes is None else sizes[key] for key in self._keys], dtype=np.int64)
        self._wanted: list[Ids] = []
        self._rates: list[NDArray[np.float64]] = []
        for region in regions:
            order = np.argsort(ids := self._ids(region.popularity))
            self._wanted.append(ids[order])
            self._rates.append(np.fromiter(region.popularity.values(), float)[order])
        # For each object that a region wants, how many of the caches that cover the region hold it.
        self._copies = [np.zeros(len(ids), np.int32) for ids in self._wanted]
        self._marks = np.zeros(len(self._keys), np.int32)
        self._covers: dict[str, set[int]] = defaultdict(set)
        # The other choosing caches that share a region with each, and how many regions they share.
        self._rivals: dict[str, Counter[str]] = {cache: Counter() for cache in room}
        for number, region in enumerate(regions):
            choosing = sorted(room.keys() & region.caches)
            for cache in region.caches:
                self._covers[cache].add(number)
            for cache in choosing:
                self._rivals[cache].update(rival for rival in choosing if rival != cache)
        for cache, keys in (fixed or {}).items():
            self._count(cache, self._ids(keys), +1)
        self._held = {cache: np.unique(self._ids((start or {}).get(cache, ()))) for cache in room}
        self._start = dict(self._held)
        for cache, ids in self._held.items():
            self._count(cache, ids, +1)
        for cache in room:
            if self._sizes[self._held[cache]].sum() > room[cache]:
                self._respond(cache, must_shrink=True)

    def held(self) -> dict[str, list[Key]]:
        """What each cache has chosen, without its fixed objects."""
        return {cache: [self._keys[number] for number in ids] for cache, ids in self._held.items()}

    def moves(self, max_rounds: int | None = None) -> Iterator[str]:
        """Let caches respond, or else trade, until none can gain. Yields a cache after each of its moves.

        `max_rounds` stops it early, after that many turns for each cache on average.
        """
        waiting = deque(self._in_waves())
        awake, turns = set(waiting), 0
        while waiting and (max_rounds is None or turns < max_rounds * len(self._room)):
            cache = waiting.popleft()
            awake.remove(cache)
            turns += 1
            if self._respond(cache):
                moved = [cache]
            elif partners := [other for other in self._partners(cache) if self._trade(cache, other)]:
                moved = [cache, *partners]
            else:
                continue
            # Any cache that shares a region may now choose otherwise, however far away it stands.
            woken = sorted({cache}.union(*map(self._rivals.__getitem__, moved)) - awake)
            waiting.extend(woken)
            awake.update(woken)
            yield cache

    def settle(self, max_rounds: int | None = None) -> dict[str, list[Key]]:
        """Make every move, and return the result."""
        deque(self.moves(max_rounds), maxlen=0)
        return self.held()

    def _in_waves(self) -> list[str]:
        """The order of first turns: in *waves* of caches that are not rivals, by greedy graph colouring.

        The caches of one wave share no region, so all can take the best objects left without duplicating any.
        """
        waves: dict[str, int] = {}
        for cache, rivals in self._rivals.items():
            taken = {waves.get(rival) for rival in rivals}
            waves[cache] = next(wave for wave in count() if wave not in taken)
        return sorted(waves, key=waves.__getitem__)

    def _partners(self, cache: str) -> list[str]:
        """The rivals to trade with. A trade with one that covers the very same regions would gain nothing."""
        likest = (rival for rival, _ in self._rivals[cache].most_common())
        return [rival for rival in likest if self._covers[rival] != self._covers[cache]][:PARTNERS]

    def _trade(self, one: str, other: str) -> bool:
        """Swap objects between two caches, a pair at a time, for as long as that adds hits and fits."""
        offers = [self._offers(one, other), self._offers(other, one)]
        spare = [self._room[cache] - self._sizes[self._held[cache]].sum() for cache in (one, other)]
        swaps = []
        for (given, gain), (taken, other_gain) in zip(*offers, strict=False):
            if gain + other_gain <= 0:
                break
            growth = self._sizes[taken] - self._sizes[given]
            if -spare[1] <= growth <= spare[0]:
                spare = [spare[0] - growth, spare[1] + growth]
                swaps.append((given, taken))
        if swaps:
            ours, theirs = np.array(swaps, np.intp).T
            for cache, out, into in ((one, ours, theirs), (other, theirs, ours)):
                self._held[cache] = np.union1d(np.setdiff1d(self._held[cache], out), into)
                self._count(cache, out, -1)
                self._count(cache, into, +1)
        return bool(swaps)

    def _offers(self, giver: str, taker: str) -> list[tuple[int, float]]:
        """The objects that only `giver` holds of the two, best first, with what moving each would gain."""
        ids = np.setdiff1d(self._held[giver], self._held[taker], assume_unique=True)
        won = self._demand(ids, self._covers[taker] - self._covers[giver], copies=0)
        lost = self._demand(ids, self._covers[giver] - self._covers[taker], copies=1)
        gains = won - lost * (1 + _TOLERANCE + self._stickiness * np.isin(ids, self._start[giver]))
        order = np.argsort(-gains, kind="stable")
        return list(zip(ids[order].tolist(), gains[order].tolist(), strict=True))

    def _demand(self, ids: Ids, regions: Iterable[int], copies: int) -> NDArray[np.float64]:
        """For each object, its popularity in those of the regions that have just so many copies of it."""
        total = np.zeros(len(ids))
        for number in regions:
            if len(wanted := self._wanted[number]):
                at = wanted.searchsorted(ids).clip(max=len(wanted) - 1)
                total += self._rates[number][at] * (
                    (wanted[at] == ids) & (self._copies[number][at] == copies)
                )
        return total

    def _respond(self, cache: str, must_shrink: bool = False) -> bool:
        """Give a cache the best set that it finds, if that beats what it has."""
        before = self._held[cache]
        self._count(cache, before, -1)
        ids, gains = self._gains(cache)
        had, sizes = np.isin(ids, before), self._sizes[ids]
        # Unequal sizes make this a knapsack. Gain per byte is its greedy order, and exact for equal ones.
        worth = gains * (1 + self._stickiness * (had & np.isin(ids, self._start[cache])))
        order = np.lexsort((~had, -worth / sizes))
        if must_shrink:
            order = order[had[order]]
        chosen = order[fill(sizes[order].tolist(), self._room[cache])]
        changed = must_shrink or bool(gains[chosen].sum() > gains[had].sum() * (1 + _TOLERANCE))
        if changed:
            self._held[cache] = ids[chosen]
        self._count(cache, self._held[cache], +1)
        return changed

    def _gains(self, cache: str) -> tuple[Ids, NDArray[np.float64]]:
        """The objects that the cache's regions want and get nowhere else, and how much they want each."""
        ids, rates = [np.empty(0, np.intp)], [np.empty(0)]
        for number in self._covers[cache]:
            missed = (self._copies[number] == 0) & (self._rates[number] > 0)
            ids.append(self._wanted[number][missed])
            rates.append(self._rates[number][missed])
        distinct, positions = np.unique(np.concatenate(ids), return_inverse=True)
        return distinct, np.bincount(positions, np.concatenate(rates)).astype(np.float64)

    def _count(self, cache: str, ids: Ids, change: int) -> None:
        """Add `change` to the number of copies of these objects, in each region that the cache covers."""
        self._marks[ids] = change
        for number in self._covers[cache]:
            self._copies[number] += self._marks[self._wanted[number]]
        self._marks[ids] = 0

    def _ids(self, keys: Iterable[Key]) -> Ids:
        return np.array([self._index[key] for key in keys if key in self._index], dtype=np.intp)
