"""Load under host names that the config does not list.

It is background load, unless it is seen to move between caches. Then its name must be a CNAME of a steered
one, and it counts as steered load. Otherwise each plan would move flows away from it, and it would follow.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Mapping
from dataclasses import replace

from controller.demand.readings import Reading

SHOWN, WATCHED = 10, 100
"""How many of the busiest hosts are shown to the operator, and how many are watched for moves."""
MOVED = 0.25
"""A host follows the plans if this part of its load has left some caches for others."""
NOTICEABLE = 0.05
"""As a part of a cache's capacity. Less load is too little to unsettle the plans, and stays background."""
MEMORY = 0.97
"""The weight of the past in a host's usual loads, at each round. It is high, so that slow moves show too."""


class Unlisted:
    def __init__(self) -> None:
        self._usual: dict[str | None, Mapping[str, float]] = {}
        self._loads: Mapping[str | None, Mapping[str, float]] = {}
        self._steered: set[str | None] = set()
        self.busiest: dict[str, float] = {}

    def reassign(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        """The readings, with the load of hosts that follow the plans counted as `unitemized`."""
        hosts: dict[str | None, dict[str, float]] = defaultdict(dict)
        for cache, reading in readings.items():
            for host, load in reading.unlisted.items():
                hosts[host][cache] = load
        totals = Counter({host: sum(loads.values()) for host, loads in hosts.items()}).most_common(WATCHED)
        self.busiest = dict([(host, float(load)) for host, load in totals if host is not None][:SHOWN])
        # A host may be in no report for a moment, while it moves.
        watched = dict.fromkeys([*dict(totals), *self._usual])
        self._usual = {
            host: self._watch(host, hosts[host], readings) for host in list(watched)[: 2 * WATCHED]
        }
        self._loads = hosts
        self._steered &= self._usual.keys()
        return {cache: self._reassigned(reading) for cache, reading in readings.items()}

    def release(self, stuck: Container[str]) -> None:
        """Count hosts as background again if they have load on a `stuck` cache: one with an excess."""
        for host in [host for host in self._steered if any(cache in stuck for cache in self._loads[host])]:
            self._steered.remove(host)
            self._usual[host] = self._loads[host]

    def _watch(
        self, host: str | None, loads: Mapping[str, float], heard: Mapping[str, Reading]
    ) -> dict[str, float]:
        """Mark a host as steered if its load has moved between caches. Returns its new usual loads."""
        usual = self._usual.get(host, loads)
        changes = {c: loads.get(c, 0.0) - usual.get(c, 0.0) for c in {**usual, **loads} if c in heard}
        moved = min(sum(max(0.0, sign * change) for change in changes.values()) for sign in (1, -1))
        least = NOTICEABLE * min((heard[cache].capacity for cache in changes), default=0.0)
        if moved > max(least, MOVED * sum(usual.values())):
            self._steered.add(host)
        return {c: usual.get(c, 0.0) + (1 - MEMORY) * change for c, change in changes.items()}

    def _reassigned(self, reading: Reading) -> Reading:
        load = sum(load for host, load in reading.unlisted.items() if host in self._steered)
        if load <= NOTICEABLE * reading.capacity:
            return reading
        rest = {host: load for host, load in reading.unlisted.items() if host not in self._steered}
        return replace(reading, unitemized=(reading.unitemized or 0.0) + load, unlisted=rest)
