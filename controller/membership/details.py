"""What the last-writer-wins map holds of a cache that has joined, and of a look-up."""

import json
import logging
from collections.abc import Mapping, Set
from dataclasses import replace
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, NamedTuple

from steering.config.entries import at_its_site, make_cache
from steering.config.errors import some
from steering.config.sections.fleet import CacheEntry
from steering.model.fleet import Address, Cache, Site
from steering.model.lww_map import LOOKUP, LwwMap

log = logging.getLogger(__name__)

MAX_MEMBERS = 1000
MAX_MEMBER_BYTES = 1 << 20
"""Of all their entries together. Every controller reads them at each tick, and every plan carries them."""


class Member(NamedTuple):
    entry: Mapping[str, Any]
    """The cache's settings, as the YAML reader would give them from the config file."""
    joined: int
    """As in `Cache`."""

    def to_detail(self) -> str:
        return json.dumps(self._asdict(), separators=(",", ":"), sort_keys=True)

    @classmethod
    def from_detail(cls, detail: str) -> "Member":
        return cls(**json.loads(detail))


class _Anything:
    def __contains__(self, _: object) -> bool:
        return True


@lru_cache(2 * MAX_MEMBERS)
def member_cache(name: str, detail: str) -> Cache | None:
    """The cache in a member's detail; None if that is damaged.

    Its domains and peers are not checked here. They existed when it joined, but may have left the config.
    """
    try:
        member = Member.from_detail(detail)
        entry = CacheEntry.model_validate(
            member.entry, context={"caches": _Anything(), "domains": _Anything()}
        )
    except (ValueError, TypeError):
        log.error("the stored entry of cache %s is damaged, so it is left out; add it again", name)
        return None
    return replace(make_cache(name, entry), joined=member.joined)


def under_rules(cache: Cache, sites: Mapping[str, Site], labels: Set[str]) -> tuple[Cache, str | None]:
    """A member in a config with these sites, and these names of groups and tags; and any trouble.

    The config may have changed so that the member could serve clients that were kept from it when it joined.
    It then serves nothing.
    """
    if cache.site and cache.site not in sites:
        why = f"there is no site {cache.site} any more"
    elif unknown := cache.deny - labels:
        why = f"its deny names {some(sorted(unknown))}, and there is no such group or tag any more"
    elif cache.name in sites and cache.site != cache.name:
        why = "a site has its name, so rules would take it for that site"
    else:
        return at_its_site(cache, sites), None
    return replace(cache, domains=frozenset()), f"serves nothing, as {why}"


class Lookup(NamedTuple):
    name: str
    addresses: tuple[Address, ...] = ()
    """The last that were found."""
    trouble: str | None = None
    """What went wrong with the latest look-up, if `addresses` is not simply its result."""
    absent_since: float | None = None
    """When one IP version of `addresses` was first missing from the answer, on the store's clock."""

    def to_detail(self) -> str:
        return json.dumps([self.name, list(map(str, self.addresses)), *self[2:]], separators=(",", ":"))


def last_lookup(entries: LwwMap, cache: Cache) -> Lookup | None:
    """None unless the cache's present `addresses_from` has been looked up."""
    stored = entries.get(LOOKUP + cache.name) if cache.addresses_from else None
    lookup = read_lookup(stored.detail) if stored and stored.active else None
    return lookup if lookup and lookup.name == cache.addresses_from else None


@lru_cache(2 * MAX_MEMBERS)
def read_lookup(detail: str) -> Lookup | None:
    try:
        name, addresses, *rest = json.loads(detail)
        return Lookup(name, tuple(map(ip_address, addresses)), *rest)
    except (ValueError, TypeError):  # The next look-up replaces it.
        return None
