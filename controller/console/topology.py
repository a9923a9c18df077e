"""A network's domains, and where its groups and caches are, for the console's map."""

import zlib
from dataclasses import dataclass

from steering.model.network import Network


@dataclass(frozen=True)
class Place:
    location: tuple[float, float] | None
    """Latitude and longitude."""
    radius_km: float | None = None


@dataclass(frozen=True)
class Topology:
    digest: str
    """Changes whenever the rest does."""
    domains: list[str]
    """The names of the steered domains."""
    groups: dict[str, Place]
    """By name."""
    caches: dict[str, Place]
    """By name."""


def topology_of(network: Network) -> Topology:
    parts = (
        list(network.domains),
        {name: Place(group.location) for name, group in network.groups.items()},
        {name: Place(cache.location, cache.radius_km) for name, cache in network.caches.items()},
    )
    return Topology(f"{zlib.crc32(repr(parts).encode()):08x}", *parts)
