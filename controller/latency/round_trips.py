"""The estimate of each measured round trip, and the figure that plans go by.

A measurement is the path plus the group's last mile, which is unknown. Only differences between a group's
paths matter to a plan. So the path that comes nearest to the speed of light, the *anchor*, is taken to be as
assumed, and what it has beyond that is taken off all of the group's measurements. With 10 ms assumed and 35
measured for one cache, and 20 and 90 for another, the last mile is 25 and the figures are 10 and 65.
"""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import (
    Bools,
    Floats,
    Ints,
    distinct,
    float_sum_by,
    least_in_run,
    look_up,
    ratio,
)
from controller.demand.flow_index import FlowIndex
from controller.latency.traffic import Traffic
from steering.model.grid import Grid
from steering.model.paths import NO_FIGURE, Paths, RoundTrip

ROW = np.dtype([(name, np.float64) for name in RoundTrip._fields])
NEVER = -1e12

FIRST_NOISE, LEAST_NOISE = 0.08, 0.02
MOST_REPORTS = 19
"""The mean is a moving average that is as steady as the mean of this many reports."""
OUTLIER = 4.0
"""In standard deviations. One report that is so far off is ignored, and the second in a row is a change."""
BAND, LEAST_BAND_MS = 2.5, 1.0
"""A figure changes once it is off by this many standard errors, plus this much. So noise moves no traffic."""
DOUBLED, LEAST_RISE_MS = 1.7, 5.0
"""A doubling, with a margin for noise."""
OF_LIGHT = 2 / 3
"""The least part of an assumed round trip that a path can have."""
# In planning intervals.
OUTWEIGHED = 20
"""The half-life of old reports' weight against new ones."""
HALF_LIFE = 720
"""That of the confidence in an estimate. At the default interval it is two hours."""
FORGOTTEN = 12 * HALF_LIFE
RISE_HALF_LIFE = 200


class Doubling(NamedTuple):
    group: str
    place: str
    before_ms: float
    after_ms: float


class RoundTrips:
    """`rows` has a `RoundTrip` for each of the `keys`, which are the cells of `grid` in ascending order."""

    def __init__(self, index: FlowIndex, known: Paths) -> None:
        """Nothing is forgotten of a place that has left the fleet, since it may come back."""
        self._index, network = index, index.network
        rows = np.frombuffer(known.round_trips.tobytes(), ROW).copy()
        old_places = (known.grid.columns[place] for place in np.unique(rows["place"]).astype(int).tolist())
        self.grid = grid = Grid(
            index.grid.rows, tuple(dict.fromkeys([*network.places.values(), *old_places]))
        )
        self.caches_at: dict[str, list[str]] = {place: [] for place in grid.columns}
        for cache, place in network.places.items():
            self.caches_at[place].append(cache)
        self.place_of = np.array(
            [grid.column_numbers.get(network.places.get(c, ""), -1) for c in index.names], np.int64
        )
        """By cache; -1 if it is not learnt."""
        for column, old, new in (
            ("group", known.grid.rows, grid.row_numbers),
            ("place", known.grid.columns, grid.column_numbers),
        ):
            rows[column] = np.array([new.get(name, -1) for name in old])[rows[column].astype(int)]
        self._set(rows[rows["group"] >= 0])
        is_in_fleet = np.isin(self.rows["place"], self.place_of)
        self.rows["assumed"][is_in_fleet] = self._assumed(self.keys[is_in_fleet])

    def cells(self) -> "array[float]":
        return array("d", self.rows.tobytes())

    def key(self, group: str, place: str) -> int:
        return self.grid.row_numbers[group] * len(self.grid.columns) + self.grid.column_numbers[place]

    def keys_of(self, traffic: Traffic) -> Ints:
        """By pair of the traffic; -1 where the cache is not learnt."""
        places = self.place_of[traffic.cache]
        return np.where(places >= 0, traffic.group * len(self.grid.columns) + places, -1)

    def column(self, name: str, keys: Ints, otherwise: float = np.nan) -> Floats:
        return look_up(keys, self.keys, self.rows[name], otherwise)

    @property
    def groups(self) -> Ints:
        return self.keys // max(1, len(self.grid.columns))

    @property
    def errors(self) -> Floats:
        """The standard error of each mean."""
        rows = self.rows
        return np.asarray(rows["measured"] * rows["noise"] / np.sqrt(rows["reports"].clip(1)))

    def expected_ms(self, group: str, place: str) -> tuple[float, bool]:
        """What a cache there would have reported before any recent change, and whether that is measured."""
        own = self.rows[(self.groups == self.grid.row_numbers[group]) & (self.rows["reports"] > 0)]
        if len(there := own[own["place"] == self.grid.column_numbers[place]]):
            return float(there["measured"][0]), True
        assumed = self._assumed(np.array([self.key(group, place)]))[0]
        return max(0.0, assumed) + float(own["last_mile"].max(initial=0)), False

    def take(self, traffic: Traffic, believed: Bools) -> list[Doubling]:
        """Learn from the `believed` pairs of the traffic. Returns the round trips that have just doubled."""
        cells = self.keys_of(traffic)
        believed = believed & traffic.is_fresh[traffic.cache] & (cells >= 0)
        keys, position = distinct(cells[believed])
        load = float_sum_by(position, traffic.load[believed], len(keys))
        seen = ratio(float_sum_by(position, (traffic.load * traffic.rtt_ms)[believed], len(keys)), load)
        keys, load, seen = keys[seen > 0], load[seen > 0], seen[seen > 0]
        at = self._admit(keys)
        own = self.rows[at]
        before, age = own["measured"].copy(), traffic.now - own["measured_at"]
        is_in_use = (age <= 3 * traffic.period) & (own["reports"] >= 4)
        own["reports"] *= 0.5 ** (np.maximum(0, age - 3 * traffic.period) / (OUTWEIGHED * traffic.interval))
        has_changed = _average_in(own, seen)
        own["measured_at"], own["drift"] = traffic.now, 0.0
        own["rise"] = np.maximum(0, own["rise"] + (own["measured"] - before) * has_changed)
        self.rows[at] = own

        # A change on the paths in use may be one of the last mile, which the idle paths then have too.
        groups, count = self.groups, len(self.grid.rows)
        weight = load * is_in_use
        drift = ratio(*(float_sum_by(groups[at], weight * by, count) for by in (own["measured"] - before, 1)))
        self.rows["drift"] += drift[groups] * (traffic.now - self.rows["measured_at"] > 2 * traffic.period)
        doubled = has_changed & is_in_use & (seen >= np.maximum(DOUBLED * before, before + LEAST_RISE_MS))
        return [
            Doubling(*self.grid.pair(int(keys[n])), float(before[n]), float(seen[n]))
            for n in np.flatnonzero(doubled)
        ]

    def blame_path(self, group: str) -> None:
        """The group's slowness has proved to be that of one path, so its other paths do not share it."""
        self.rows["drift"][(self.groups == self.grid.row_numbers[group]) & (self.rows["drift"] > 0)] = 0

    def note_trials(self, keys: Iterable[int], now: float) -> None:
        at = self._admit(np.unique(np.fromiter(keys, np.int64)))
        self.rows["tried_at"][at] = now

    def forget(self, caches: Iterable[str]) -> None:
        self._set(
            self.rows[~np.isin(self.rows["place"], self.place_of[[self._index.caches[c] for c in caches]])]
        )

    def fade(self, now: float, elapsed: float, interval: float) -> None:
        self.rows["rise"] *= 0.5 ** (elapsed / interval / RISE_HALF_LIFE)
        is_old = now - self.rows["measured_at"] > FORGOTTEN * interval
        if is_old.any():
            self.rows["reports"][is_old], self.rows["figure"][is_old] = 0, NO_FIGURE
            self._set(self.rows[~is_old | (now - self.rows["tried_at"] < FORGOTTEN * interval)])

    def settle_figures(self) -> Floats:
        """Take the last mile off each measurement, and change the figures that are clearly off.

        Returns by how much each group's figures have changed.
        """
        at = np.flatnonzero(self.rows["reports"] > 0)
        if not len(at):
            return np.zeros(len(self.grid.rows))
        own, errors, group = self.rows[at], self.errors[at], distinct(self.groups[at])[1]
        measured, is_assumed = own["measured"] + own["drift"].clip(0), own["assumed"] != NO_FIGURE
        bound = np.where(is_assumed, measured - OF_LIGHT * own["assumed"], 1e9) + 2 * errors
        anchor = least_in_run(group, bound)[group]
        last_mile = np.maximum(0, measured - own["assumed"])[anchor] * is_assumed[anchor]
        figure = np.maximum(0, measured - last_mile)
        band = BAND * np.hypot(errors, errors[anchor] * (anchor != np.arange(len(at)))) + LEAST_BAND_MS
        # A cache at an unknown distance has so far counted as the farthest known one.
        farthest = np.full(group[-1] + 1, NO_FIGURE)
        np.maximum.at(farthest, group, own["figure"])
        before = np.where(
            own["figure"] != NO_FIGURE, own["figure"], np.where(is_assumed, own["assumed"], farthest[group])
        )
        fresh = np.where(is_assumed & (abs(figure - own["assumed"]) <= band), own["assumed"], figure.round(2))
        shown = np.where((abs(figure - before) > band) | (before == NO_FIGURE), fresh, before)
        self.rows["figure"][at] = np.where(shown == own["assumed"], NO_FIGURE, shown)
        self.rows["last_mile"][at] = last_mile
        return float_sum_by(self.groups[at], abs(shown - before) * (before != NO_FIGURE), len(self.grid.rows))

    def _set(self, rows: np.ndarray) -> None:
        keys = (rows["group"] * len(self.grid.columns) + rows["place"]).astype(np.int64)
        order = np.argsort(keys, kind="stable")
        self.keys: Ints = keys[order]
        self.rows = rows[order]

    def _admit(self, keys: Ints) -> Ints:
        """The position of each key. A new row starts with the noise of its group's best-known path."""
        if len(new := np.setdiff1d(keys, self.keys, assume_unique=True)):
            rows, groups = np.zeros(len(new), ROW), self.groups
            rows["group"], rows["place"] = np.divmod(new, len(self.grid.columns))
            rows["assumed"], rows["figure"] = self._assumed(new), NO_FIGURE
            rows["measured_at"] = rows["tried_at"] = NEVER
            best = least_in_run(groups, -self.rows["reports"]) if len(groups) else groups
            rows["noise"] = look_up(
                new // len(self.grid.columns), groups[best], self.rows["noise"][best], FIRST_NOISE
            )
            self._set(np.concatenate((self.rows, rows)))
        return np.searchsorted(self.keys, keys)

    def _assumed(self, keys: Ints) -> list[float]:
        def assumed(group: str, place: str) -> float:
            caches = self.caches_at[place]
            rtt = self._index.network.rtt_ms(group, caches[0]) if caches else None
            return NO_FIGURE if rtt is None else rtt

        return [assumed(*self.grid.pair(key)) for key in keys.tolist()]


def confidence(reports: Floats | float, age_s: Floats | float, interval: float) -> Floats:
    """From 0 to 1. Each report halves the doubt, and each `HALF_LIFE` without one halves the confidence."""
    return np.asarray((1 - 0.5**reports) * 0.5 ** (age_s / interval / HALF_LIFE))


def _average_in(rows: np.ndarray, seen: Floats) -> Bools:
    """Update each row's mean and noise with one report. Returns where the round trip has suddenly changed."""
    mean, noise, reports = rows["measured"].copy(), rows["noise"].copy(), rows["reports"].copy()
    error = seen - mean
    is_outlier = (reports >= 2) & (abs(error) > OUTLIER * noise * mean + LEAST_BAND_MS)
    outliers = is_outlier * (np.sign(error) + rows["outliers"] * (rows["outliers"] * error > 0))
    has_changed = abs(outliers) >= np.where(noise < 0.15, 2, 3)
    gain = np.where(is_outlier, has_changed, np.maximum(1 / (reports + 1), 2 / (MOST_REPORTS + 1)))
    rows["measured"] = mean + gain * error
    rows["outliers"] = outliers * ~has_changed
    rows["reports"] = np.where(has_changed, 1, np.minimum(reports + ~is_outlier, MOST_REPORTS))
    # An outlier widens the noise only a little, so that wide noise is learnt in time but a change is noticed.
    variance = np.minimum(ratio(abs(error), mean), 3 * noise) ** 2 / (1 + 1 / reports.clip(1))
    pull = (reports >= 1) * ~has_changed / (reports + 6)
    rows["noise"] = np.sqrt(noise**2 + pull * (variance - noise**2)).clip(LEAST_NOISE)
    return np.asarray(has_changed)
