"""A topology and a fleet together: who may use and who reaches whom, and in what order of preference."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import groupby
from operator import or_
from typing import Any, NamedTuple

from steering.model.fleet import Cache, Choices, Fleet, PartialDrain
from steering.model.grid import Flow, Grid
from steering.model.permissions import Permissions
from steering.model.places import Circles
from steering.model.topology import DEFAULT_GROUP, Domain, Group, Order, Topology

# Light in fibre makes a round trip over 100 km in 1 ms, and routes run about half again as long as the
# great circle. With no constant term, the estimate ranks caches at 100 m as it does at 10,000 km.
RTT_MS_PER_KM = 0.015

BARRED = "drained for this traffic"


class Kinds(NamedTuple):
    """Sorts domains into kinds, so that work can be done once for each kind.

    Two domains are of one kind if the same caches serve them, their origins have the same IP versions, they
    are held to the same version, if any, and they have the same `Order`. A domain that a drain names is a
    kind of its own.
    """

    of_domain: Sequence[int]
    """Each domain's kind, as an index into `examples`, in the order of `Network.domains`."""
    examples: Sequence[str]
    """A domain of each kind."""


@dataclass(frozen=True)
class Network:
    topology: Topology
    fleet: Fleet
    vetoes: Fleet | None = None
    """A second fleet whose rules hold too: a DNS node's own, while its config differs from the plan's."""
    ordered_for: str | None = None
    """The domain whose `Order` and drains hold, if any: see `for_domain`."""

    @staticmethod
    def of(domains: Mapping[str, Domain], caches: Mapping[str, Cache], *more: Any, **keys: Any) -> "Network":
        """Any further arguments are those of `Topology`."""
        return Network(Topology(domains, *more, **keys), Fleet(caches))

    def __getstate__(self) -> dict[str, object]:
        """Without the cached results, to which another thread may be adding."""
        return {"topology": self.topology, "fleet": self.fleet, "vetoes": self.vetoes}

    def with_topology(self, **changes: Any) -> "Network":
        return Network(replace(self.topology, **changes), self.fleet, self.vetoes)

    def with_caches(self, caches: Mapping[str, Cache]) -> "Network":
        return self.with_fleet(replace(self.fleet, caches=caches))

    def with_fleet(self, fleet: Fleet) -> "Network":
        """The same topology with another fleet. Who reaches whom is kept, unless places or rules differ."""

        def places(caches: Mapping[str, Cache]) -> dict[str, tuple[object, ...]]:
            return {name: (c.location, c.radius_km, c.host) for name, c in caches.items()}

        other = Network(self.topology, fleet, self.vetoes)
        if places(fleet.caches) == places(self.caches) and fleet.terms == self.fleet.terms:
            vars(other)["_reach"] = self._reach
        return other

    def for_domain(self, domain: str) -> "Network":
        """The network as one domain's flows see it. That differs if it has an order or a drain of its own."""
        if not any(self.domains[domain].order) and domain not in self.drained_domains:
            return self
        if (kind := self.kind(domain)) not in self._by_kind:
            self.share_with(view := self._ordered_for(domain))
            self._by_kind[kind] = view
        return self._by_kind[kind]

    def share_with(self, view: "Network") -> None:
        """Give another view of the same topology and fleet the results that are alike for both."""
        shared = "kinds", "permissions", "serving", "having", "hosts", "prices", "_families", "_in_orders"
        vars(view).update({name: getattr(self, name) for name in shared})

    def _ordered_for(self, domain: str) -> "Network":
        view = replace(self, ordered_for=domain)
        if not any(self.domains[domain].order):
            vars(view)["_reach"] = self._reach
        return view

    def with_bars(self, bars: Sequence[PartialDrain]) -> "Network":
        """With these in place of the fleet's partial drains. It is the same object if it has them."""
        drains = tuple(bars)
        return self if drains == self.fleet.drains else self.with_fleet(replace(self.fleet, drains=drains))

    @cached_property
    def opened(self) -> "Network":
        """Without the bars of the drains that keep a share of their traffic."""
        firm = [drain for drain in self.fleet.bars if not drain.keep]
        return self if firm == self.fleet.bars else self.with_bars(firm)

    @cached_property
    def drained_domains(self) -> frozenset[str]:
        return frozenset(name for drain in self.fleet.bars for name in drain.domains)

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
        for name in self.drained_domains:
            chosen_by[name].append(f"a drain of {name}")
        found: dict[tuple[object, ...], tuple[int, str]] = {}
        numbers = [
            found.setdefault((d.origin_versions, d.family, d.order, *chosen_by[name]), (len(found), name))[0]
            for name, d in self.domains.items()
        ]
        return Kinds(numbers, [name for _, name in found.values()])

    def kind(self, domain: str) -> int:
        return self.kinds.of_domain[self.grid.column_numbers[domain]]

    @cached_property
    def permissions(self) -> Permissions:
        return Permissions(self.fleet)

    def permitted(self, group: str) -> int:
        """The caches that `allow`, `deny` and partial drains leave open to a group, as a mask."""
        return self._allowed(group) & ~self._barred(group) if self._bars else self._allowed(group)

    def _barred(self, group: str) -> int:
        labels = (None, group, *self.permissions.rules(group).tags)
        return reduce(or_, (self._bars.get(label, 0) for label in labels))

    @cached_property
    def _bars(self) -> Mapping[str | None, int]:
        """By group or tag, and under None for all: the caches that drains keep it off."""
        masks: dict[str | None, int] = defaultdict(int)
        for drain in self.fleet.bars:
            if not drain.domains or self.ordered_for in drain.domains:
                for label in drain.groups or (None,):
                    masks[label] |= self.permissions.bits[drain.cache]
        return masks

    def _allowed(self, group: str) -> int:
        if group not in self._permitted:
            vetoed = self._vetoes.permitted(group) if self._vetoes else -1
            self._permitted[group] = self.permissions.permitted(group) & vetoed & self._order(group)[1]
        return self._permitted[group]

    def permits(self, group: str, cache: str) -> bool:
        return bool(self.permitted(group) & self.permissions.bits[cache])

    def working(self, group: str) -> int:
        """The `permitted` caches that the group gets through to. See `ByFamily` and `Learnt`."""
        return self.permitted(group)

    def ip_version(self, group: str) -> int:
        """0, since a group stands for the clients of both versions. See `ByFamily`."""
        return 0

    def has_origin(self, flow: Flow) -> bool:
        """Whether what no cache has room for may go to the origin."""
        rules = (fleet.rules.get(flow.group) for fleet in (self.fleet, self.vetoes) if fleet)
        return self.domains[flow.domain].has_origin and all(own.use_origin for own in rules if own)

    def ranks(self, group: str) -> Mapping[str, int]:
        """For each cache that a group prefers: 0 if it is a first choice, 1 if a second, and so on.

        A cache that is listed by its own name does not go by its site's place.
        """
        if not (choices := self._order(group)[0]):
            return {}
        listed = {name: rank for rank, choice in enumerate(choices) for name in choice}
        ranks = {cache: rank for name, rank in listed.items() for cache in self.fleet.at_site.get(name, ())}
        return ranks | {name: rank for name, rank in listed.items() if name in self.caches}

    def last_rank(self, group: str) -> int:
        """The rank of the caches that the group's `prefer` does not list."""
        return len(self._order(group)[0])

    def _order(self, group: str) -> tuple[Choices, int]:
        """The group's choices, and the caches that a domain's order leaves open to it."""
        rules = self.fleet.rules.get(group)
        choices = rules.prefer if rules else ()
        if self.ordered_for is None or not any(self.domains[self.ordered_for].order):
            return choices, -1
        if group not in self._orders:
            order, named = self.domains[self.ordered_for].order, self.permissions.named
            own = rules.orders.get(order.name) if rules and rules.orders and order.name else None
            whole = own or order.prefer or choices
            choices, open_ = tuple(choice for choice in whole if named(choice) & self._listing_domain), -1
            if order.is_strict and whole:
                open_ = named(name for choice in choices for name in choice)
            if order.skips_first and choices[1:]:
                choices, open_ = choices[1:], open_ & ~named(choices[0])
            self._orders[group] = choices, open_
        return self._orders[group]

    def _invited(self, group: str) -> int:
        """The caches that a rule pairs with the group, so that their distance need not be known."""
        return self.permissions.invited(group) | self._in_orders

    def peers(self, cache: str) -> list[str]:
        """Those of a cache's peers that every group which it may serve may use too.

        A cache passes its clients' requests on to its peers, and cannot tell there whose they were.
        """
        bits, listed = self.permissions.bits, self.caches[cache].peers
        common = self.permissions.everything
        for mask in self._distinct_masks if listed else ():
            if mask & bits[cache]:
                common &= mask
        return [peer for peer in listed if common & bits[peer]]

    def rtt_ms(self, group: str, cache: str) -> float | None:
        """The round trip listed for the cache or its site, or else an estimate from distance, or None."""
        if self.topology.latency and (listed := self.listed_ms(group, cache)) is not None:
            return listed
        distance = self.distance_km(group, cache)
        return None if distance is None else distance * RTT_MS_PER_KM

    def listed_ms(self, group: str, cache: str) -> float | None:
        latency = self.topology.latency
        return latency.get((group, cache), latency.get((group, self.caches[cache].site or cache)))

    @cached_property
    def places(self) -> Mapping[str, str]:
        """By cache whose round trips are learnt: the name under which they are kept.

        That is its site's, unless the cache has a location of its own, or rows in the latency table. A cache
        with a `weight` is left out, since measurements must not part it from its equals.
        """
        listed, sites = {name for _, name in self.topology.latency}, self.fleet.sites

        def place(cache: Cache) -> str:
            site = sites.get(cache.site or "")
            is_alike = site and site.location in (None, cache.location) and cache.name not in listed
            return site.name if site and is_alike else cache.name

        return {name: place(cache) for name, cache in self.caches.items() if not cache.weight}

    def distance_km(self, group: str, cache: str) -> float | None:
        here, there = self.groups[group].location, self.caches[cache].location
        return None if here is None or there is None else here.distance_km(there)

    def reach(self, group: str) -> Mapping[str, float]:
        """The caches that a group may use, each with its round trip in milliseconds.

        They come in the order of its preferences, and within those nearest first. A cache at an unknown
        distance counts as being as far as the farthest known one. Host names come last among equals.
        """
        if group not in self._reach:
            seen = self.within_sight(group)
            if (permitted := self._allowed(group)) != self.permissions.everything:
                seen = [name for name in seen if permitted & self.permissions.bits[name]]
            ranks, rtts = self.ranks(group), {name: self.rtt_ms(group, name) for name in seen}
            known = {c: rtt for c, rtt in rtts.items() if not self._too_far(group, c, rtt, c in ranks)}
            self._reach[group] = self.ranked(group, known)
        if self._bars and (barred := self._barred(group)):
            return {c: rtt for c, rtt in self._reach[group].items() if not barred & self.permissions.bits[c]}
        return self._reach[group]

    def ranked(self, group: str, rtts: Mapping[str, float | None]) -> dict[str, float]:
        """These caches as `reach` gives them."""
        ranks, last, hosts = self.ranks(group), self.last_rank(group), self.hosts
        farthest = max((rtt for rtt in rtts.values() if rtt is not None), default=0.0)
        ranked = sorted(
            (ranks.get(c, last), farthest if rtt is None else rtt, c in hosts, c) for c, rtt in rtts.items()
        )
        return {name: rtt for _, rtt, _, name in ranked}

    def tiers(self, group: str) -> Iterator[Iterator[str]]:
        """The caches in reach, in sets of equally good ones: by preference, then price, then distance."""
        reach, prices, hosts = self.reach(group), self.prices, self.hosts
        ranks, last = self.ranks(group), self.last_rank(group)
        ranked = sorted(reach, key=lambda c: (ranks.get(c, last), prices[c])) if prices else reach
        return (
            tier for _, tier in groupby(ranked, lambda c: (ranks.get(c), prices.get(c), reach[c], c in hosts))
        )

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
        if self._sees_all(group):
            return self.caches
        location = self.groups[group].location
        near = self._circles.near(location) if location else ()
        invited = self._invited(group) & (self._unlocated if location else -1)
        listed = self._measured.get(group, ())
        return {*listed, *near, *self.hosts, *self.ranks(group), *self.permissions.caches(invited)}

    def barrier(self, group: str, cache: str) -> str | None:
        """Why a group does not reach a cache; None if it does."""
        if not self._order(group)[1] & self.permissions.bits[cache]:
            return "the domain's order leaves it out"
        if not self._allowed(group) & self.permissions.bits[cache]:
            return "allow or deny keeps the group from it"
        too_far = self._too_far(group, cache, self.rtt_ms(group, cache), cache in self.ranks(group))
        return too_far or (None if self.permits(group, cache) else BARRED)

    def _too_far(self, group: str, name: str, rtt: float | None, is_preferred: bool) -> str | None:
        cache = self.caches[name]
        if rtt is None:
            if self._invited(group) & self.permissions.bits[name]:
                return None
            if self._sees_all(group) or cache.is_everywhere:
                return (
                    None if cache.radius_km is None else "it has a radius_km, and the group has no location"
                )
            return "no latency is listed for the pair, and one of them has no location"
        if cache.radius_km is not None and (self.distance_km(group, name) or 0.0) > cache.radius_km:
            return "the group is outside its radius_km"
        if (most := self.topology.max_latency_ms) is not None and rtt > most and not is_preferred:
            return "it is farther than max_latency_ms"
        return None

    def _sees_all(self, group: str) -> bool:
        """Whether it reaches caches at any unknown distance, as does one that only `prefer` places."""
        if group == DEFAULT_GROUP:
            return True
        return bool(self.last_rank(group)) and not (self.groups[group].location or group in self._measured)

    def families(self, domain: str) -> frozenset[int]:
        """The IP versions that a domain answers: the one that it is held to, or those of any of its caches.

        If none of its caches has addresses, they are those of its origin, or else both.
        """
        return self._families[self.kind(domain)]

    @cached_property
    def serving(self) -> Sequence[int]:
        """By kind of domain: the caches that serve it, as a mask of `permissions`."""
        choosy = [cache for cache in self.caches.values() if cache.domains is not None or cache.disabled]
        mask, everything = self.permissions.mask, self.permissions.everything
        return [everything & ~mask(c.name for c in choosy if not c.serves(d)) for d in self.kinds.examples]

    @cached_property
    def having(self) -> Mapping[int, int]:
        """By IP version: the caches with such an address, as a mask of `permissions`."""
        versions = {name: cache.versions for name, cache in self.caches.items()}
        return {v: self.permissions.mask(name for name in versions if v in versions[name]) for v in (4, 6)}

    def lacking(self, version: int) -> int:
        """The caches that have addresses, but none of this IP version."""
        return (self.having[4] | self.having[6]) & ~self.having[version]

    @cached_property
    def _families(self) -> list[frozenset[int]]:
        found = []
        for name, serving in zip(self.kinds.examples, self.serving, strict=True):
            domain, of_caches = self.domains[name], [v for v in (4, 6) if serving & self.having[v]]
            versions = [domain.family] if domain.family else of_caches or domain.origin_versions or (4, 6)
            found.append(frozenset(versions))
        return found

    @cached_property
    def _reach(self) -> dict[str, Mapping[str, float]]:
        return {}

    @cached_property
    def _permitted(self) -> dict[str, int]:
        return {}

    @cached_property
    def _by_kind(self) -> dict[int, "Network"]:
        return {}

    @cached_property
    def _orders(self) -> dict[str, tuple[Choices, int]]:
        return {}

    @cached_property
    def preferred(self) -> int:
        """The caches that any group or domain prefers, as a mask of `permissions`."""
        listed = (name for rules in self.fleet.rules.values() for name in rules.listed)
        return self.permissions.named(listed) | self._in_orders

    @cached_property
    def _in_orders(self) -> int:
        """The caches that any domain's own `prefer` names."""
        orders: set[Order] = {domain.order for domain in self.domains.values()}
        return self.permissions.named(name for order in orders for choice in order.prefer for name in choice)

    @cached_property
    def _listing_domain(self) -> int:
        return self.permissions.mask(c.name for c in self.caches.values() if c.is_for(self.ordered_for or ""))

    @cached_property
    def _distinct_masks(self) -> set[int]:
        return set(map(self._allowed, self.groups))

    @cached_property
    def _vetoes(self) -> Permissions | None:
        """Over this fleet's caches, in their order.

        One that `vetoes` has under another name is known by its addresses. One that it lacks goes by the
        rules of the groups and of its site.
        """
        if self.vetoes is None:
            return None
        own, caches = self.vetoes.caches, dict[str, Cache]()
        renamed = {
            t: c
            for c in own.values()
            if c.name not in self.caches
            for t in (*c.targets, c.addresses_from)
            if t
        }
        for name, cache in self.caches.items():
            twins = (renamed[t] for t in (*cache.targets, cache.addresses_from) if t in renamed)
            known = own.get(name) or next((twin for twin in twins if twin.name not in caches), None)
            caches[known.name if known else name] = known or replace(cache, allow=None, deny=frozenset())
        return Permissions(replace(self.vetoes, caches=caches))

    @cached_property
    def _unlocated(self) -> int:
        return self.permissions.mask(name for name, cache in self.caches.items() if not cache.location)

    @cached_property
    def _measured(self) -> Mapping[str, list[str]]:
        caches, named = defaultdict[str, list[str]](list), lru_cache(None)(self.fleet.named)
        for group, name in self.topology.latency:
            caches[group] += named(name)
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
