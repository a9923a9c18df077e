"""The nginx config of one cache, from the fleet's config."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from ipaddress import ip_address
from string import Template
from textwrap import indent

from steering.config.sections.edge import HEALTH_PATH, CooperationSettings
from steering.config.sections.values import Endpoint
from steering.edge.nginx.catalog import block, digest
from steering.model.errors import SteeringError
from steering.model.network import Address, Cache, Domain, Network

_HOST_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]*")


class _Template(Template):
    delimiter = "@"


@dataclass(frozen=True)
class Deployment:
    """What the fleet's config does not say about a cache's machine."""

    bind: Sequence[Address]
    port: int = 80
    origin_port: int = 80
    origin: str | None = None
    """For the domains that name none."""
    user: str | None = None

    def __post_init__(self) -> None:
        if scoped := [str(address) for address in self.bind if "%" in str(address)]:
            raise SteeringError(f"--bind: nginx takes no address with a scope, got {scoped[0]!r}")
        if self.user is not None and not _HOST_NAME.fullmatch(self.user):
            raise SteeringError(f"--user: must be a user's name, got {self.user!r}")
        if self.origin is not None and not (_HOST_NAME.fullmatch(self.origin) or _address(self.origin)):
            raise SteeringError(
                f"--origin: must be an address or a host name, with no port, got {self.origin!r}"
            )

    @property
    def local_addresses(self) -> tuple[str, ...]:
        """Where this machine reaches its own nginx: one address of each family."""
        firsts: dict[int, str] = {}
        for address in self.bind:
            loopback = {4: "127.0.0.1", 6: "::1"}[address.version]
            firsts.setdefault(address.version, loopback if address.is_unspecified else str(address))
        return tuple(firsts.values())


def render_config(
    network: Network, cache: Cache, settings: CooperationSettings, deployment: Deployment
) -> str:
    if deployment.port == settings.peer_port:
        raise SteeringError(
            f"--port: {deployment.port} is cooperation.peer_port; clients and peers need one each"
        )
    origins = {
        name: _origin_servers(network, domain, deployment)
        for name, domain in network.domains.items()
        if cache.serves(name)
    }
    upstreams = {servers: f"origin_{n}" for n, servers in enumerate(dict.fromkeys(origins.values()))}
    upstream_lines = [
        line
        for servers, name in upstreams.items()
        for line in ("", *block(f"upstream {name}", [*(f"server {s}" for s in servers), "keepalive 32"]))
    ]
    # A name that it does not serve is listed too, or a wildcard above that name would take it in.
    hosts = (
        f'"{_map_key(name)}" "{domain if domain in origins else ""}";'
        for name, domain in network.host_names().items()
    )
    routes = (f'"{_map_key(name)}" "{upstreams[servers]}";' for name, servers in origins.items())

    def listen(port: int) -> str:
        return _indented((f"listen {Endpoint(str(a), port)} backlog=4096;" for a in deployment.bind), 2)

    return _Template(files(__package__).joinpath("template.conf").read_text()).substitute(
        cache=json.dumps(cache.name),
        mark=f"steering-{digest(cache.name)}",
        user=f"user {deployment.user};\n" if deployment.user else "",
        domains=_indented(hosts, 2),
        origins=_indented(routes, 2),
        upstreams=_indented(upstream_lines, 1) + "\n",
        listen=listen(deployment.port),
        peer_listen=listen(settings.peer_port),
        peer_timeout_ms=max(1, round(settings.peer_timeout * 1000)),
        health_path=HEALTH_PATH,
    )


def _origin_servers(network: Network, domain: Domain, deployment: Deployment) -> tuple[Endpoint, ...]:
    hosts = [str(address) for address in domain.origin_addresses] or [
        domain.origin_host or deployment.origin or ""
    ]
    cache_addresses = {address for cache in network.caches.values() for address in cache.addresses}
    for host in hosts:
        if not host:
            raise SteeringError(
                f"domains.{domain.name}: has no origin to fetch from; give it one, or use --origin"
            )
        address = _address(host)
        if address is None and network.steered_domain(host):
            raise SteeringError(
                f"domains.{domain.name}: its origin {host} is itself steered or an alias, so caches would"
                " fetch from each other in a loop; use a name or address that leads straight to the origin"
            )
        if address in cache_addresses and deployment.origin_port == deployment.port:
            raise SteeringError(
                f"domains.{domain.name}: its origin {host} is a cache's address, so the cache would fetch"
                " from itself; if the origin is on another port there, use --origin-port"
            )
    return tuple(Endpoint(host, deployment.origin_port) for host in hosts)


def _map_key(name: str) -> str:
    """In a map these two words are commands, even in quotes."""
    return f"\\{name}" if name in ("default", "include") else name


def _address(text: str) -> Address | None:
    try:
        return None if "%" in text else ip_address(text)
    except ValueError:
        return None


def _indented(lines: Iterable[str], depth: int) -> str:
    return indent("\n".join(lines), "    " * depth)
