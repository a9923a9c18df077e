"""The fleet: the caches, which change while the service runs. Every plan carries it to the DNS nodes."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from steering.model.places import Location

Address = IPv4Address | IPv6Address
Target = Address | str
"""What an answer leads to: an address, or a host name."""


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


_WRITERS: Mapping[str, Callable[[Any], Any]] = {
    "addresses": lambda own: list(map(str, own)),
    "domains": sorted,
}
_READERS: Mapping[str, Callable[[Any], Any]] = {
    "addresses": lambda listed: tuple(map(ip_address, listed)),
    "location": Location._make,
    "domains": frozenset,
    "peers": tuple,
}
"""Like `_WRITERS`, for the fields of a cache that JSON does not hold as they are."""


def _converted(fields: Mapping[str, Any], by: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
    return {
        name: by[name](value) if name in by else value for name, value in fields.items() if value is not None
    }


@dataclass(frozen=True)
class Fleet:
    caches: Mapping[str, Cache] = field(default_factory=dict)
    partial: bool = False
    """Whether it is from a plan of format 1 or 2, which gives little more than the caches' addresses."""

    @cached_property
    def encoded(self) -> bytes:
        caches = [_converted(vars(cache), _WRITERS) for cache in self.caches.values()]
        return json.dumps([caches, self.partial], separators=(",", ":")).encode()

    @staticmethod
    @lru_cache(1)
    def decode(encoded: bytes) -> "Fleet":
        """Most plans have the fleet of the one before, and then share that object."""
        caches, partial = json.loads(encoded)
        return Fleet({cache["name"]: Cache(**_converted(cache, _READERS)) for cache in caches}, partial)

    @cached_property
    def version(self) -> str:
        """A digest of its content, so that all controllers and nodes give one fleet the same version."""
        return hashlib.sha256(self.encoded).hexdigest()[:16]
