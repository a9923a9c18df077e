"""A topology and a fleet together: who reaches whom, and what each domain can be answered with."""

import math
from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from steering.model.fleet import Cache, Fleet
from steering.model.grid import Flow, Grid
from steering.model.places import Circles
from steering.model.topology import DEFAULT_GROUP, Domain, Group, Topology

# Light in fibre makes a round trip over 100 km in 1 ms, and routes run about half again as long as the
# great circle. With no constant term, the estimate ranks caches at 100 m as it does at 10,000 km.
RTT_MS_PER_KM = 0.015


class Kinds(NamedTuple):
    """Sorts domains into kinds, so that work can be done once for each kind.

    Two domains are of one kind if the same caches serve them, and both or neither have an origin.
    """

    of_domain: Sequence[int]
    """Each domain's kind, as an index into `examples`, in the order of `Network.domains`."""
    examples: Sequence[str]
    """A domain of each kind."""


@dataclass(frozen=True)
class Network:
    topology: Topology
    fleet: Fleet

    @staticmethod
    def of(domains: Mapping[str, Domain], caches: Mapping[str, Cache], *more: Any, **keys: Any) -> "Network":
        """Any further arguments are those of `Topology`."""
        return Network(Topology(domains, *more, **keys), Fleet(caches))

    def __getstate__(self) -> dict[str, object]:
        """Without the cached results, to which another thread may be adding."""
        return {"topology": self.topology, "fleet": self.fleet}

    def with_topology(self, **changes: Any) -> "Network":
        return Network(replace(self.topology, **changes), self.fleet)

    def with_caches(self, caches: Mapping[str, Cache]) -> "Network":
        return self.with_fleet(replace(self.fleet, caches=caches))

    def with_fleet(self, fleet: Fleet) -> "Network":
        """The same topology with another fleet. Who reaches whom is kept, unless a cache has moved."""

        def places(caches: Mapping[str, Cache]) -> dict[str, tuple[object, ...]]:
            return {name: (c.location, c.radius_km, c.host) for name, c in caches.items()}

        other = Network(self.topology, fleet)
        if places(fleet.caches) == places(self.caches):
            vars(other)["_reach"] = self._reach
        return other

    @cached_property
    def domains(self) -> Mapping[str, Domain]:
        return self.topology.domains

    @cached_property
    def groups(self) -> Mapping[str, Group]:
        return self.topology.groups

    @cached_property
    def caches(self) -> Mapping[str, Cache]:
        return self.fleet.caches

    @cached_property
    def grid(self) -> Grid:
        return self.topology.grid

    def flows(self) -> Iterator[Flow]:
        return map(Flow._make, self.grid)

    @cached_property
    def kinds(self) -> Kinds:
        chosen_by: dict[str, list[str]] = defaultdict(list)
        for cache in self.caches.values():
            for name in cache.domains or ():
                chosen_by[name].append(cache.name)
        found: dict[tuple[bool | str, ...], tuple[int, str]] = {}
        numbers = [
            found.setdefault((domain.has_origin, *chosen_by[name]), (len(found), name))[0]
            for name, domain in self.domains.items()
        ]
        return Kinds(numbers, [name for _, name in found.values()])

    def rtt_ms(self, group: str, cache: str) -> float | None:
        """The measured round trip, or else one estimated from distance, or else None."""
        measured = self.topology.latency.get((group, cache))
        if measured is not None:
            return measured
        distance = self.distance_km(group, cache)
        return None if distance is None else distance * RTT_MS_PER_KM

    def distance_km(self, group: str, cache: str) -> float | None:
        here, there = self.groups[group].location, self.caches[cache].location
        return None if here is None or there is None else here.distance_km(there)

    def reach(self, group: str) -> Mapping[str, float]:
        """The caches that a group may use, nearest first, each with its round trip in milliseconds.

        A cache at an unknown distance counts as being as far as the farthest known one. Only the `default`
        group reaches such a cache, unless it `is_everywhere`. Host names come last among equally near caches.
        """
        if group not in self._reach:
            known = {c: self.rtt_ms(group, c) for c in self.within_sight(group) if not self.barrier(group, c)}
            farthest = max((rtt for rtt in known.values() if rtt is not None), default=0.0)
            hosts = self.hosts
            ranked = sorted((farthest if rtt is None else rtt, c in hosts, c) for c, rtt in known.items())
            self._reach[group] = {name: rtt for rtt, _, name in ranked}
        return self._reach[group]

    def tiers(self, group: str) -> Iterator[Iterator[str]]:
        """The caches that a group reaches, in sets of equally good ones: the cheapest, then the nearest."""
        reach, prices, hosts = self.reach(group), self.prices, self.hosts
        ranked = sorted(reach, key=prices.__getitem__) if prices else reach
        return (tier for _, tier in groupby(ranked, lambda c: (prices.get(c), reach[c], c in hosts)))

    @cached_property
    def hosts(self) -> Mapping[str, str]:
        """By cache: its `host`, for those that have one in place of addresses."""
        return {name: cache.host for name, cache in self.caches.items() if cache.host}

    @cached_property
    def prices(self) -> Mapping[str, float]:
        """Of every cache; empty if all are free."""
        prices = {name: cache.price for name, cache in self.caches.items()}
        return prices if any(prices.values()) else {}

    def within_sight(self, group: str) -> Collection[str]:
        """The candidates for `reach`: all that the group reaches, and perhaps more.

        An index finds them, so it is quick however large the fleet is.
        """
        if group == DEFAULT_GROUP:
            return self.caches
        location = self.groups[group].location
        near = self._circles.near(location) if location else ()
        return {*self._measured.get(group, ()), *near, *self.hosts}

    def barrier(self, group: str, cache: str) -> str | None:
        """Why a group does not reach a cache; None if it does."""
        rtt, radius = self.rtt_ms(group, cache), self.caches[cache].radius_km
        if rtt is None:
            if group == DEFAULT_GROUP or self.caches[cache].is_everywhere:
                return None if radius is None else "it has a radius_km, and the group has no location"
            return "no latency is listed for the pair, and one of them has no location"
        if radius is not None and (self.distance_km(group, cache) or 0.0) > radius:
            return "the group is outside its radius_km"
        if (most := self.topology.max_latency_ms) is not None and rtt > most:
            return "it is farther than max_latency_ms"
        return None

    def families(self, domain: str) -> frozenset[int]:
        """The IP versions that a domain answers: those that all its caches and its origin addresses have."""
        of_caches = self._cache_families[self.kinds.of_domain[self.grid.column_numbers[domain]]]
        origin = self.domains[domain].origin_addresses
        return of_caches & {address.version for address in origin} if origin else of_caches

    def stranded_domains(self, drained: Container[str]) -> list[str]:
        """The domains that have no origin, and no cache but drained ones."""
        left = [cache for name, cache in self.caches.items() if name not in drained]
        stranded = [
            not (self.domains[name].has_origin or any(cache.serves(name) for cache in left))
            for name in self.kinds.examples
        ]
        return [name for name, kind in zip(self.domains, self.kinds.of_domain, strict=True) if stranded[kind]]

    def stranded_by(self, cache: str, drained: Set[str]) -> list[str]:
        """The domains that would have nowhere to go if `cache` were drained too."""
        if cache in drained:
            return []
        return [name for name in self.stranded_domains({cache, *drained}) if self.caches[cache].serves(name)]

    @cached_property
    def _reach(self) -> dict[str, Mapping[str, float]]:
        return {}

    @cached_property
    def _measured(self) -> Mapping[str, list[str]]:
        caches = defaultdict(list)
        for group, cache in self.topology.latency:
            if cache in self.caches:
                caches[group].append(cache)
        return caches

    @cached_property
    def _circles(self) -> Circles:
        most_ms = self.topology.max_latency_ms
        most = math.inf if most_ms is None else most_ms / RTT_MS_PER_KM
        return Circles(
            {
                name: (cache.location, most if cache.radius_km is None else min(most, cache.radius_km))
                for name, cache in self.caches.items()
                if cache.location
            }
        )

    @cached_property
    def _cache_families(self) -> list[frozenset[int]]:
        """By kind of domain: the IP versions that none of its caches with addresses lacks."""
        lacking = {
            version: [c for c in self.caches.values() if {a.version for a in c.addresses} == {other}]
            for version, other in ((4, 6), (6, 4))
        }
        return [
            frozenset(
                version for version, caches in lacking.items() if not any(c.serves(name) for c in caches)
            )
            for name in self.kinds.examples
        ]
