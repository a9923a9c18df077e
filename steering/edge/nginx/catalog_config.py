"""Writes a catalog as nginx config. Its names and URLs are untrusted, so each is checked first.

There are two cache zones. *Kept* holds the objects that the catalog says to keep. *Passing* holds whatever
else clients ask for, in the storage that is left.
"""

from collections.abc import Iterable, Iterator, Mapping
from hashlib import blake2b
from ipaddress import ip_address

from steering.config.sections.values import Endpoint
from steering.edge.nginx.slices import NO_SLICES, Slices
from steering.edge.nginx.syntax import block
from steering.model.catalog import BLOCK_BYTES, Catalog, Entry, can_list, first_by_hash
from steering.model.fleet import Address

DEFAULT_STORAGE = 10**9
HASH_BUCKETS = 200
_KEYS_PER_INDEX_MB = 7000
# This is enough for objects of 32 kB and more.
_STORAGE_PER_INDEX_MB = 256 * 10**6


def digest(*texts: str) -> str:
    hashed = blake2b(digest_size=8)
    for text in texts:
        hashed.update(text.encode(errors="replace"))
    return hashed.hexdigest()


def usable_entries(catalog: Catalog) -> list[Entry]:
    """The entries that nginx can be given.

    Its maps ignore case, so of URLs that differ only in case, only the first is kept.
    """
    entries: dict[str, Entry] = {}
    for entry in catalog.entries:
        if can_list(entry.host, entry.path) and entry.size >= 0:
            entries.setdefault(entry.url.lower(), entry)
    return list(entries.values())


def render_catalog(
    catalog: Catalog, *own_peer_ports: Endpoint, tls_port: int | None = None, slices: Slices = NO_SLICES
) -> str:
    """The text of `catalog.conf`. It does not depend on the objects' order or rates, which spares reloads.

    `own_peer_ports` has one endpoint for each address family that the cache listens on. Peers of another
    family are left out. With `tls_port`, each peer has a second upstream on that port.
    """
    entries = sorted(usable_entries(catalog))
    by_version = {ip_address(own.host).version: own for own in own_peer_ports}
    usable = sorted(name for name, peer in catalog.peers.items() if peer.address.version in by_version)
    upstreams = {name: f"peer_{number}" for number, name in enumerate(usable)}
    lines, sources = [*_zones(catalog.storage or DEFAULT_STORAGE, entries, slices)], ['default ""']
    for name, upstream in upstreams.items():
        address = catalog.peers[name].address
        own = by_version[address.version]
        for suffix, port in (("", own.port), ("_tls", tls_port)):
            if port:
                peer, backup = Endpoint(_plain(address), port), Endpoint(own.host, port)
                # One failure is not enough: a peer's reload can close a kept connection just as it is used.
                servers = [
                    f"server {peer} max_fails=2 fail_timeout=5s",
                    f"server {backup} backup max_fails=0",
                ]
                lines += block(f"upstream {upstream}{suffix}", [*servers, "keepalive 16"])
        # Set the source address. By default it is the machine's main one, which peer ports may not allow.
        if address.is_loopback or not ip_address(own.host).is_loopback:
            sources.append(f"{upstream} {own.host}")
    lines += block("map $steering_upstream $steering_source", sources)
    allowed = {"127.0.0.0/8", "::1", *(own.host for own in own_peer_ports), *map(_plain, catalog.allowed)}
    lines += block("geo $steering_stranger", ["default 1", *(f"{address} 0" for address in sorted(allowed))])
    lines += _hash_routes(catalog, upstreams)
    places = (
        f'"{e.url}" "{"kept" if e.is_kept else "passing"} {upstreams.get(e.source or "", "origin")} {e.url}"'
        for e in entries
    )
    lines += block('map "$host$request_uri" $steering_entry', ['default ""', *places])
    lines += block('map "" $steering_catalog', [f"default {digest(*lines)}"])
    return "\n".join([*lines, ""])


def catalog_digest(text: str) -> str:
    """What nginx answers in X-Steering-Catalog once it has loaded this text."""
    return text[-100:].rpartition("default ")[2].partition(";")[0]


def _plain(address: Address) -> str:
    """Without an IPv6 scope, which may hold any text."""
    return str(ip_address(address.packed))


def _zones(storage: int, entries: Iterable[Entry], slices: Slices) -> Iterator[str]:
    """The two cache zones. The kept one is sized to fit its objects, so nginx need evict none of them."""
    # It starts to evict on reaching max_size, not on passing it.
    kept = min(storage, sum(slices.footprint(e) for e in entries if e.is_kept)) + BLOCK_BYTES
    passing = max(BLOCK_BYTES, storage - kept)
    index_mb = min(max(8, storage // _STORAGE_PER_INDEX_MB), 1024)
    # An index whose size changes is emptied, so this one has room for as many slices as could ever be kept.
    kept_mb = min(4 + (storage // slices.smallest // _KEYS_PER_INDEX_MB if slices.smallest else 0), 1024)
    yield "# Written by `steering edge`, which will write it again."
    for zone, size, megabytes in (("kept", kept, kept_mb), ("passing", passing, index_mb)):
        yield (
            f"proxy_cache_path cache/{zone} keys_zone=steering_{zone}:{megabytes}m max_size={size}"
            " levels=1:2 inactive=30d use_temp_path=off;"
        )


def _hash_routes(catalog: Catalog, upstreams: Mapping[str, str]) -> Iterator[str]:
    """Routes for objects that are not in the catalog.

    A hash of the URL picks one cache, among this one and its peers that serve the domain, to ask the origin.
    """
    by_name = sorted(catalog.peers.items())

    def serving(domain: str | None) -> tuple[str, ...]:
        return tuple(name for name, peer in by_name if peer.domains is None or domain in peer.domains)

    named = {domain for peer in catalog.peers.values() for domain in peer.domains or ()}
    choices = {f'"{domain}"': serving(domain) for domain in sorted(named) if _is_domain(domain)}
    choices["default"] = serving(None)
    variables = {peers: f"$steering_hash_{n}" for n, peers in enumerate(dict.fromkeys(choices.values()))}
    for peers, variable in variables.items():
        winners = (first_by_hash((catalog.cache, *peers), str(bucket)) for bucket in range(HASH_BUCKETS))
        # Adjacent buckets with the same target are not merged. nginx rounds each percentage down, so merging
        # would move the boundaries, and all caches must agree on those.
        *firsts, last = (upstreams.get(winner, "origin") for winner in winners)
        shares = [f"{100 / HASH_BUCKETS}% {target}" for target in firsts] if peers else []
        yield from block(f'split_clients "$host$request_uri" {variable}', [*shares, f"* {last}"])
    routes = (f"{domain} {variables[peers]}" for domain, peers in choices.items())
    yield from block("map $steering_domain $steering_by_hash", routes)


def _is_domain(name: str) -> bool:
    return "." in name and can_list(name.removeprefix("*."), "/")
