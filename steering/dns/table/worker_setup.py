"""Builds a `Setup` from the config."""

from base64 import b64decode
from collections.abc import Mapping, Sequence

from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.dns.protocol.authority import Authority
from steering.dns.protocol.proxy import proxy_network
from steering.dns.protocol.ratelimit import RateLimit
from steering.dns.table.contents import Setup
from steering.model.challenges import Challenges, add_challenges
from steering.model.dns_names import parse_name
from steering.model.namespace import Namespace
from steering.model.topology import DEFAULT_GROUP
from steering.model.zone import ZoneKey
from steering.model.zone_table import ZoneTable

ENTROPY_SIZE = 24

Keys = Mapping[str, Sequence[ZoneKey]]
"""By zone."""


def read_secrets(config: Config) -> Keys:
    """The signing keys. It raises if any secret that only a node needs is missing."""
    if config.dns.acme and not config.dns.acme.secret:
        raise ConfigError("dns.acme needs a secret: set dns.acme.secret, or STEERING_DNS_ACME_SECRET")
    if not config.key_files:
        return {}
    # A node that signs nothing never loads cryptography.
    from steering.config.zones.signing_keys import read_keys

    return read_keys(config.key_files)


def make_authority(config: Config, keys: Keys, challenges: Challenges) -> Authority:
    domains = config.network.domains
    namespace, ttls = Namespace(config.zones, domains), [domain.ttl for domain in domains.values()]
    add_challenges(namespace, challenges)
    return Authority(
        namespace, ttls, {parse_name(zone): own for zone, own in keys.items()}, bool(config.dns.acme)
    )


def make_setup(config: Config, entropy: bytes, keys: Keys, challenges: Challenges) -> Setup:
    """`entropy` keys the rate limiter, and cookies if no secret is set. A node keeps it across reloads."""
    authority, settings = make_authority(config, keys, challenges), config.dns
    secret, limit = settings.cookie_secret, settings.rate_limit
    acme, proxy = settings.acme, settings.proxy_protocol
    multiplier = int.from_bytes(entropy[16:]) | 1
    return Setup(
        authority=authority,
        added={
            apex: ZoneTable.of({zone.key(name): node for name, node in zone.added.items()})
            for apex, zone in authority.namespace.zones.items()
        },
        clients=config.clients,
        default_group=config.clients.names.index(DEFAULT_GROUP),
        domain_count=len(config.network.domains),
        max_udp_size=settings.max_udp_size,
        nsid=(settings.nsid or "").encode(),
        cookie_secret=bytes.fromhex(secret.get_secret_value()) if secret else entropy[:16],
        rate_limit=RateLimit(**limit.model_dump(), multiplier=multiplier) if limit else None,
        tcp_idle_timeout=settings.tcp.idle_timeout,
        tcp_max_connections=settings.tcp.max_connections,
        proxies=[proxy_network(*network) for network in proxy.networks] if proxy else (),
        logged_share=settings.dnstap.sample if settings.dnstap else 0.0,
        acme_key=(parse_name(acme.key_name), b64decode(acme.secret.get_secret_value()))
        if acme and acme.secret
        else None,
    )
