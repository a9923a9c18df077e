"""The nginx config of one cache, from the fleet's config."""

import json
from collections.abc import Iterable, Iterator
from importlib.resources import files
from ipaddress import IPv4Address
from pathlib import Path
from string import Template
from textwrap import indent

from steering.config.sections.edge import HEALTH_PATH, CooperationSettings
from steering.config.sections.values import Endpoint
from steering.edge.nginx import origins
from steering.edge.nginx.catalog_config import digest
from steering.edge.nginx.certificates import by_server
from steering.edge.nginx.deployment import Deployment, as_address
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.syntax import block, file_name, host_key, path_pattern
from steering.model.errors import SteeringError
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.topology import Domain

# nginx goes through its upstreams one by one for each request, so not every alias can have its own.
MAX_TLS_POOLS = 500

_TLS = """
ssl_protocols TLSv1.2 TLSv1.3;
ssl_ciphers ECDHE+AESGCM:ECDHE+CHACHA20;
ssl_session_cache shared:steering_sessions:10m;
ssl_session_timeout 1h;
# nginx would replace the session ticket key at each reload, and never rotate it otherwise.
ssl_session_tickets off;
"""
_INNER_SERVER = """\
# The entrances have set the limits already, and wait for the slowest clients.
large_client_header_buffers 4 64k;
client_max_body_size 0;
send_timeout 1h;
gzip off;"""


class _Template(Template):
    delimiter = "@"


class CacheConfig:
    def __init__(
        self, network: Network, cache: Cache, settings: CooperationSettings, deployment: Deployment
    ) -> None:
        self._cache, self._settings, self._deployment = cache, settings, deployment
        self._mark = f"steering-{digest(cache.name)}"
        self._peer_tls_port = settings.tls_port if deployment.peer_ca else None
        self._check_ports()
        self._domains = {name: domain for name, domain in network.domains.items() if cache.serves(name)}
        self._origins = {name: _origin_of(network, d, deployment) for name, d in self._domains.items()}
        # Names that this cache does not serve are listed too, as None, so that no wildcard matches them.
        self._hosts = {
            host: self._domains.get(name or "") for host, name in network.topology.host_names().items()
        }
        # The inner servers (store and fetcher) need no port of their own: they use the peer port, on two
        # addresses in 127.128.0.0/9. A hash picks those, so that several caches can share a machine. Unix
        # sockets would not do, since their files stay behind when nginx is killed.
        spot = int(digest(cache.name, *map(str, deployment.bind)), 16) % 2**22
        first = IPv4Address("127.128.0.0") + 2 * spot
        self._store, self._fetcher = (Endpoint(str(first + n), settings.peer_port) for n in range(2))

    def folder(self, path: Path) -> NginxFolder:
        deployment, hosts = self._deployment, self._deployment.local_addresses
        served = {host: domain for host, domain in self._hosts.items() if domain}
        named = (
            origin for found in self._origins.values() for origin in found if not as_address(origin.host)
        )
        return NginxFolder(
            path.absolute(),
            self._cache.name,
            Endpoint(hosts[0], deployment.port),
            tuple(Endpoint(host, self._settings.peer_port) for host in hosts),
            tuple(served),
            store=self._store,
            peer_tls_port=self._peer_tls_port,
            slices={host: domain.slice for host, domain in served.items() if domain.slice},
            certificates=tuple((c.chain, c.key) for c in deployment.certificates),
            authorities=tuple(path for path in (deployment.origin_ca, deployment.peer_ca) if path),
            named_origins=tuple(dict.fromkeys(named)),
        )

    def render(self) -> str:
        deployment, hosts = self._deployment, self._hosts.items()
        upstream_of, upstreams = self._upstreams()
        listed = {name: domain.uncached for name, domain in self._domains.items() if domain.uncached}
        numbers = {prefixes: n for n, prefixes in enumerate(dict.fromkeys(listed.values()), 1)}
        patterns = (rf'"~^{n} (?:\S* )?{path_pattern(p)}"' for group, n in numbers.items() for p in group)
        certified = (name for certificate in deployment.certificates for name in certificate.names)
        to_origin = [
            "internal",
            "proxy_connect_timeout 2s",
            "proxy_next_upstream_tries 4",
            "proxy_next_upstream_timeout 30s",
            f"proxy_pass {'https' if deployment.origin_ca else 'http'}://$steering_origin$request_uri",
        ]
        return self._fill(
            "template.conf",
            cache=json.dumps(self._cache.name),
            user=f"user {deployment.user};\n" if deployment.user else "",
            tls=indent(_TLS, "    ") if deployment.certificates else "",
            domains=_entries((host_key(host), domain.name if domain else "") for host, domain in hosts),
            origins=_entries((host_key(host), upstream_of.get(host, "")) for host in self._hosts),
            upstreams=indent("".join(f"\n{text}\n" for text in upstreams), "    "),
            certified=_entries((host_key(name), "https") for name in dict.fromkeys(certified)),
            prefix_lists=_entries((host_key(name), numbers[group]) for name, group in listed.items()),
            prefixes=_entries((pattern, 1) for pattern in patterns),
            slice_sizes=_entries(
                (f'"steering_store {name}"', domain.slice)
                for name, domain in self._domains.items()
                if domain.slice
            ),
            scheme_in_the_clear="https" if self._settings.trusted_network else "",
            peer_url_for_https=(
                "http://$steering_upstream"
                if self._settings.trusted_network
                else "https://${steering_upstream}_tls"
            ),
            entrances=indent("\n".join(self._entrances()), "    "),
            store=self._store,
            fetcher=self._fetcher,
            # If an entrance listens on 0.0.0.0, the inner servers share its socket, and cannot set options.
            inner_options="" if IPv4Address(0) in deployment.bind else " backlog=4096 sndbuf=256k",
            inner=indent(_INNER_SERVER, " " * 8),
            origin_tls=_statements(_verified(deployment.origin_ca, deployment.origin_name), 2),
            peer_tls=_statements(_verified(deployment.peer_ca, None), 3),
            to_origin=_statements(to_origin, 3),
            peer_timeout_ms=max(1, round(self._settings.peer_timeout * 1000)),
        )

    def _check_ports(self) -> None:
        ports = {
            "cooperation.peer_port": self._settings.peer_port,
            "cooperation.peer_tls_port": self._peer_tls_port,
            "--port": self._deployment.port,
            "--tls-port": self._deployment.tls_port if self._deployment.certificates else None,
        }
        uses: dict[int, str] = {}
        for use, port in ports.items():
            if port and uses.setdefault(port, use) != use:
                raise SteeringError(f"{use}: {port} is {uses[port]}; each needs a port of its own")

    def _upstreams(self) -> tuple[dict[str, str], list[str]]:
        """Each host's upstream name, and the `upstream` blocks.

        nginx reuses an idle connection for any host of the same upstream, but a TLS connection was verified
        for one host only. So where the host is what TLS verifies, each host gets its own upstream. Wildcards,
        and hosts beyond `MAX_TLS_POOLS`, share one that keeps no idle connections.
        """
        by_host = self._deployment.origin_ca and not self._deployment.origin_name
        names: dict[tuple[tuple[Endpoint, ...], str | None], str] = {}
        upstream_of = {}
        for host, domain in self._hosts.items():
            if domain:
                has_room = not host.startswith("*") and len(names) < MAX_TLS_POOLS
                pool = (host if has_room else None) if by_host else "all"
                upstream_of[host] = names.setdefault(
                    (self._origins[domain.name], pool), f"origin_{len(names)}"
                )
        texts = []
        for (found, pool), name in names.items():
            is_named = not as_address(found[0].host)
            servers = [f"include {origins.servers_file(found[0])}"] if is_named else origins.servers(found)
            texts.append("\n".join(block(f"upstream {name}", servers + (["keepalive 32"] if pool else []))))
        return upstream_of, texts

    def _entrances(self) -> Iterator[str]:
        deployment = self._deployment
        sizes = sorted({domain.slice for domain in self._domains.values() if domain.slice})
        parts = {
            "entrance": indent(self._fill("entrance.conf").rstrip(), "    "),
            "sliced": indent("".join(self._fill("sliced.conf", size=size) for size in sizes), "    "),
        }
        tls_port = deployment.tls_port if deployment.certificates else None
        for listen in self._listeners(deployment.port, tls_port, "ssl http2"):
            yield self._fill("client_entrance.conf", listen=_statements(listen, 1), **parts)
        for listen in self._listeners(self._settings.peer_port, self._peer_tls_port, "ssl"):
            yield self._fill("peer_entrance.conf", listen=_statements(listen, 1), **parts)

    def _listeners(self, port: int, tls_port: int | None, options: str) -> Iterator[list[str]]:
        """The `listen` and certificate directives of each `server` block of an entrance.

        There is a block for each set of certificates, since nginx picks a certificate by picking a server.
        """

        def listen(port: int, *options: str) -> list[str]:
            return [" ".join((f"listen {Endpoint(str(a), port)}", *options)) for a in self._deployment.bind]

        plain = listen(port, "backlog=4096")
        if not tls_port:
            yield plain
            return
        first = plain + listen(tls_port, options, "backlog=4096")
        for number, (certificates, names) in enumerate(by_server(self._deployment.certificates).items()):
            head = listen(tls_port, options) if number else first
            head += (f'server_name "{name}"' for name in names)
            for chain, key, *_ in certificates:
                head += (f"ssl_certificate {file_name(chain)}", f"ssl_certificate_key {file_name(key)}")
            yield head

    def _fill(self, template: str, **values: object) -> str:
        text = files(__package__).joinpath(template).read_text()
        return _Template(text).substitute(values, mark=self._mark, health_path=HEALTH_PATH)


def _origin_of(network: Network, domain: Domain, deployment: Deployment) -> tuple[Endpoint, ...]:
    hosts = [str(address) for address in domain.origin_addresses] or [
        domain.origin_host or deployment.origin or ""
    ]
    cache_addresses = {address for cache in network.caches.values() for address in cache.addresses}
    client_ports = (deployment.port, deployment.tls_port if deployment.certificates else None)
    for host in hosts:
        if not host:
            raise SteeringError(
                f"domains.{domain.name}: has no origin to fetch from; give it one, or use --origin"
            )
        address = as_address(host)
        if address is None and network.topology.steered_domain(host):
            raise SteeringError(
                f"domains.{domain.name}: its origin {host} is itself steered or an alias, so caches would"
                " fetch from each other in a loop; use a name or address that leads straight to the origin"
            )
        if address in cache_addresses and deployment.origin_port in client_ports:
            raise SteeringError(
                f"domains.{domain.name}: its origin {host} is a cache's address, so the cache would fetch"
                " from itself; if the origin is on another port there, use --origin-port"
            )
    return tuple(Endpoint(host, deployment.origin_port) for host in hosts)


def _verified(authorities: Path | None, name: str | None) -> list[str]:
    """The directives for verified TLS to an upstream. Without `authorities` there are none."""
    if not authorities:
        return []
    return [
        "proxy_ssl_protocols TLSv1.2 TLSv1.3",
        "proxy_ssl_server_name on",
        f"proxy_ssl_name {name.removesuffix('.') if name else '$host'}",
        "proxy_ssl_verify on",
        "proxy_ssl_verify_depth 5",
        f"proxy_ssl_trusted_certificate {file_name(authorities)}",
        # nginx would resume one host's session for another, and then find the wrong certificate in it.
        "proxy_ssl_session_reuse off",
    ]


def _entries(pairs: Iterable[tuple[str, object]]) -> str:
    return _statements((f'{key} "{value}"' for key, value in pairs), 2)


def _statements(lines: Iterable[str], depth: int) -> str:
    return indent("\n".join(f"{line};" for line in lines), "    " * depth)
