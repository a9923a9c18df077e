"""The fleet in force: the file's, with the caches that have joined and the addresses that were looked up."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from controller.membership.details import last_lookup, member_cache
from steering.config.config import Config
from steering.config.errors import some
from steering.config.zones.cnames import Cnames
from steering.model.fleet import Cache
from steering.model.lww_map import LOOKUP, MEMBER, LwwMap, active_entries
from steering.model.network import Network


class Roster:
    """One config file, with what is worked out from it only once."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @cached_property
    def cnames(self) -> Cnames:
        return Cnames(self.config.zones, self.config.network.domains)

    @cached_property
    def without_cname(self) -> set[str]:
        """The domains that no host name can serve."""
        return set(filter(self.cnames.obstacle, self.config.network.domains))

    @cached_property
    def versions(self) -> set[int]:
        """The IP versions of its caches' addresses."""
        return {a.version for cache in self.config.network.caches.values() for a in cache.addresses}

    @cached_property
    def lacking(self) -> Mapping[int, frozenset[str]]:
        """By IP version: the domains that do not answer it."""
        network = self.config.network
        return {v: frozenset(d for d in network.domains if v not in network.families(d)) for v in (4, 6)}

    def under(self, entries: LwwMap, last: Network | None = None) -> tuple[Network, Mapping[str, str]]:
        """The network with these entries' members and look-ups, and each cache's trouble, if it has any.

        The file wins where both have a name. If the fleet is that of `last`, so is the very object.
        """
        caches, troubles = dict(self.config.network.caches), dict[str, str]()
        for name, stored in sorted(active_entries(entries, MEMBER).items()):
            if member := member_cache(name, stored.detail):
                caches.setdefault(name, member)
        changeable = [cache for cache in caches.values() if cache.joined or cache.addresses_from]
        families = _Families(self)
        # In the order in which they came, so that of two caches that clash, the later one yields.
        for cache in sorted(changeable, key=lambda cache: _last_changed(entries, cache)):
            cache, trouble = self._fit(cache, caches)
            if lookup := last_lookup(entries, cache):
                cache, trouble = replace(cache, addresses=lookup.addresses), lookup.trouble or trouble
            if clash := families.admit(cache):
                cache, trouble = replace(cache, domains=self._served(cache) - clash), _clash(cache, clash)
            elif cache.addresses_from:
                trouble = trouble or families.narrowed_by(cache)
            caches[cache.name] = cache
            if trouble:
                troubles[cache.name] = trouble
        last = last or self.config.network
        return last if caches == last.caches else last.with_caches(caches), troubles

    def _fit(self, cache: Cache, caches: Mapping[str, Cache]) -> tuple[Cache, str | None]:
        """The file may have changed since a member joined. It then serves what it still can."""
        if not cache.joined:
            return cache, None
        peers = tuple(peer for peer in cache.peers if peer in caches)
        domains = None if cache.domains is None else self._served(cache)
        cache = replace(cache, peers=peers, domains=domains)
        if cache.host and (blocked := self._served(cache) & self.without_cname):
            trouble = f"does not serve {some(sorted(blocked))}, where there can be no CNAME"
            return replace(cache, domains=self._served(cache) - blocked), trouble
        return cache, None

    def _served(self, cache: Cache) -> frozenset[str]:
        domains = self.config.network.domains
        return frozenset(domains if cache.domains is None else filter(domains.__contains__, cache.domains))


class _Families:
    """Makes sure that every domain keeps an IP version which all its caches have."""

    def __init__(self, file: Roster) -> None:
        self._file = file

    @cached_property
    def _lacking(self) -> dict[int, set[str]]:
        return {version: set(domains) for version, domains in self._file.lacking.items()}

    def narrowed_by(self, cache: Cache) -> str | None:
        """A warning, if the cache lacks an IP version in which its domains would otherwise answer."""
        versions = {address.version for address in cache.addresses}
        for version in self._file.versions - versions if versions else ():
            domains = self._file.config.network.domains.keys() - self._file.lacking[version]
            if lost := sorted(filter(cache.serves, domains)):
                type_ = "A" if version == 4 else "AAAA"
                return f"has no IPv{version} address, which ends the {type_} answers of {some(lost)}"
        return None

    def admit(self, cache: Cache) -> set[str]:
        """Count a cache in. Returns the domains that it must not serve, as they lack its only IP version."""
        versions, domains = {a.version for a in cache.addresses}, self._file.config.network.domains
        if len(versions) != 1:
            return set()
        lacking_own, lacking_other = (self._lacking[v] for v in ((4, 6) if 4 in versions else (6, 4)))
        clash = set(filter(cache.serves, lacking_own))
        if len(lacking_other) < len(domains):
            lacking_other.update(set(domains if cache.domains is None else cache.domains) - clash)
        return clash


def _last_changed(entries: LwwMap, cache: Cache) -> int:
    return max(
        (entries[key].version for kind in (MEMBER, LOOKUP) if (key := kind + cache.name) in entries),
        default=0,
    )


def _clash(cache: Cache, domains: set[str]) -> str:
    version = cache.addresses[0].version
    return f"has only IPv{version} addresses, so it does not serve {some(sorted(domains))}, which lacks those"
