"""The fleet: the caches, their sites, and the rules on who may use them. Plans carry it to the nodes."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from math import inf
from typing import Any, NamedTuple

from steering.model.contracts import Account, Contract
from steering.model.places import Location

Address = IPv4Address | IPv6Address
Target = Address | str
"""What an answer leads to: an address, or a host name."""
Choices = tuple[tuple[str, ...], ...]
"""Sites or caches: the first choice, the second, and so on. The names within one choice are equally good."""

UNLIMITED = 1e18
"""The capacity of a cache that has none given."""


@dataclass(frozen=True)
class Cache:
    """The same whether it is in the config file, has joined, or has looked-up addresses."""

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
    site: str | None = None
    allow: frozenset[str] | None = None
    """The only groups that it may serve, by their names or tags; None for all."""
    deny: frozenset[str] = frozenset()
    weight: int | None = None
    """In place of a capacity: its part of a flow that it shares with equally good caches that have one."""
    checks: tuple[str, ...] | None = None
    """The names of its active checks, in place of `health.check`."""
    min_live: float | None = None
    """It is down unless this part of its addresses of each IP version pass their checks."""
    disabled: bool | None = None
    quota: Contract | None = None
    billing: Contract | None = None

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
        return not self.disabled and (self.domains is None or domain in self.domains)

    def is_for(self, domain: str) -> bool:
        """Whether it serves the domain, or would if it were not disabled."""
        return self.domains is None or domain in self.domains

    @property
    def versions(self) -> frozenset[int]:
        """The IP versions of its addresses."""
        return frozenset(address.version for address in self.addresses)


@dataclass(frozen=True)
class Site:
    name: str
    location: Location | None = None
    capacity: float | None = None
    """What its caches may have in all, as over a shared uplink; None for no such limit."""
    allow: frozenset[str] | None = None
    """Like `deny`, as in `Cache`."""
    deny: frozenset[str] = frozenset()
    quota: Contract | None = None
    """Like `billing`, for the traffic of all its caches together."""
    billing: Contract | None = None


@dataclass(frozen=True)
class GroupRules:
    """Where one group of clients may go, and would rather go. Its names are of sites or caches."""

    name: str
    tags: frozenset[str] = frozenset()
    """Further names, by which the rules of caches and sites may refer to it."""
    allow: frozenset[str] | None = None
    deny: frozenset[str] = frozenset()
    prefer: Choices = ()
    use_origin: bool = True
    orders: Mapping[str, Choices] | None = None
    """In place of `prefer`, for the domains that name one of these orders."""

    @property
    def listed(self) -> set[str]:
        """All that it prefers for any domain."""
        return {
            name for own in (self.prefer, *(self.orders or {}).values()) for choice in own for name in choice
        }


class PartialDrain(NamedTuple):
    """A drain in force that leaves its cache up. With no `groups`, or no `domains`, it holds for all."""

    cache: str
    groups: tuple[str, ...] = ()
    """Names or tags."""
    domains: tuple[str, ...] = ()
    keep: float = 0.0
    """The part of that traffic that stays; or, if it holds for all, the part of the cache's capacity."""


_WRITERS: Mapping[str, Callable[[Any], Any]] = {
    "addresses": lambda own: list(map(str, own)),
    **dict.fromkeys(("domains", "allow", "deny", "tags"), sorted),
}
_READERS: Mapping[str, Callable[[Any], Any]] = {
    "addresses": lambda listed: tuple(map(ip_address, listed)),
    "location": Location._make,
    "peers": tuple,
    "checks": tuple,
    **dict.fromkeys(("quota", "billing"), Contract._make),
    "orders": lambda orders: {name: tuple(map(tuple, choices)) for name, choices in orders.items()},
    "prefer": lambda choices: tuple(map(tuple, choices)),
    **dict.fromkeys(("domains", "allow", "deny", "tags"), frozenset),
}
"""Like `_WRITERS`, for the fields that JSON does not hold as they are."""


def _converted(fields: Mapping[str, Any], by: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
    return {
        name: by[name](value) if name in by else value for name, value in fields.items() if value is not None
    }


@dataclass(frozen=True)
class Fleet:
    caches: Mapping[str, Cache] = field(default_factory=dict)
    partial: bool = False
    """Whether it is from a plan of format 1 or 2, which gives little more than the caches' addresses."""
    sites: Mapping[str, Site] = field(default_factory=dict)
    rules: Mapping[str, GroupRules] = field(default_factory=dict)
    """By group, for those that have any."""
    drains: tuple[PartialDrain, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        """A copy, since another thread may be adding cached results."""
        return vars(self).copy()

    @cached_property
    def at_site(self) -> Mapping[str, list[str]]:
        """By site: its caches."""
        members: dict[str, list[str]] = {name: [] for name in self.sites}
        for cache in self.caches.values():
            if cache.site in members:
                members[cache.site].append(cache.name)
        return members

    def capacities(self, names: Iterable[str]) -> dict[str, float]:
        """What each of these caches can carry if they alone share their sites. Overload goes by that."""
        caches, totals = [self.caches[name] for name in names], defaultdict[str | None, float](float)
        for cache in caches:
            totals[cache.site] += cache.capacity
        shared = {name: self.sites[name].capacity or inf for name in totals if name and name in self.sites}
        return {c.name: c.capacity * min(1.0, shared.get(c.site or "", inf) / totals[c.site]) for c in caches}

    def named(self, name: str) -> list[str]:
        """The caches that a name stands for: those of the site, and the cache, that are called so."""
        return list(dict.fromkeys([*self.at_site.get(name, ()), *[name] * (name in self.caches)]))

    @cached_property
    def contracts(self) -> Mapping[Account, Contract]:
        return {
            Account._make((section, name, key)): contract
            for section, owners in (("caches", self.caches), ("sites", self.sites))
            for name, owner in owners.items()
            for key in ("quota", "billing")
            if (contract := getattr(owner, key))
        }

    def metered(self, account: Account) -> list[str]:
        """The caches whose traffic counts toward a contract."""
        if account.section == "sites":
            return self.at_site.get(account.name, [])
        return [account.name] * (account.name in self.caches)

    @cached_property
    def bars(self) -> list[PartialDrain]:
        """The drains that keep flows off a cache. What such a one is to `keep` is then laid over the plan."""
        own = (drain for drain in self.drains if drain.cache in self.caches)
        return [d for d in own if d.groups or d.domains or self.caches[d.cache].capacity >= UNLIMITED]

    @cached_property
    def kept(self) -> Mapping[str, float]:
        """By cache, for the other drains: the part of its capacity that it may use."""
        others = sorted(set(self.drains).difference(self.bars), key=lambda drain: -drain.keep)
        return {drain.cache: drain.keep for drain in others}

    @cached_property
    def terms(self) -> object:
        """All that decides who may use which cache, and would rather, but for the caches' list and drains."""
        own = {n: (c.site, c.allow, c.deny) for n, c in self.caches.items() if c.site or c.allow or c.deny}
        return own, self.sites, self.rules

    @cached_property
    def encoded(self) -> bytes:
        caches, sites, rules = (
            [_converted(vars(item), _WRITERS) for item in part.values()]
            for part in (self.caches, self.sites, self.rules)
        )
        return json.dumps([caches, self.partial, sites, rules, *self.drains], separators=(",", ":")).encode()

    @staticmethod
    @lru_cache(1)
    def decode(encoded: bytes) -> "Fleet":
        """Most plans have the fleet of the one before, and then share that object."""

        def read(kind: type, items: Any) -> dict[str, Any]:
            return {item["name"]: kind(**_converted(item, _READERS)) for item in items}

        caches, partial, *more = json.loads(encoded)
        sites, rules, *listed = more or ((), ())
        drains = tuple(
            PartialDrain(name, tuple(groups), tuple(domains), keep) for name, groups, domains, keep in listed
        )
        return Fleet(read(Cache, caches), partial, read(Site, sites), read(GroupRules, rules), drains)

    @cached_property
    def version(self) -> str:
        """A digest of its content, so that all controllers and nodes give one fleet the same version."""
        return hashlib.sha256(self.encoded).hexdigest()[:16]
