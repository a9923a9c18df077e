"""Which paths are worth a trial: those that might serve their group better than what it has now."""

from collections.abc import Iterator

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, look_up, ratio, sum_before
from controller.demand.flow_index import FlowIndex
from controller.latency.round_trips import RoundTrips, confidence
from controller.latency.traffic import Traffic
from steering.model.paths import NO_FIGURE

NEAREST = 16
"""Each group's trials go to this many places at most."""
LEAST_PROMISE_MS, LEAST_PROMISE = 2.0, 0.05
"""A path must promise to save this much, and this part of the group's round trip."""
OF_TOLL = 0.1
"""At a full place it must promise this part of the toll besides, for its trial takes room from others."""
GOOD_LAST_MILE_MS = 15.0
"""What counts as a group's last mile may be partly its anchor's detour. At best it is half that, or this."""
QUEUE = 0.05
"""A full place's toll is what room there would save the keenest groups, with this part of its load."""
# In planning intervals.
REST, UNANSWERED_REST = 25, 360
"""Between two trials of one path; and the same if it has never brought a measurement."""
PUT_OFF = 10
"""Until a path that could not have a trial is considered again."""


class Prospects:
    """Its tables have a row for each group, with the first places that the group reaches."""

    def __init__(self, index: FlowIndex, round_trips: RoundTrips) -> None:
        self._index, self._round_trips = index, round_trips
        self._keys = np.full((len(index.grid.rows), NEAREST), -1)
        self._assumed, self._put_off_until = np.zeros((2, *self._keys.shape))
        self._is_listed = np.zeros(len(self._keys), bool)

    def in_use_ms(self, traffic: Traffic) -> Floats:
        """By group: the mean round trip of its load now; NaN if that is not measured."""
        return self._mean(
            traffic, self._round_trips.column("measured", self._round_trips.keys_of(traffic), 0)
        )

    def best_first(self, traffic: Traffic, in_use_ms: Floats, is_full: Bools) -> Iterator[tuple[str, str]]:
        """Each group and place. `is_full` is by place.

        A path's *promise* is what it would save if it were as good as it might be, but no more than it might
        be better than is believed. So a cache that is known to be nearer is not tried again and again.
        """
        trips, groups = self._round_trips, np.flatnonzero(~np.isnan(in_use_ms))
        self._list(groups[~self._is_listed[groups]].tolist())
        is_there = self._keys[groups] >= 0
        keys, assumed = self._keys[groups][is_there], self._assumed[groups][is_there]
        group, place = np.divmod(keys, len(is_full))
        last_mile = np.zeros(len(self._keys))
        np.maximum.at(last_mile, trips.groups, trips.rows["last_mile"] * (trips.rows["reports"] > 0))
        believed = assumed + last_mile[group]
        at_best = assumed + np.minimum(last_mile[group] / 2, GOOD_LAST_MILE_MS)
        is_ready = self._put_off_until[groups][is_there] <= traffic.now

        at = look_up(keys, trips.keys, np.arange(len(trips.keys)), -1)
        own, errors, known = trips.rows[at[at >= 0]], trips.errors[at[at >= 0]], np.flatnonzero(at >= 0)
        age, is_measured = traffic.now - own["measured_at"], own["reports"] > 0
        rest = np.where(is_measured, REST, UNANSWERED_REST) * traffic.interval
        is_ready[known] &= np.minimum(age, traffic.now - own["tried_at"]) >= rest
        own, errors, known, age = own[is_measured], errors[is_measured], known[is_measured], age[is_measured]
        faded = (1 - confidence(np.inf, age, traffic.interval)) * np.maximum(
            0, own["measured"] - at_best[known]
        )
        at_best[known] = own["measured"] + own["drift"].clip(max=0) - own["rise"] - errors - faded
        planned_by = np.where(own["figure"] == NO_FIGURE, own["assumed"], own["figure"]) + own["last_mile"]
        believed[known] = np.maximum(planned_by, own["measured"] + own["drift"].clip(0))

        tolls = self._tolls(traffic, in_use_ms[group] - believed, group, place, is_full)
        to_beat = (in_use_ms + self._mean(traffic, tolls[trips.place_of[traffic.cache]]))[group] - tolls[
            place
        ]
        # A cache at an unknown distance has 0 for `assumed`, which is no belief.
        promise = np.minimum(to_beat, np.where(believed > last_mile[group], believed, np.inf)) - at_best
        least = np.maximum(LEAST_PROMISE_MS, LEAST_PROMISE * in_use_ms[group]) + OF_TOLL * tolls[place]
        worthy = np.flatnonzero(is_ready & (promise >= least))
        return map(trips.grid.pair, keys[worthy[np.argsort(-promise[worthy], kind="stable")]].tolist())

    def put_off(self, keys: list[int], traffic: Traffic) -> None:
        """These paths cannot have a trial now, by a rule or for lack of room."""
        groups = np.array(keys, np.int64) // max(1, len(self._round_trips.grid.columns))
        entry, column = np.nonzero(self._keys[groups] == np.array(keys)[:, np.newaxis])
        self._put_off_until[groups[entry], column] = traffic.now + PUT_OFF * traffic.interval

    def _tolls(self, traffic: Traffic, saving_ms: Floats, group: Ints, place: Ints, is_full: Bools) -> Floats:
        """By place: the milliseconds that a unit of room there is worth, which is 0 unless it is full.

        A group would gain from a full cache only if it gained more than those that are waiting for room. And
        one that is on a full cache may do well to leave it for a somewhat slower one.
        """
        tolls, places = np.zeros(len(is_full)), self._round_trips.place_of[traffic.cache]
        queue = QUEUE * float_sum_by(places[places >= 0], traffic.load[places >= 0], len(tolls))
        waiting = is_full[place]
        saving_ms, group, place = saving_ms[waiting], group[waiting], place[waiting]
        for _ in range(3 if len(place) else 0):  # A group that moves frees room at its own full cache.
            gain = saving_ms + self._mean(traffic, tolls[places])[group]
            order = np.lexsort((-gain, place))
            loads = traffic.by_group[group[order]]
            is_behind = sum_before(place[order], loads) + loads >= queue[place[order]]
            tolls = np.zeros(len(tolls))
            np.maximum.at(tolls, place[order][is_behind], gain[order][is_behind])
        return tolls

    def _mean(self, traffic: Traffic, values: Floats) -> Floats:
        """By group, of values that are by pair of the traffic. Only pairs that are being measured count."""
        measured_at = self._round_trips.column("measured_at", self._round_trips.keys_of(traffic))
        load = traffic.load * (traffic.now - measured_at <= 3 * traffic.period)
        above, below = (float_sum_by(traffic.group, own, len(self._keys)) for own in (load * values, load))
        return ratio(above, below, np.nan)

    def _list(self, groups: list[int]) -> None:
        network, trips = self._index.network, self._round_trips
        self._is_listed[groups] = True
        for number in groups:
            group, found = self._index.grid.rows[number], dict[str, float]()
            for cache in network.reach(group):
                if (place := network.places.get(cache)) and place not in found:
                    found[place] = network.rtt_ms(group, cache) or 0.0
                    if len(found) == NEAREST:
                        break
            self._keys[number, : len(found)] = [trips.key(group, place) for place in found]
            self._assumed[number, : len(found)] = list(found.values())
