"""A cache's catalog: which objects to keep, and which peer holds which.

A cache's *neighbourhood* is itself and its live peers. See docs/cooperation.md.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from ipaddress import ip_address
from typing import Any, Literal, NamedTuple, Self

from steering.model.fleet import Address
from steering.model.network import Network
from steering.model.plan import CacheState

Part = Literal["local", "shared", "peer"]

MAX_URL_LENGTH = 1000
BLOCK_BYTES = 4096
_HEADER_BYTES = 700
# Printable ASCII, less the space and the three signs that mean something inside nginx's double quotes.
_PLAIN_URL = re.compile(r"[a-z0-9_][a-z0-9_.-]*/[!#%-\[\]-~]*")


def can_list(host: str, path: str) -> bool:
    """Whether a catalog may name an object. Any other is still cached, as its requests come."""
    url = host + path
    return (
        len(url) <= MAX_URL_LENGTH and "/" not in host and path[:1] == "/" and bool(_PLAIN_URL.fullmatch(url))
    )


def footprint(url: str, size: int) -> int:
    """The bytes that an object takes on disk: whole blocks, with its key and its response headers."""
    return -(-(size + len(url) + _HEADER_BYTES) // BLOCK_BYTES) * BLOCK_BYTES


def first_by_hash(caches: Iterable[str], key: str) -> str:
    """The cache that a key belongs to, by rendezvous hashing. Removing another cache does not change it."""
    return min(caches, key=lambda cache: hash_rank(key, cache))


def hash_rank(key: str, cache: str) -> bytes:
    return blake2b(f"{cache} {key}".encode(), digest_size=8).digest()


class Entry(NamedTuple):
    host: str
    path: str
    size: int
    """Bytes."""
    rate: float
    """Requests a second from this cache's own clients."""
    part: Part
    """`local`: kept here for this cache's clients. `shared`: kept here for the neighbourhood. `peer`: kept by
    a peer.
    """
    source: str | None = None
    """The peer to ask on a miss; None for the origin."""

    @property
    def url(self) -> str:
        return self.host + self.path

    @property
    def is_kept(self) -> bool:
        return self.part != "peer"


class Peer(NamedTuple):
    address: Address
    domains: frozenset[str] | None = None
    """The only domains that it serves; None for all."""


@dataclass(frozen=True)
class Catalog:
    cache: str
    storage: int | None = None
    """Bytes."""
    shared_bytes: int = 0
    """How much of the storage is set aside for `shared` objects."""
    peers: Mapping[str, Peer] = field(default_factory=dict)
    """The live caches that it may fetch from."""
    allowed: tuple[Address, ...] = ()
    """The addresses of the caches that may fetch from it."""
    entries: tuple[Entry, ...] = ()

    @classmethod
    def empty(cls, network: Network, name: str, states: Mapping[str, CacheState]) -> Self:
        """A catalog that knows the cache's neighbours, and no object yet."""
        cache = network.caches[name]
        peers = {}
        for peer in (network.caches[other] for other in network.peers(name)):
            if peer.name != name and peer.addresses and states.get(peer.name, "up") == "up":
                address = next((a for a in peer.addresses if a.version in cache.versions), peer.addresses[0])
                peers[peer.name] = Peer(address, peer.domains)
        askers = (c for c in network.caches.values() if name in c.peers and name in network.peers(c.name))
        allowed = (address for asker in askers for address in asker.addresses)
        return cls(name, cache.storage, peers=peers, allowed=tuple(dict.fromkeys(allowed)))

    @property
    def kept(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_kept]

    def to_json(self) -> dict[str, Any]:
        return {
            "cache": self.cache,
            "storage": self.storage,
            "shared_bytes": self.shared_bytes,
            "peers": {
                name: {"address": str(address), "domains": None if domains is None else sorted(domains)}
                for name, (address, domains) in self.peers.items()
            },
            "allowed": [str(address) for address in self.allowed],
            "objects": [entry._asdict() for entry in self.entries],
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Raises ValueError if the document is not a catalog. Fields that it does not know are ignored."""
        try:
            peers = {
                str(name): Peer(
                    ip_address(peer["address"]),
                    None if peer["domains"] is None else frozenset(peer["domains"]),
                )
                for name, peer in document["peers"].items()
            }
            entries = tuple(
                Entry(
                    str(o["host"]), str(o["path"]), int(o["size"]), float(o["rate"]), o["part"], o["source"]
                )
                for o in document["objects"]
            )
            storage = None if document["storage"] is None else int(document["storage"])
            allowed = tuple(map(ip_address, document["allowed"]))
            return cls(
                str(document["cache"]), storage, int(document["shared_bytes"]), peers, allowed, entries
            )
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"not a catalog: {error!r}") from None
