"""The fleet as the operator describes it: domains, caches, client groups, and who reaches whom."""

import math
from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address
from itertools import groupby
from typing import Literal, NamedTuple

from steering.model.grid import Flow as Flow
from steering.model.grid import Grid
from steering.model.places import Circles
from steering.model.places import Location as Location

Address = IPv4Address | IPv6Address
Target = Address | str
"""What an answer leads to: an address, or a host name."""
AnswerStyle = Literal["weighted", "repeated", "single"]

DEFAULT_GROUP = "default"
# Light in fibre makes a round trip over 100 km in 1 ms, and routes run about half again as long as the
# great circle. With no constant term, the estimate ranks caches at 100 m as it does at 10,000 km.
RTT_MS_PER_KM = 0.015


@dataclass(frozen=True)
class Domain:
    """A steered name: lower case, with no final dot, and perhaps a `*.` wildcard."""

    name: str
    origin_addresses: tuple[Address, ...] = ()
    origin_host: str | None = None
    ttl: int = 20
    answer: AnswerStyle = "weighted"
    slice: int | None = None
    """Caches fetch and keep its objects in ranges of this many bytes."""
    uncached: tuple[str, ...] = ()
    """The path prefixes that caches pass through."""

    @property
    def has_origin(self) -> bool:
        return bool(self.origin_addresses or self.origin_host)


@dataclass(frozen=True)
class Cache:
    name: str
    addresses: tuple[Address, ...]
    capacity: float
    location: Location | None = None
    radius_km: float | None = None
    domains: frozenset[str] | None = None
    """The only domains that it serves; None for all."""
    peers: tuple[str, ...] = ()
    """The caches that it may fetch from."""
    storage: int | None = None
    """Bytes."""
    host: str | None = None
    """In place of addresses. It is answered as a CNAME."""
    addresses_from: str | None = None
    """The DNS name that `addresses` are looked up from. There are none before the first look-up."""
    price: float = 0.0
    """The cost of a load of 1, in the unit that `capacity` has."""
    joined: int = 0
    """0 if it is in the config file. Otherwise a number that changes if it is removed and added again."""

    @property
    def targets(self) -> tuple[Target, ...]:
        return (self.host,) if self.host else self.addresses

    @property
    def awaits_addresses(self) -> bool:
        """Whether its `addresses_from` has yet to give any. A simulated cache has none, but awaits none."""
        return bool(self.addresses_from) and not self.addresses

    @property
    def is_everywhere(self) -> bool:
        """Whether it is taken for a CDN, which has servers near every group."""
        return bool(self.host) and self.location is None

    def serves(self, domain: str) -> bool:
        return self.domains is None or domain in self.domains


@dataclass(frozen=True)
class Group:
    """A set of clients. Which addresses belong to it is the business of `ClientMap`."""

    name: str
    location: Location | None = None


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
    domains: Mapping[str, Domain]
    caches: Mapping[str, Cache]
    groups: Mapping[str, Group] = field(default_factory=dict)
    """Always includes the built-in `default`."""
    latency: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Measured round trips in milliseconds, by (group, cache)."""
    max_latency_ms: float | None = None
    aliases: Mapping[str, str | None] = field(default_factory=dict)
    """The domain of each other host name or wildcard that leads to one.

    None marks an exception to a wildcard alias above it: a name that is known to lead elsewhere.
    """

    def __post_init__(self) -> None:
        if DEFAULT_GROUP not in self.groups:
            object.__setattr__(self, "groups", {**self.groups, DEFAULT_GROUP: Group(DEFAULT_GROUP)})

    def __getstate__(self) -> dict[str, object]:
        """Copies the `_reach` cache, since one thread may add to it while another pickles the network."""
        return {**vars(self), "_reach": dict(self._reach)}

    def __setstate__(self, state: dict[str, object]) -> None:
        """After an upgrade, `steering up` may hand a child a network that was pickled without aliases."""
        vars(self).update({"aliases": {}, **state})

    def with_caches(self, caches: Mapping[str, Cache]) -> "Network":
        """The same network with other caches. It keeps the cached results that are still valid."""

        def places(fleet: Mapping[str, Cache]) -> dict[str, tuple[object, ...]]:
            return {name: (c.location, c.radius_km, c.host) for name, c in fleet.items()}

        other = replace(self, caches=caches)
        vars(other)["grid"] = self.grid
        if places(caches) == places(self.caches):
            vars(other)["_reach"] = self._reach
        return other

    def flows(self) -> Iterator[Flow]:
        return map(Flow._make, self.grid)

    @cached_property
    def grid(self) -> Grid:
        return Grid(tuple(self.groups), tuple(self.domains))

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
        measured = self.latency.get((group, cache))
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
        if self.max_latency_ms is not None and rtt > self.max_latency_ms:
            return "it is farther than max_latency_ms"
        return None

    def families(self, domain: str) -> frozenset[int]:
        """The IP versions that a domain answers: those that all its caches and its origin addresses have."""
        of_caches = self._cache_families[self.kinds.of_domain[self.grid.column_numbers[domain]]]
        origin = self.domains[domain].origin_addresses
        return of_caches & {address.version for address in origin} if origin else of_caches

    def may_be_alias(self, domain: str) -> bool:
        """Whether any answer for a domain can be a CNAME."""
        hosts = (self.caches[name] for name in self.hosts)
        return bool(self.domains[domain].origin_host) or any(cache.serves(domain) for cache in hosts)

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

    def steered_domain(self, host: str) -> str | None:
        """The domain that a host name's traffic counts for, directly or as an alias. Wildcards match too."""
        name = self._closest_name(host)
        return name if name in self.domains else self.aliases.get(name)

    def aliased_domain(self, host: str) -> str | None:
        """Like `steered_domain`, but None unless the match is an alias."""
        name = self._closest_name(host)
        return None if name in self.domains else self.aliases.get(name)

    def host_names(self) -> dict[str, str | None]:
        """All that `steered_domain` goes by: each steered name and each alias, with its domain."""
        return {**self.aliases, **{name: name for name in self.domains}}

    def _closest_name(self, host: str) -> str:
        """The domain or alias that matches: the host itself, or else the closest wildcard. Empty if none."""
        name = above = host.lower().removesuffix(".")
        while name not in self.domains and name not in self.aliases:
            if not (above := above.partition(".")[2]):
                return ""
            name = f"*.{above}"
        return name

    @cached_property
    def _reach(self) -> dict[str, Mapping[str, float]]:
        return {}

    @cached_property
    def _measured(self) -> Mapping[str, list[str]]:
        caches = defaultdict(list)
        for group, cache in self.latency:
            if cache in self.caches:
                caches[group].append(cache)
        return caches

    @cached_property
    def _circles(self) -> Circles:
        most = math.inf if self.max_latency_ms is None else self.max_latency_ms / RTT_MS_PER_KM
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
