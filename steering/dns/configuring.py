"""Turns a config into a workers' setup."""

import dnslib

from steering.config.config import Config
from steering.dns import wire
from steering.dns.authority import NOT_STEERED, Authority, Node
from steering.dns.ratelimit import RateLimit
from steering.dns.replies import pack_record
from steering.dns.table import Setup, Shortcut
from steering.model.network import DEFAULT_GROUP

ENTROPY_SIZE = 24

_ADDRESS_TYPES = {4: wire.A, 6: wire.AAAA}


def make_setup(config: Config, entropy: bytes) -> Setup:
    """`entropy` keys the rate limiter, and cookies if no secret is set. A node keeps it across reloads."""
    network, settings = config.network, config.dns
    types = {
        name: tuple(_ADDRESS_TYPES[v] for v in sorted(network.families(name))) for name in network.domains
    }
    authority = Authority(config.zones, types)
    own = {name: _shortcut(authority, name, node) for name, node in authority.nodes()}
    secret, limit = settings.cookie_secret, settings.rate_limit
    multiplier = int.from_bytes(entropy[16:]) | 1
    return Setup(
        authority=authority,
        shortcuts={name: (shortcut, own.get(b"\1*" + name)) for name, shortcut in own.items()},
        clients=config.clients,
        default_group=config.clients.names.index(DEFAULT_GROUP),
        domain_count=len(network.domains),
        max_udp_size=settings.max_udp_size,
        nsid=(settings.nsid or "").encode(),
        cookie_secret=bytes.fromhex(secret.get_secret_value()) if secret else entropy[:16],
        rate_limit=RateLimit(**limit.model_dump(), multiplier=multiplier) if limit else None,
        tcp_idle_timeout=settings.tcp.idle_timeout,
        tcp_max_connections=settings.tcp.max_connections,
    )


def _shortcut(authority: Authority, name: wire.Name, node: Node) -> Shortcut | None:
    if node.domain == NOT_STEERED or wire.CNAME in node.records:
        return None
    apex = authority.apex(name)
    assert apex is not None
    soa = authority.denial(apex)
    held = {*node.steered_types, *node.records}
    denied = tuple(type_ for type_ in (wire.A, wire.AAAA, wire.HTTPS) if type_ not in held)
    denial = pack_record(wire.SOA, soa.ttl, dnslib.RD(soa.data))
    return Shortcut(node.domain, node.steered_types, denied, len(apex), denial)
