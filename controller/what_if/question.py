"""The changes that can be tried, as plain data that is checked on its way in."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from controller.membership.details import under_rules
from controller.what_if.drain_order import DrainOrder
from controller.what_if.placeholder_addresses import StandIns
from steering.config.entries import at_its_site
from steering.config.rule_checks import labels_of
from steering.config.sections.allocation import AllocationSettings, PolicyName
from steering.config.sections.contracts import MAX_PRICE
from steering.config.sections.fleet import MAX_ADDRESSES, MAX_WEIGHT
from steering.model.fleet import Address, Cache, Fleet, GroupRules, Site
from steering.model.network import Network
from steering.model.places import Location
from steering.model.topology import AnswerStyle, Domain, Group, Order, Topology

MAX_FACTOR = 1000
MAX_SCALES = 20
MAX_PAIRS = 2_000_000
"""The most groups × domains, and groups × caches. A short body could otherwise ask for billions."""
MAX_CACHE_ADDRESSES = 500_000
"""Of all caches together, for the same reason."""

Name = Annotated[str, Field(min_length=1, max_length=255)]
Coordinates = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


class _Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class AddressCounts(_Checked):
    ipv4: int = Field(default=0, ge=0, le=MAX_ADDRESSES)
    """How many IPv4 addresses there are."""
    ipv6: int = Field(default=0, ge=0, le=MAX_ADDRESSES)
    """How many IPv6 addresses there are."""

    @classmethod
    def of(cls, addresses: Iterable[Address]) -> Self:
        versions = [address.version for address in addresses]
        return cls(ipv4=versions.count(4), ipv6=versions.count(6))


class TriedDomain(_Checked):
    """What is left out is as in the running domain of that name, or else one address and `weighted`."""

    has_origin: bool = False
    """Whether what no cache has room for can go to an origin."""
    origin: AddressCounts | Literal["host"] | None = None
    """How many addresses the origin has, or that it is a host name. It implies `has_origin`."""
    answer: AnswerStyle | None = None
    family: Literal[4, 6, "any"] | None = None
    order: Order | None = None

    @classmethod
    def of(cls, domain: Domain) -> Self:
        counts = AddressCounts.of(domain.origin_addresses) if domain.origin_addresses else None
        return cls(
            has_origin=domain.has_origin,
            origin="host" if domain.origin_host else counts,
            answer=domain.answer,
            family=cast(Literal[4, 6] | None, domain.family) or "any",
            order=domain.order,
        )

    def domain(self, name: str, running: Domain, stand_ins: StandIns) -> Domain:
        addresses: tuple[Address, ...] = ()
        host = None
        if isinstance(self.origin, AddressCounts):
            addresses = stand_ins.of_origin(self.origin.ipv4, self.origin.ipv6)
        elif self.origin:
            host = "origin"
        elif self.has_origin and running.has_origin:
            addresses, host = running.origin_addresses, running.origin_host
        elif self.has_origin:
            addresses = stand_ins.of_origin(*stand_ins.one)
        family = None if self.family == "any" else self.family or running.family
        answer, order = self.answer or running.answer, self.order or running.order
        return Domain(name, addresses, host, running.ttl, answer, family=family, order=order)


class TriedSite(_Checked):
    location: Coordinates | None = None
    capacity: float | None = Field(default=None, gt=0, le=1e18)
    allow: frozenset[Name] | None = None
    deny: frozenset[Name] = frozenset()


class TriedCache(_Checked):
    capacity: float = Field(gt=0, le=1e18)
    location: Coordinates | None = None
    radius_km: float | None = Field(default=None, gt=0)
    domains: frozenset[Name] | None = None
    addresses: AddressCounts | Literal["host"] | None = None
    """How many it has, or that it is a host name. If left out: as in the running cache, or else one."""
    price: float = Field(default=0.0, ge=0, le=MAX_PRICE)
    site: Name | None = None
    allow: frozenset[Name] | None = None
    deny: frozenset[Name] = frozenset()
    weight: int | None = Field(default=None, ge=1, le=MAX_WEIGHT)
    disabled: bool | None = None

    @classmethod
    def of(cls, cache: Cache) -> Self:
        return cls(
            capacity=cache.capacity,
            location=cache.location,
            radius_km=cache.radius_km,
            domains=cache.domains,
            addresses="host"
            if cache.host
            else AddressCounts.of(cache.addresses)
            if cache.addresses
            else None,
            price=cache.price,
            site=cache.site,
            allow=cache.allow,
            deny=cache.deny,
            weight=cache.weight,
            disabled=cache.disabled,
        )

    def cache(self, name: str, running: Cache | None, stand_ins: StandIns) -> Cache:
        addresses: tuple[Address, ...] = ()
        host = None
        if isinstance(self.addresses, AddressCounts):
            addresses = stand_ins.of_cache(self.addresses.ipv4, self.addresses.ipv6)
        elif self.addresses:
            host = name
        elif running:
            addresses, host = running.addresses, running.host
        else:
            addresses = stand_ins.of_cache(*stand_ins.one)
        place = _location(self.location), self.radius_km
        return Cache(
            name,
            addresses,
            self.capacity,
            *place,
            self.domains,
            host=host,
            price=self.price,
            site=self.site,
            allow=self.allow,
            deny=self.deny,
            weight=self.weight,
            disabled=self.disabled,
        )


class TriedGroup(_Checked):
    location: Coordinates | None = None
    rtt_ms: dict[Name, Annotated[float, Field(ge=0, le=1e9)]] = {}
    """Measured round trips, by cache or site."""
    tags: frozenset[Name] = frozenset()
    allow: frozenset[Name] | None = None
    deny: frozenset[Name] = frozenset()
    prefer: tuple[tuple[Name, ...], ...] = ()
    use_origin: bool = True
    orders: dict[Name, tuple[tuple[Name, ...], ...]] | None = None

    def rules(self, name: str) -> GroupRules:
        return GroupRules(name, self.tags, self.allow, self.deny, self.prefer, self.use_origin, self.orders)


class TriedConfig(_Checked):
    """All of a config that a plan depends on. It counts addresses, but holds none and names no file."""

    domains: dict[Name, TriedDomain]
    """By name."""
    caches: dict[Name, TriedCache] = Field(min_length=1)
    """By name."""
    groups: dict[Name, TriedGroup] = {}
    """By name."""
    allocation: AllocationSettings = AllocationSettings()
    """The config's section of that name."""
    sites: dict[Name, TriedSite] = {}
    """By name."""

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if len(self.groups) * max(len(self.domains), len(self.caches)) > MAX_PAIRS:
            raise ValueError(f"groups times domains, and groups times caches, must be at most {MAX_PAIRS:,}")
        counts = (
            cache.addresses for cache in self.caches.values() if isinstance(cache.addresses, AddressCounts)
        )
        if sum(count.ipv4 + count.ipv6 for count in counts) > MAX_CACHE_ADDRESSES:
            raise ValueError(f"the caches must have at most {MAX_CACHE_ADDRESSES:,} addresses in all")
        for name, group in self.groups.items():
            if name.startswith("#"):
                raise ValueError(f"a group's name cannot start with #, as {name!r} does")
            if strangers := group.rtt_ms.keys() - self.caches.keys() - self.sites.keys():
                raise ValueError(f"group {name!r} has a round trip to {min(strangers)!r}, which is no cache")
        for name, cache in self.caches.items():
            if cache.site is not None and cache.site not in self.sites:
                raise ValueError(f"cache {name!r} is at {cache.site!r}, which is no site")
            if strangers := set(cache.domains or ()) - self.domains.keys():
                raise ValueError(f"cache {name!r} serves {min(strangers)!r}, which is no domain")
        return self

    def network(self, running: Network) -> Network:
        """`running` supplies what was left out, and the aliases by which a question may name a domain.

        The caches that have joined it stay, as they would through a reload.
        """
        stand_ins = StandIns(running)
        sites = {
            n: Site(n, _location(s.location), s.capacity, s.allow, s.deny) for n, s in self.sites.items()
        }
        caches = {
            n: at_its_site(c.cache(n, running.caches.get(n), stand_ins), sites)
            for n, c in self.caches.items()
        }
        rules = {n: own for n, group in self.groups.items() if (own := group.rules(n)) != GroupRules(n)}
        topology = Topology(
            {n: d.domain(n, running.domains.get(n, Domain(n)), stand_ins) for n, d in self.domains.items()},
            {name: Group(name, _location(group.location)) for name, group in self.groups.items()},
            {
                (name, cache): rtt
                for name, group in self.groups.items()
                for cache, rtt in group.rtt_ms.items()
            },
            self.allocation.max_latency_ms,
            running.topology.aliases,
        )
        network = Network(topology, Fleet(caches, False, sites, rules))
        labels, members = labels_of(network), {}
        for name, cache in running.caches.items():
            if cache.joined and name not in caches:
                site = running.fleet.sites.get(cache.site or "")
                is_inherited = site and site.location == cache.location
                as_joined = replace(cache, location=None) if is_inherited else cache
                members[name], _ = under_rules(as_joined, sites, labels)
        return network.with_caches(caches | members)


class Scale(_Checked):
    """Multiplies the demand of a domain, of a group, of one flow (both) or of everything (neither)."""

    domain: Name | None = None
    group: Name | None = None
    factor: float = Field(ge=0, le=MAX_FACTOR)
    """2 doubles that demand."""


class Question(_Checked):
    drain: list[Name] = []
    """Caches or sites, as is `lose`."""
    lose: list[Name] = []
    """Caches or sites that fail."""
    drains: list[DrainOrder] = Field(default=[], max_length=MAX_SCALES)
    """Drains of any kind, as `POST /v1/drains` takes them, but without times and reasons."""
    at: AwareDatetime | None = None
    """Plan both sides with the drains that will stand at this time, though against the demand of now."""
    scale: list[Scale] = Field(default=[], max_length=MAX_SCALES)
    """Surges, or lulls."""
    policy: PolicyName | None = None
    """Another policy to plan with."""
    config: TriedConfig | None = None
    """Another config to plan with."""
    each_cache: bool = False
    """Also lose each cache that is still up, in turn."""
    each_site: bool = False
    """The same for each site, in place of that."""

    @model_validator(mode="after")
    def _one_kind_of_loss(self) -> Self:
        if self.each_cache and self.each_site:
            raise ValueError("ask for the loss of each cache or of each site, not both at once")
        return self


def describe_config(network: Network, settings: AllocationSettings) -> dict[str, Any]:
    """A `TriedConfig` as JSON."""
    rtts: dict[str, dict[str, float]] = {}
    for (group, cache), rtt in network.topology.latency.items():
        rtts.setdefault(group, {})[cache] = rtt
    return TriedConfig(
        domains={name: TriedDomain.of(domain) for name, domain in network.domains.items()},
        caches={name: TriedCache.of(cache) for name, cache in network.caches.items()},
        groups={
            n: TriedGroup(
                location=g.location, rtt_ms=rtts.get(n, {}), **_unnamed(network.permissions.rules(n))
            )
            for n, g in network.groups.items()
        },
        sites={name: TriedSite(**_unnamed(site)) for name, site in network.fleet.sites.items()},
        allocation=settings,
    ).model_dump(mode="json", exclude_defaults=True)


def _unnamed(item: Site | GroupRules) -> dict[str, Any]:
    """Without contracts: a what-if keeps the limits and prices that they have now."""
    return {key: value for key, value in vars(item).items() if key not in ("name", "quota", "billing")}


def _location(coordinates: Coordinates | None) -> Location | None:
    return Location(*coordinates) if coordinates else None
