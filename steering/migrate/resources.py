"""The plugins' resources, as trees of failovers whose leaves are caches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from steering.config.errors import Place, shown, suggestion, unknown
from steering.config.names import host_name
from steering.migrate.maps import Datacenters, Map
from steering.migrate.services import Services
from steering.migrate.vscf import (
    Array,
    Hash,
    Notes,
    Text,
    Value,
    as_hash,
    as_text,
    as_texts,
    as_whole,
    fail,
    text_at,
)
from steering.migrate.weights import effective_weights
from steering.model.fleet import Address
from steering.model.plan import MAX_UNITS

_SETTINGS = {
    "multifo": ("service_types", "up_thresh", "ignore_health"),
    "simplefo": ("service_types",),
    "weighted": ("service_types", "up_thresh", "multi"),
}
"""The keys that each level of a plugin's config inherits. All others are labels."""
_PLUGINS = (*_SETTINGS, "geoip", "metafo", "static")
_OF_FAILOVERS = ("map", "datacenters", "dcmap", "skip_first")
_INHERITED = ("plugin", "service_types", "up_thresh", "ignore_health", "multi")
_FAMILIES = {"addrs_v4": 4, "addrs_v6": 6}
_MAX_NESTING = 20


@dataclass(frozen=True)
class Target:
    """A cache, as yet without its final name. Resources that have equal ones share it."""

    site: str | None
    addresses: tuple[Address, ...] = ()
    host: str | None = None
    checks: tuple[str, ...] = ()
    disabled: bool = False
    weight: int | None = None
    min_live: float | None = None
    name: str = field(default="", compare=False)
    is_alone: bool = field(default=False, compare=False)
    """Whether gdnsd lists it by itself, and never beside others that are as good."""


Tier = tuple[Target, ...]
"""Equally good caches."""
Lists = Mapping[str, Datacenters]
"""What each map, by its name, gives for some client."""


class Failover(NamedTuple):
    order: Map | Datacenters
    datacenters: Mapping[str, "Route"]
    skips_first: bool = False


Route = Failover | Tier


def tiers(route: Route, lists: Lists) -> Iterator[Tier]:
    """All that a client is sent to, in the order of failover."""
    if not isinstance(route, Failover):
        yield from [route] if route else ()
        return
    order = lists[route.order.name] if isinstance(route.order, Map) else route.order
    names = [name for name in order if name in route.datacenters]
    for name in names[route.skips_first and len(names) > 1 :]:
        yield from tiers(route.datacenters[name], lists)


class _Within(NamedTuple):
    """Where in the tree a resource is used."""

    name: str = ""
    site: str | None = None
    is_in_map: bool = False
    is_down: bool | None = None
    """If `admin_state` forces the state of a datacenter above it."""
    above: tuple[str, ...] = ()


class Resources:
    def __init__(self, plugins: Hash, services: Services, folder: Path, notes: Notes) -> None:
        self._plugins, self._services, self._folder, self._notes = plugins, services, folder, notes
        self.maps: dict[str, Map] = {}
        """Those in use."""
        self._used: set[tuple[str, str]] = set()

    def route(self, reference: Text, within: _Within | None = None) -> Route:
        """For `plugin!resource`. It is empty, and there is a note, if nothing of it can be carried over."""
        plugin, _, name = reference.partition("!")
        within = within or _Within(name.replace("/", "-"))
        if reference in within.above or len(within.above) > _MAX_NESTING:
            fail(reference.place, f"{shown(reference)} refers to itself, or is nested too deep")
        within = within._replace(above=(*within.above, reference))
        if plugin not in _PLUGINS:
            problem = f"steering has nothing like {shown(plugin)}{suggestion(plugin, _PLUGINS)}"
            self._notes.add(reference.place, f"{shown(reference)} is left out: {problem}")
            return ()
        name, _, datacenter = name.partition("/") if plugin in ("geoip", "metafo") else (name, "", "")
        written = self._written(plugin, text_at(reference.place, name))
        if plugin == "static":
            return self._lone(as_text(written, name), self._plugins.like({}), within)
        route = self._resource(plugin, name, written, self._plugins.hash(plugin), within)
        if not datacenter:
            return route
        if not isinstance(route, Failover) or datacenter not in route.datacenters:
            fail(reference.place, f"{shown(name)} has no datacenter {shown(datacenter)}")
        return route.datacenters[datacenter]

    def plain_records(self, reference: Text) -> list[str] | None:
        """The types and data of the records that a resource comes down to, if it never changes."""
        plugin, _, name = reference.partition("!")
        if plugin == "null":
            return ["A 0.0.0.0", "AAAA ::"]
        if plugin != "static":
            return None
        target = as_text(self._written(plugin, text_at(reference.place, name)), name)
        if address := _address(target):
            return [f"{'A' if address.version == 4 else 'AAAA'} {address}"]
        return [f"CNAME {_host(target)}."]

    def note_unused(self) -> None:
        for plugin in self._plugins:
            resources = self._resources(plugin) if plugin in _PLUGINS else None
            for name in resources or ():
                if resources and (plugin, name) not in self._used:
                    self._notes.add(
                        resources.key(name).place, f"no zone uses {shown(name)}, so it is left out"
                    )
            if resources is None and self._plugins.hash(plugin):
                self._notes.add(
                    self._plugins.key(plugin).place, f"the settings of {shown(plugin)} are left out"
                )
        for name in (maps := self._plugins.hash("geoip").hash("maps")).keys() - self.maps.keys():
            self._notes.add(maps.key(name).place, f"no zone uses the map {shown(name)}, so it is left out")

    def _resources(self, plugin: str) -> Hash:
        settings = self._plugins.hash(plugin)
        return (
            settings.hash("resources")
            if plugin in ("geoip", "metafo")
            else settings.without(*_SETTINGS.get(plugin, ()))
        )

    def _written(self, plugin: str, name: Text) -> Value:
        if name not in (resources := self._resources(plugin)):
            fail(
                name.place,
                unknown(f"{plugin} resource", name, resources) if name else f"{plugin} needs a resource",
            )
        self._used.add((plugin, name))
        return resources[name]

    def _resource(self, plugin: str, name: str, written: Value, outer: Hash, within: _Within) -> Route:
        if plugin in ("geoip", "metafo"):
            keys = (*_INHERITED, *_OF_FAILOVERS)
            return self._failover(plugin, name, as_hash(written, name).inheriting(outer, *keys), within)
        settings = _labelled(written, name).inheriting(outer, *_SETTINGS[plugin])
        families = {
            version: _labelled(settings[key], key).inheriting(settings, *_SETTINGS[plugin])
            for key, version in _FAMILIES.items()
            if key in settings
        }
        stanzas = list(families.values()) or [settings]
        if not all(stanza.without(*_SETTINGS[plugin]) for stanza in stanzas):
            fail(written.place, f"{shown(name)} lists no address")
        if plugin == "multifo":
            return self._multifo(stanzas, within)
        if plugin == "weighted":
            return tuple(target for stanza in stanzas for target in self._weighted(stanza, within))
        return self._simplefo(stanzas, within)

    def _simplefo(self, stanzas: list[Hash], within: _Within) -> Failover:
        """Each IP version fails over by itself. If one address is forced down, the other has both roles."""
        by_role: dict[str, list[Hash]] = {"primary": [], "secondary": []}
        for stanza in stanzas:
            pair = [as_text(stanza.required(role), role) for role in by_role]
            live = [text for text in pair if not self._target(text, stanza, within).disabled]
            for own, text in zip(
                by_role.values(), live * 2 if stanzas[1:] and len(live) == 1 else pair, strict=True
            ):
                own.append(stanza.like({"1": text}).inheriting(stanza, "service_types"))
        roles: dict[str, Route] = {
            role: tuple(
                replace(target, min_live=None)
                for target in self._multifo(own, within._replace(name=f"{within.name}-{role}"))
            )
            for role, own in by_role.items()
        }
        return Failover(tuple(roles), roles)

    def _failover(self, plugin: str, name: str, settings: Hash, within: _Within) -> Failover:
        dcmap, map_name = as_hash(settings.required("dcmap"), "dcmap"), ""
        order: Map | Datacenters
        if plugin == "geoip":
            order = self._map(map_name := as_text(settings.required("map"), "map"))
            listed = order.datacenters
        else:
            order = listed = tuple(as_texts(settings.required("datacenters"), "datacenters"))
        if not (plugin == "geoip" and self._plugins.hash(plugin).flag("undefined_datacenters_ok")):
            for lacked in (own for own in listed if own not in dcmap):
                fail(dcmap.place, f"the dcmap of {shown(name)} lacks the datacenter {shown(lacked)}")
        routes = {}
        for datacenter, value in dcmap.items():
            if datacenter not in listed:
                fail(value.place, unknown("datacenter", datacenter, listed))
            forced = (
                self._services.is_forced_down(f"{plugin}/{own}/{datacenter}")
                for own in (name, map_name)
                if own
            )
            states = [state for state in (within.is_down, *forced) if state is not None]
            # A map's datacenters are places. Below one, metafo's are only roles there.
            is_site = plugin == "geoip" or not within.is_in_map
            own = within._replace(
                name=within.name if is_site else f"{within.name}-{datacenter}",
                site=str(datacenter) if is_site else within.site,
                is_in_map=within.is_in_map or plugin == "geoip",
                is_down=states[0] if states else None,
            )
            routes[str(datacenter)] = self._datacenter(f"{plugin}_{name}_{datacenter}", value, settings, own)
        return Failover(order, routes, settings.flag("skip_first"))

    def _datacenter(self, name: str, written: Value, outer: Hash, within: _Within) -> Route:
        if isinstance(written, Text) and written.startswith(("%", "!")):
            plugin = outer.text("plugin", "multifo") if written[0] == "!" else ""
            return self.route(text_at(written.place, plugin + written.removeprefix("%")), within)
        if isinstance(written, Text):
            return self._lone(written, outer, within)
        plugin = (
            written.inheriting(outer, "plugin").text("plugin", "multifo")
            if isinstance(written, Hash)
            else "multifo"
        )
        if plugin not in (*_SETTINGS, "metafo"):
            self._notes.add(
                written.place, f"this datacenter is left out: steering has nothing like {shown(plugin)}"
            )
            return ()
        if isinstance(written, Hash):  # It inherits every key that the resource has no use for.
            written = written.inheriting(outer, *outer.without(*_INHERITED, *_OF_FAILOVERS)).without("plugin")
        inherited = self._plugins.hash(plugin).like({}).inheriting(outer, *_INHERITED[1:])
        return self._resource(
            plugin, name, written, inherited.inheriting(self._plugins.hash(plugin), *_INHERITED), within
        )

    def _map(self, name: Text) -> Map:
        maps = self._plugins.hash("geoip").hash("maps")
        if name not in maps:
            fail(name.place, unknown("map", name, maps))
        if name not in self.maps:
            self.maps[name] = Map(maps.key(name), maps.hash(name), self._folder / "geoip", self._notes)
        return self.maps[name]

    def _lone(self, target: Text, outer: Hash, within: _Within) -> Tier:
        if _address(target):
            return self._multifo([outer.like({"1": target}).inheriting(outer, "service_types")], within)
        return (self._target(target, outer, within),)

    def _target(self, target: Text, settings: Hash, within: _Within, version: int | None = None) -> Target:
        """One address or host name, in its state."""
        address = _address(target)
        host = None if address else _host(target)
        types = settings.texts("service_types") or [text_at(settings.place, "up")]
        is_down, checks = self._services.state(str(address) if address else f"{host}.", types, version)
        if within.is_down is not None:
            is_down, checks = within.is_down, checks if within.is_down else ()
        return Target(within.site, (address,) if address else (), host, checks, is_down, name=within.name)

    def _multifo(self, stanzas: list[Hash], within: _Within) -> Tier:
        """One cache, which fails as a whole when one IP version does."""
        addresses, checks, is_down = list[Address](), list[str](), []
        differ = len({tuple(stanza.texts("service_types")) for stanza in stanzas}) > 1
        for stanza in stanzas:
            texts = [as_text(value, label) for label, value in stanza.without(*_SETTINGS["multifo"]).items()]
            members = [
                self._target(text, stanza, within, address.version if differ else None)
                for text in texts
                if self._can_be_answered(
                    text.place, address := _address(text) or fail(text.place, f"{shown(text)} is no address")
                )
            ]
            live = [member for member in members if not member.disabled]
            is_down.append(len(live) < stanza.share("up_thresh", 0.5) * len(members) - 1e-9)
            kept = members if is_down[-1] or stanza.flag("ignore_health") else live
            addresses += (member.addresses[0] for member in kept)
            for lost in (member.addresses[0] for member in members if member not in kept):
                self._notes.add(stanza.place, f"{lost} is down, so it is left out; add it once it is back")
            checks += (check for member in members for check in member.checks)
            if checks and stanza.flag("ignore_health"):
                self._notes.add(
                    stanza["ignore_health"].place, "ignore_health is not carried over: dead addresses leave"
                )
            if len(members) > MAX_UNITS:
                self._notes.add(stanza.place, f"answers list {MAX_UNITS} of these {len(members)} addresses")
        least = max(stanza.share("up_thresh", 0.5) for stanza in stanzas)
        if checks and len({stanza.share("up_thresh", 0.5) for stanza in stanzas}) > 1:
            self._notes.add(
                stanzas[0].place, f"a cache has one min_live for both IP versions, which is now {least:g}"
            )
        target = Target(
            within.site,
            tuple(dict.fromkeys(addresses)),
            checks=tuple(dict.fromkeys(checks)),
            disabled=any(is_down),
            min_live=least if checks and len(addresses) > 1 else None,
            name=within.name,
        )
        return (target,) if addresses else ()

    def _can_be_answered(self, place: Place, address: Address) -> bool:
        if is_odd := address.is_unspecified or address.is_multicast:
            self._notes.add(place, f"{address} is left out, since no client can connect to it")
        return not is_odd

    def _weighted(self, stanza: Hash, within: _Within) -> Tier:
        """A cache for each address or host name."""
        items, multi = stanza.without(*_SETTINGS["weighted"]), stanza.flag("multi")
        groups = [own if isinstance(own, Hash) else items.like({label: own}) for label, own in items.items()]
        members, weights = list[Target](), list[list[int]]()
        for group in filter(None, groups):
            weights.append([])
            for label, pair in group.items():
                if not isinstance(pair, Array) or len(pair) != 2:
                    fail(pair.place, f"{shown(label)} must be [address, weight] or [name, weight]")
                weights[-1].append(as_whole(pair[1], "a weight", 1, 2**20 - 1))
                own = within._replace(name=f"{within.name}-{label}")
                members.append(self._target(as_text(pair[0], label), stanza, own))
        is_grouped, multi = any(own[1:] for own in weights), multi and not any(m.host for m in members)
        written = [weight for own in weights for weight in own]
        live = sum(weight for weight, member in zip(written, members, strict=True) if not member.disabled)
        has_failed = live < stanza.share("up_thresh", 0.5) * sum(written) - 1e-9
        if is_grouped:
            self._notes.add(
                stanza.place, "each address keeps its share of the clients, but the groups are not kept"
            )
        if any(member.checks for member in members) and len(members) > 1:
            self._notes.add(
                stanza.place, "up_thresh is not carried over here: any live address keeps its turn"
            )
        if len(members) > MAX_UNITS:
            self._notes.add(
                stanza.place, f"each group of clients gets {MAX_UNITS} of these {len(members)} addresses"
            )
        merged: dict[Target, int] = {}
        for member, weight in zip(members, effective_weights(weights, multi), strict=True):
            if member.host or self._can_be_answered(stanza.place, member.addresses[0]):
                merged[member] = min(merged.get(member, 0) + weight, 2**20)
        return tuple(
            replace(
                member,
                weight=weight,
                disabled=member.disabled or has_failed,
                is_alone=not (multi or is_grouped),
            )
            for member, weight in merged.items()
        )


def _labelled(written: Value, what: str) -> Hash:
    """An array of addresses, or a single one, stands for a hash with the labels 1, 2 and so on."""
    if isinstance(written, Hash):
        return written
    labelled = Hash({str(number): item for number, item in enumerate(as_texts(written, what), 1)})
    labelled.place = written.place
    return labelled


def _address(text: str) -> Address | None:
    try:
        return ip_address(text)
    except ValueError:
        return None


def _host(text: Text) -> str:
    try:
        return host_name(text)
    except ValueError:
        fail(text.place, f"{shown(text)} is neither an address nor a host name")
