"""The `domains`, `sites`, `caches` and `groups` of the new config."""

import re
from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from steering.config.errors import Place
from steering.config.names import domain_name
from steering.config.prefixes import network_text
from steering.migrate.groups import Division, Group
from steering.migrate.maps import Map
from steering.migrate.resources import Failover, Lists, Resources, Route, Target, Tier, tiers
from steering.migrate.services import Services
from steering.migrate.vscf import Notes, fail
from steering.migrate.zones import Steered
from steering.model.topology import DEFAULT_GROUP

MAX_TTL = 86400
MAX_INLINE_NETWORKS = 20
"""With more in all, they go into a table."""

_CONTINENTS = {
    "AF": "africa",
    "AN": "antarctica",
    "AS": "asia",
    "EU": "europe",
    "NA": "north-america",
    "OC": "oceania",
    "SA": "south-america",
}
_REGION_KEYS = {"continent": "continents", "country": "countries", "subdivision": "subdivisions"}

Written = list[str | list[str]]
"""An order as the config has it."""


@dataclass
class Service:
    """All names that have one TTL, and resources that are alike. It becomes a domain."""

    first: Steered
    route: Route
    names: list[str] = field(default_factory=list)


class Steering:
    """Gathers the DYNA and DYNC records."""

    def __init__(self, resources: Resources, notes: Notes) -> None:
        self.services: dict[tuple[Hashable, int, int], Service] = {}
        self._routes: dict[str, tuple[Route, Hashable]] = {}
        self._resources, self._notes = resources, notes
        self.places: dict[str, Place] = {}
        """Where each steered name is written."""

    def convert(self, record: Steered) -> list[str] | str:
        """As `zones.Convert`."""
        if records := self._resources.plain_records(record.reference):
            return records
        if record.reference not in self._routes:
            route = self._resources.route(record.reference)
            self._routes[record.reference] = route, _essence(route)
        route, essence = self._routes[record.reference]
        try:
            name = domain_name(record.name)
        except ValueError:
            self._notes.add(record.reference.place, "this record is left out: only host names can be steered")
            return "not carried over"
        if not any(_targets(route)):
            if record.reference.startswith(("geoip", "metafo", "multifo", "simplefo", "weighted")):
                self._notes.add(
                    record.reference.place, "this record is left out: none of its addresses can be kept"
                )
            return "not carried over"
        if name in self.places:
            fail(record.reference.place, f"{name} has a DYNA or DYNC record already")
        self.places[name] = record.reference.place
        self.services.setdefault(
            (essence, record.ttl, record.least_ttl), Service(record, route)
        ).names.append(name)
        return "now under `domains` in steering.yaml"

    def leave_out(self, is_delegated: Callable[[str], bool]) -> None:
        for key, service in list(self.services.items()):
            for name in list(filter(is_delegated, service.names)):
                self._notes.add(self.places[name], "this record is left out: a delegation hides it")
                service.names.remove(name)
            if not service.names:
                del self.services[key]


def _essence(route: Route) -> Hashable:
    """Equal for resources that give the same answers."""
    if isinstance(route, Failover):
        return (
            route.order,
            route.skips_first,
            *((name, _essence(own)) for name, own in route.datacenters.items()),
        )
    return tuple((target, target.is_alone) for target in route)


def _targets(route: Route) -> Iterator[Target]:
    for part in route.datacenters.values() if isinstance(route, Failover) else ():
        yield from _targets(part)
    yield from () if isinstance(route, Failover) else route


def _maps(route: Route) -> Iterator[Map]:
    if isinstance(route, Failover):
        yield from [route.order] if isinstance(route.order, Map) else ()
        for part in route.datacenters.values():
            yield from _maps(part)


def _fresh(wanted: str, taken: Container[str], most: int = 63) -> str:
    """A valid name for a site, a cache or an order."""
    stem = re.sub(r"[^A-Za-z0-9._-]+", "-", wanted).lstrip("._-")[: most - 5] or "unnamed"
    return next(name for n in count(1) if (name := stem + f"-{n}" * (n > 1)) not in taken)


class Fleet:
    def __init__(
        self, services: Sequence[Service], checks: Services, cnames: Counter[str], notes: Notes
    ) -> None:
        """A domain is called by the name that most `cnames` lead to, or else by its shortest."""
        self._services, self._checks, self._notes = services, checks, notes
        uses = Counter(
            own for service in services for own in dict.fromkeys(_maps(service.route)) for _ in service.names
        )
        self._maps = sorted(
            uses, key=lambda own: (not (own.world.parts or own.nets or own.locations), -uses[own])
        )
        self._defaults: Lists = {own.name: own.default for own in self._maps}
        self.division = Division(self._maps, self._behaviour, notes)
        for service in services:
            service.names.sort(key=lambda name: (-cnames[name], name.startswith("*"), len(name), name))
        self._served: dict[Target, list[str]] = {}
        for service in services:
            for target in dict.fromkeys(self._all_targets(service)):
                self._served.setdefault(target, []).append(service.names[0])
        self._name_places()
        self._orders: dict[str, dict[str, Written]] = {}
        """By name: each order's lists, for the groups that have one."""
        self.groups = self._groups()
        self.domains = {service.names[0]: self._domain(service) for service in services}

    def _order(self, service: Service, lists: Lists, route: Route | None = None) -> tuple[Tier, ...]:
        """Where gdnsd would have nothing to give, or only what is down, this has the next best thing."""
        route = route or service.route
        everything: Lists = {own.name: own.datacenters for own in self._maps}
        tried = [tuple(dict.fromkeys(tiers(route, own))) for own in (lists, self._defaults, everything)]
        for order in tried:
            if any(not target.disabled for tier in order for target in tier):
                if order is not tried[0]:
                    problem = (
                        "some clients have no datacenter of it that is up, and gdnsd gives them their first"
                    )
                    self._notes.add(
                        service.first.reference.place, f"{problem}; their order now goes on to the default's"
                    )
                return tuple(dict.fromkeys((*tried[0], *order)))
        first = next(order[0] for order in [*tried, (tuple(_targets(route)),)] if order)
        return (tuple(replace(target, disabled=False) for target in first),)

    def _behaviour(self, lists: Lists) -> tuple[object, ...]:
        """A first choice that is skipped counts too, since the config has to list it."""
        return tuple(
            (self._order(own, lists), self._order(own, lists, _unskipped(own.route)))
            for own in self._services
        )

    def _all_targets(self, service: Service) -> Iterator[Target]:
        """Also those that no list names, since the operator may want them in one."""
        orders = (self._order(service, group.lists) for group in self.division.groups)
        used = [target for order in orders for tier in order for target in tier]
        yield from used
        yield from (
            target for target in _targets(service.route) if replace(target, disabled=False) not in used
        )

    def _name_places(self) -> None:
        self._sites: dict[str, str] = {}
        for site in [*filter(None, (target.site for target in self._served)), *self.division.locations]:
            if site not in self._sites:
                self._sites[site] = _fresh(site, self._sites.values())
        self._caches: dict[Target, str] = {}
        at_site, taken = Counter(target.site for target in self._served), set(self._sites.values())
        for target in self._served:
            site = self._sites.get(target.site or "", "")
            name = site if site and at_site[target.site] == 1 else _fresh(f"{site}-{target.name}", taken)
            self._caches[target] = name
            taken.add(name)

    @property
    def sites(self) -> dict[str, Any]:
        places = self.division.locations
        return {
            name: {"location": list(places[own])} if own in places else {}
            for own, name in self._sites.items()
        }

    @property
    def caches(self) -> dict[str, Any]:
        entries: dict[str, dict[str, Any]] = {}
        for target, domains in self._served.items():
            entry = {
                "site": self._sites.get(target.site or ""),
                "addresses": list(map(str, target.addresses)),
                "host": target.host,
                "weight": target.weight,
                "checks": list(target.checks),
                "min_live": target.min_live,
                "disabled": target.disabled,
                "domains": domains if len(domains) < len(self._services) else None,
            }
            entries[self._caches[target]] = {key: value for key, value in entry.items() if value}
        order = {name: number for number, name in enumerate(self._sites.values())}
        return dict(sorted(entries.items(), key=lambda item: order.get(item[1].get("site", ""), len(order))))

    @property
    def networks(self) -> list[tuple[str, str]]:
        """The rows of the table, if it takes one."""
        rows = [
            (net, name)
            for name, group in zip(self.groups, self.division.groups, strict=True)
            for net in group.networks
        ]
        return (
            [(network_text(*net), name) for net, name in sorted(rows)]
            if len(rows) > MAX_INLINE_NETWORKS
            else []
        )

    def _listed(self, own: Map, group: Group) -> Written:
        return [self._sites[name] for name in group.lists[own.name] if name in self._sites]

    def _groups(self) -> dict[str, dict[str, Any]]:
        groups: dict[str, dict[str, Any]] = {}
        are_inline = sum(len(group.networks) for group in self.division.groups) <= MAX_INLINE_NETWORKS
        for group in self.division.groups:
            entry: dict[str, Any] = {key: [] for key in _REGION_KEYS.values()}
            for kind, code in sorted(region.split() for region in group.regions):
                entry[_REGION_KEYS[kind]].append(code)
            entry["nearest"] = [self._sites[name] for name in group.nearest]
            entry["networks"] = [network_text(*net) for net in group.networks if are_inline]
            entry["prefer"] = self._listed(self._maps[0], group) if self._maps else []
            name = _fresh(_group_name(entry), groups, 100) if groups else DEFAULT_GROUP
            groups[name] = {key: value for key, value in entry.items() if value}
        return groups

    def _written(self, targets: Sequence[Target], order: Iterable[Tier]) -> Written:
        """By sites where a choice is all that a site has for the domain, and otherwise by caches."""
        written: Written = []
        seen: set[Target] = set()
        for tier in order:
            site, new = tier[0].site, [target for target in dict.fromkeys(tier) if target not in seen]
            seen.update(new)
            if site and set(new) == {target for target in targets if target.site == site}:
                written.append(self._sites[site])
            elif new:
                written.append([self._caches[target] for target in new] if new[1:] else self._caches[new[0]])
        return written

    def _domain(self, service: Service) -> dict[str, Any]:
        targets = [target for target, domains in self._served.items() if service.names[0] in domains]
        record = service.first
        # While all is well, gdnsd lowers the TTL to the time that its checks would take to find a failure.
        ttl = max(
            record.least_ttl, min([record.ttl, *(self._checks.ttls[c] for t in targets for c in t.checks)])
        )
        if ttl > MAX_TTL:
            self._notes.add(
                record.reference.place, f"its TTL is now {MAX_TTL:,}, the most that a steered name has"
            )
        entry: dict[str, Any] = {"ttl": min(ttl, MAX_TTL)}
        if any(target.is_alone and target.addresses for target in targets):
            if all(
                t.is_alone or (not t.weight and len({a.version for a in t.addresses}) == len(t.addresses))
                for t in targets
            ):
                entry["answer"] = "single"
            else:
                problem = (
                    "its weighted addresses keep their shares, but an answer may now list several of them"
                )
                self._notes.add(record.reference.place, problem)
        if len(sites := {target.site for target in targets}) == 1 and None not in sites:
            # With its only site drained it would have no answer, where gdnsd goes on giving this one.
            first = self._order(service, self._defaults)[0]
            entry["origin"] = list(dict.fromkeys(str(a) for t in first for a in t.addresses)) or first[0].host
        entry |= self._ordering(service, targets)
        return entry | ({"names": service.names[1:]} if service.names[1:] else {})

    def _ordering(self, service: Service, targets: Sequence[Target]) -> dict[str, Any]:
        """The shortest keys that give each group its order. It may add to the groups' `orders`."""
        groups = self.division.groups
        orders = [self._written(targets, self._order(service, group.lists)) for group in groups]
        if len(orders[0]) == 1 and orders.count(orders[0]) == len(orders):
            is_all = len(self._order(service, groups[0].lists)[0]) == len(targets)
            # A group's `prefer` can do no harm if it cannot tell the caches apart.
            if is_all and (len({target.site for target in targets}) == 1):
                return {}
        sites = {self._sites[target.site] for target in targets if target.site}
        for own in self._maps:
            listed = [self._listed(own, group) for group in groups]
            for skips in (False, True):
                kept = ([name for name in order if name in sites] for order in listed)
                if [order[skips and len(order) > 1 :] for order in kept] == orders:
                    keys = {} if own is self._maps[0] else self._named_order(own.name, listed)
                    return keys | ({"skip_first": True} if skips else {}) | {"strict": True}
        return self._named_order(service.first.reference.partition("!")[2], orders) | {"strict": True}

    def _named_order(self, wanted: str, orders: Sequence[Written]) -> dict[str, Any]:
        """The domain's `prefer` is the default group's order, so only groups that differ need their own."""
        own = {name: order for name, order in zip(self.groups, orders, strict=True) if order != orders[0]}
        if not own:
            return {"prefer": orders[0]}
        name = next(
            (name for name, other in self._orders.items() if other == own), _fresh(wanted, self._orders)
        )
        self._orders[name] = own
        for group, order in own.items():
            self.groups[group].setdefault("orders", {})[name] = order
        return {"order": name, "prefer": orders[0]}


def _unskipped(route: Route) -> Route:
    return route._replace(skips_first=False) if isinstance(route, Failover) else route


def _group_name(entry: dict[str, Any]) -> str:
    places = [*map(_CONTINENTS.__getitem__, entry["continents"]), *entry["countries"], *entry["subdivisions"]]
    words = places if len(places) <= 3 else [*places[:2], f"and-{len(places) - 2}-more"]
    words += ["near", *entry["nearest"][:3]] if entry["nearest"] else []
    return "-".join(words or ["networks", *(["to", *entry["prefer"][:2]] if entry["prefer"] else [])])
