"""One round of reports, summed by cache and group."""

from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by, look_up, run_starts
from controller.demand.estimator import Scene


class Seen(NamedTuple):
    """One group at one cache."""

    load: float
    rtt_ms: float
    """NaN if there is none."""
    is_fresh: bool


class Traffic:
    """`pair`, `cache`, `group`, `load` and `rtt_ms` have an entry for each group that a cache has reported.

    A *pair* is the cache's number times the number of groups, plus the group's. Pairs are in ascending order.
    """

    def __init__(self, scene: Scene, now: float, interval: float) -> None:
        self.index = index = scene.index
        self.now, self.interval = now, interval
        groups, caches = len(index.grid.rows), len(index.caches)
        self.is_fresh, self.measures = np.zeros((2, caches), bool)
        """By cache: whether its report is new; and whether it names groups and gives their round trips.

        An idle cache has none to give, and is taken to measure.
        """
        self.by_flow = np.zeros(len(index.grid), np.float32)
        """The load that is reported under each flow's name, wherever that is."""
        pairs, loads, rtts, windows = [np.zeros(0, np.int64)], [np.zeros(0)], [np.zeros(0)], [interval]
        for cache, reading, fresh in sorted(scene.sightings, key=lambda sighting: sighting.cache):
            self.is_fresh[cache], measured = fresh, reading.rtt_ms or {}
            is_named = not reading.unitemized and 2 * reading.loads.sum() >= reading.steered
            self.measures[cache] = is_named and bool(measured or not reading.steered)
            self.by_flow[reading.flows] += reading.loads
            starts = run_starts(own := index.group_of(reading.flows))
            pairs.append(cache * groups + own[starts])
            loads.append(np.add.reduceat(reading.loads, starts))
            rtts.append(np.array([measured.get(index.grid.rows[g], np.nan) for g in own[starts].tolist()]))
            windows.append(reading.window or interval)
        self.pair: Ints = np.concatenate(pairs)
        self.load: Floats = np.concatenate(loads)
        self.rtt_ms: Floats = np.concatenate(rtts)
        self.cache, self.group = np.divmod(self.pair, groups)
        self.by_group = float_sum_by(self.group, self.load, groups)
        self.period = max(interval, float(np.median(windows)))
        """The usual time from one piece of news about a cache to the next."""

    def load_of(self, pairs: Ints) -> Floats:
        return look_up(pairs, self.pair, self.load)

    def of(self, group: str) -> dict[str, Seen]:
        """By cache that reports load of the group."""
        own = np.flatnonzero(self.group == self.index.grid.row_numbers[group])
        seen = map(
            Seen, self.load[own].tolist(), self.rtt_ms[own].tolist(), self.is_fresh[self.cache[own]].tolist()
        )
        return dict(zip((self.index.names[cache] for cache in self.cache[own].tolist()), seen, strict=True))

    def time_to_show(self, ttl: float) -> float:
        """The time from a plan until a whole report shows its effect, if resolvers respect the TTL."""
        return ttl + self.interval / 2 + 2 * self.period
