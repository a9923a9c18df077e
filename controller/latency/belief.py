"""Which of the reported round trips can be true."""

from collections.abc import Mapping

import numpy as np

from controller.allocation.arrays import Bools, Floats
from controller.demand.flow_index import FlowIndex
from controller.latency.traffic import Traffic
from steering.model.places import EARTH_RADIUS_KM, Location

LIGHT_MS_PER_KM = 0.01
"""There and back, in fibre."""
# A group's location is only the middle of where its clients are. So they may be this much nearer to a cache.
NEARER_BY_PART, NEARER_BY_KM = 0.25, 200.0
DISTRUST = 60
"""The planning intervals for which a cache is not believed, after a report with impossible figures."""


class Belief:
    """A round trip is impossible if light could not make it. The operator's table overrules the locations.

    One such figure may come from a misplaced group, and only that is left out. A cache is distrusted if it
    has several, and they are half of those that are far enough away to be checked.
    """

    def __init__(self, index: FlowIndex, distrusted: Mapping[str, float]) -> None:
        self._index, self.distrusted = index, distrusted
        self._groups = _points([group.location for group in index.network.groups.values()])
        self._caches = _points([cache.location for cache in index.network.caches.values()])

    def judge(self, traffic: Traffic) -> Bools:
        """By pair of the traffic: whether it has a round trip that can be believed."""
        index, caches = self._index, len(self._index.caches)
        cosine = np.einsum("ij,ij->i", self._groups[traffic.group], self._caches[traffic.cache])
        km = np.arccos(cosine.clip(-1, 1)) * EARTH_RADIUS_KM
        least = (km * (1 - NEARER_BY_PART) - NEARER_BY_KM) * LIGHT_MS_PER_KM
        is_impossible = traffic.rtt_ms < least
        for entry in np.flatnonzero(is_impossible).tolist() if index.network.topology.latency else ():
            given = index.network.listed_ms(
                index.grid.rows[traffic.group[entry]], index.names[traffic.cache[entry]]
            )
            is_impossible[entry] = given is None or traffic.rtt_ms[entry] < given / 2
        is_given = ~np.isnan(traffic.rtt_ms)
        wrong, checked = (
            np.bincount(traffic.cache[own], minlength=caches)
            for own in (is_impossible, is_given & (least > 1))
        )
        liars = (
            index.names[cache] for cache in np.flatnonzero((wrong > 1) & (2 * wrong >= checked)).tolist()
        )
        self.distrusted = {
            name: until
            for name, until in self.distrusted.items()
            if until > traffic.now and name in index.caches
        } | dict.fromkeys(liars, traffic.now + DISTRUST * traffic.interval)
        distrusted = [index.caches[name] for name in self.distrusted]
        traffic.measures[distrusted] = False
        return np.asarray(is_given & ~is_impossible & ~np.isin(traffic.cache, distrusted))


def _points(locations: list[Location | None]) -> Floats:
    """On the unit sphere; NaN for no location."""
    points = [own.in_space() if own else (np.nan,) * 3 for own in locations]
    return np.asarray(np.array(points).reshape(-1, 3) / EARTH_RADIUS_KM)
