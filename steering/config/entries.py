"""The sections that map names to entries, and the domains, sites and caches that they describe."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Generic, NamedTuple

from steering.config.document import Document, Model
from steering.config.errors import unknown
from steering.config.names import cache_name, site_name, usual_spelling
from steering.config.sections.fleet import CacheEntry, DomainEntry, SiteEntry
from steering.model.fleet import UNLIMITED, Cache, Site, Target
from steering.model.topology import Domain, Order


class Entry(NamedTuple, Generic[Model]):
    key: str
    """Its name as written, by which its line is found."""
    value: Model


def read_names(
    document: Document, path: tuple[str, ...], checked: Callable[[str], str], written: Iterable[str]
) -> dict[str, str]:
    """Map each name in its usual form, which `checked` returns, to the key as the user wrote it."""
    keys: dict[str, str] = {}
    for key in written:
        try:
            first = keys.setdefault(checked(key), key)
        except ValueError as error:
            document.error((*path, key), str(error))
            continue
        if first != key:
            line = document.place(*path, first).line
            document.error((*path, key), f"is repeated; {first} on line {line} is the same name")
    return keys


def read_entries(
    document: Document, section: str, model: type[Model], checked: Callable[[str], str]
) -> dict[str, Entry[Model]]:
    """A section's usable entries, by their names in the usual form, which `checked` returns."""
    values = {
        k: document.validate(model, value, section, k) for k, value in document.entries(section).items()
    }
    keys = read_names(document, (section,), checked, values)
    return {name: Entry(key, value) for name, key in keys.items() if (value := values[key]) is not None}


def make_domain(name: str, entry: DomainEntry) -> Domain:
    hosts = [origin for origin in entry.origin if isinstance(origin, str)]
    addresses = chain.from_iterable(origin for origin in entry.origin if not isinstance(origin, str))
    host = hosts[0] if hosts else None
    family = int(entry.family[-1]) if entry.family else None
    order = Order(entry.order, entry.prefer, entry.skip_first, entry.strict)
    caching = entry.slice, entry.uncached
    return Domain(name, tuple(addresses), host, entry.ttl, entry.answer, *caching, family, entry.names, order)


def optional_set(names: Iterable[str] | None) -> frozenset[str] | None:
    return None if names is None else frozenset(names)


def read_sites(document: Document) -> Mapping[str, Site]:
    return {
        name: Site(
            name,
            entry.location,
            entry.capacity,
            optional_set(entry.allow),
            frozenset(entry.deny),
            entry.quota.contract() if entry.quota else None,
            entry.billing.contract() if entry.billing else None,
        )
        for name, (_, entry) in read_entries(document, "sites", SiteEntry, site_name).items()
    }


def at_its_site(cache: Cache, sites: Mapping[str, Site]) -> Cache:
    """With its site's location, unless it has its own."""
    site = sites.get(cache.site or "")
    return replace(cache, location=site.location) if site and not cache.location else cache


def read_caches(document: Document, sites: Mapping[str, Site]) -> Mapping[str, Cache]:
    document.context["caches"] = document.entries("caches")
    document.context["domains"] = {usual_spelling(key) for key in document.entries("domains")}
    document.context["checks"] = document.entries("health", "checks")
    entries = read_entries(document, "caches", CacheEntry, cache_name)
    caches = {name: at_its_site(make_cache(name, entry), sites) for name, (_, entry) in entries.items()}
    owners: dict[Target, str] = {}
    for name, (_, entry) in entries.items():
        check_cache(document, name, entry, caches, owners)
    return caches


def make_cache(name: str, entry: CacheEntry) -> Cache:
    return Cache(
        name=name,
        addresses=tuple(chain.from_iterable(entry.addresses)),
        capacity=entry.capacity,
        location=entry.location,
        radius_km=entry.radius_km,
        domains=optional_set(entry.domains),
        peers=tuple(dict.fromkeys(entry.peers)),
        storage=entry.storage,
        host=entry.host,
        addresses_from=entry.addresses_from,
        price=entry.price,
        site=entry.site,
        allow=optional_set(entry.allow),
        deny=frozenset(entry.deny),
        weight=entry.weight,
        checks=entry.checks,
        min_live=entry.min_live,
        disabled=entry.disabled or None,
        quota=entry.quota.contract() if entry.quota else None,
        billing=entry.billing.contract() if entry.billing else None,
    )


def check_cache(
    document: Document, name: str, entry: CacheEntry, caches: Mapping[str, Cache], owners: dict[Target, str]
) -> None:
    """Check a cache's keys against each other, and against the other caches.

    `owners` maps each address or host name seen so far to its cache. This cache's are added to it.
    """
    path, ways = ("caches", name), ("addresses", "host", "addresses_from")
    given = [key for key in ways if getattr(entry, key)]
    if len(given) > 1:
        document.error((*path, given[1]), f"cannot be given with {given[0]}; keep one")
    elif not given and document.is_sound(*path):
        document.error((*path, "addresses"), "is required, or else host or addresses_from")
    rivals = ((target, caches[owners.setdefault(target, name)]) for target in caches[name].targets)
    if shared := [target for target, other in rivals if other.name != name and _overlap(other, caches[name])]:
        problem = f"{shared[0]} also belongs to {owners[shared[0]]}, so answers cannot tell them apart"
        document.warn((*path, given[0]), problem)
    if entry.weight and entry.capacity != UNLIMITED:
        document.error(
            (*path, "weight"), "cannot be given with capacity, by which caches then share; keep one"
        )
    for index, check in enumerate(entry.checks or ()):
        if check not in document.context["checks"]:
            document.error((*path, "checks", index), unknown("check", check, document.context["checks"]))
    for index, peer in enumerate(entry.peers):
        if peer == name:
            document.error((*path, "peers", index), "a cache cannot be its own peer")
        elif entry.host or (peer in caches and caches[peer].host):
            problem = f"{name if entry.host else peer} is a host name, and peers know each other by address"
            document.error((*path, "peers", index), problem)
    if entry.radius_km and not caches[name].location and document.is_sound(*path, "location"):
        document.error(
            (*path, "radius_km"), "needs the cache's location" + ", or its site's" * bool(entry.site)
        )


def _overlap(one: Cache, other: Cache) -> bool:
    """Whether some domain is served by both."""
    return one.domains is None or other.domains is None or bool(one.domains & other.domains)
