"""The fleet in force: the file's, with the caches that have joined and the addresses that were looked up."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from controller.membership.details import last_lookup, member_cache, under_rules
from steering.config.config import Config
from steering.config.errors import some
from steering.config.rule_checks import labels_of
from steering.config.zones.cnames import Cnames
from steering.model.drains import in_force, with_drains
from steering.model.fleet import Cache
from steering.model.lww_map import MEMBER, LwwMap, active_entries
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

    def under(self, entries: LwwMap, last: Network | None = None) -> tuple[Network, Mapping[str, str]]:
        """The network with these entries' members, look-ups and drains, and each cache's trouble, if any.

        The file wins where both have a name. If the fleet is that of `last`, so is the very object.
        """
        caches, troubles = dict(self.config.network.caches), dict[str, str]()
        for name, stored in sorted(active_entries(entries, MEMBER).items()):
            if member := member_cache(name, stored.detail):
                caches.setdefault(name, member)
        for cache in [cache for cache in caches.values() if cache.joined or cache.addresses_from]:
            cache, trouble = self._fit(cache, caches)
            if lookup := last_lookup(entries, cache):
                cache, trouble = replace(cache, addresses=lookup.addresses), lookup.trouble or trouble
            caches[cache.name] = cache
            if trouble:
                troubles[cache.name] = trouble
        troubles |= {name: "is disabled in the config" for name, cache in caches.items() if cache.disabled}
        last = last or self.config.network
        network = last if caches == last.caches else last.with_caches(caches)
        return with_drains(network, in_force(entries)), troubles

    def _fit(self, cache: Cache, caches: Mapping[str, Cache]) -> tuple[Cache, str | None]:
        """The file may have changed since a member joined. It then serves what it still can."""
        if not cache.joined:
            return cache, None
        peers = tuple(peer for peer in cache.peers if peer in caches)
        domains = None if cache.domains is None else self._served(cache)
        cache, trouble = under_rules(
            replace(cache, peers=peers, domains=domains), self.config.network.fleet.sites, self._labels
        )
        if cache.host and (blocked := self._served(cache) & self.without_cname):
            trouble = f"does not serve {some(sorted(blocked))}, where there can be no CNAME"
            return replace(cache, domains=self._served(cache) - blocked), trouble
        return cache, trouble

    @cached_property
    def _labels(self) -> set[str]:
        return labels_of(self.config.network)

    def _served(self, cache: Cache) -> frozenset[str]:
        domains = self.config.network.domains
        return frozenset(domains if cache.domains is None else filter(domains.__contains__, cache.domains))
