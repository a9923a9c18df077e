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
from steering.edge.nginx import headers, origins
from steering.edge.nginx.catalog_config import digest
from steering.edge.nginx.certificates import by_server
from steering.edge.nginx.deployment import Deployment, as_address
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.purge_marks import lane_shares
from steering.edge.nginx.surroundings import Surroundings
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
_FRESH_CERTIFICATES = """\
# A reload would keep the old certificate if its file was written again within one second.
ssl_object_cache_inheritable off;
"""
_INNER_SERVER = """\
# The entrances have set the limits already, and wait for the slowest clients.
large_client_header_buffers 4 64k;
client_max_body_size 0;
send_timeout 1h;
gzip off;"""
_DEFAULTS = {"client_max_body_size": "0", "underscores_in_headers": "on", "ignore_invalid_headers": "off"}
"""What an origin may take, the cache takes too. Each is left out if the operator has set it in `http.d`."""
_UNPOOLED = ["keepalive 1", "keepalive_requests 1"]
"""From 1.29.7 on, nginx keeps connections unless it is told not to, and 1.22 refuses `keepalive 0`."""
_FIRST_TRY = [
    "proxy_next_upstream error timeout http_500 http_502 http_503 http_504",
    "proxy_next_upstream_tries 3",
    "error_page 502 504 = /.steering/origin",
]


class _Template(Template):
    delimiter = "@"


class CacheConfig:
    def __init__(
        self,
        network: Network,
        cache: Cache,
        settings: CooperationSettings,
        deployment: Deployment,
        surroundings: Surroundings | None = None,
    ) -> None:
        self._surroundings = surroundings or Surroundings()
        self._cache, self._settings, self._deployment = cache, settings, deployment
        self._mark = f"steering-{digest(cache.name)}"
        self._peer_tls_port = settings.tls_port if deployment.peer_ca else None
        self._check_ports()
        self._domains = {name: domain for name, domain in network.domains.items() if cache.serves(name)}
        self._slices = {name: domain.slice for name, domain in self._domains.items() if domain.slice}
        if self._slices and not self._surroundings.can_slice:
            raise SteeringError(
                f"domains.{min(self._slices)}.slice: this machine's nginx was built without its slice module;"
                " install one that has it, such as Debian's or nginx.org's, or do without slices"
            )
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
            can_purge=True,
        )

    def render(self) -> str:
        deployment, hosts = self._deployment, self._hosts.items()
        upstream_of, upstreams = self._upstreams()
        certified = (name for certificate in deployment.certificates for name in certificate.names)
        defaults = (
            f"{key} {to}" for key, to in _DEFAULTS.items() if not self._surroundings.has("http.d", key)
        )
        servers = self._entrance_maps(), *self._entrances(), *self._inner_servers()
        return self._fill(
            "template.conf",
            cache=json.dumps(self._cache.name),
            user=f"user {deployment.user};\n" if deployment.user else "",
            newer=_FRESH_CERTIFICATES if self._surroundings.version >= (1, 27, 4) else "",
            defaults=_statements(defaults, 1),
            tls=indent(_TLS, "    ") if deployment.certificates else "",
            domains=_entries((host_key(host), domain.name if domain else "") for host, domain in hosts),
            origins=_entries((host_key(host), upstream_of.get(host, "")) for host in self._hosts),
            upstreams=indent("".join(f"\n{text}\n" for text in upstreams), "    "),
            unpooled=_statements(_UNPOOLED, 2),
            certified=_entries((host_key(name), "https") for name in dict.fromkeys(certified)),
            servers=indent("\n".join(servers), "    "),
        )

    def _entrance_maps(self) -> str:
        listed = {name: domain.uncached for name, domain in self._domains.items() if domain.uncached}
        numbers = {prefixes: n for n, prefixes in enumerate(dict.fromkeys(listed.values()), 1)}
        patterns = (rf'"~^{n} (?:\S* )?{path_pattern(p)}"' for group, n in numbers.items() for p in group)
        return self._fill(
            "entrance_maps.conf",
            prefix_lists=_entries(((host_key(name), numbers[group]) for name, group in listed.items()), 1),
            prefix_tests=_entries(((host_key(name), "$steering_has_prefix") for name in listed), 1),
            prefixes=_entries(((pattern, 1) for pattern in patterns), 1),
            slice_sizes=_entries(((host_key(name), size) for name, size in self._slices.items()), 1),
            own_headers="|server.d" * self._surroundings.sets_request_headers,
            usual_encodings=headers.USUAL_ENCODINGS,
            conditions="".join(f"{line}\n" for line in headers.entrance_condition_maps()),
            scheme_in_the_clear="https" if self._settings.trusted_network else "",
        )

    def _inner_servers(self) -> Iterator[str]:
        deployment, trusted = self._deployment, self._settings.trusted_network
        shared = {
            # If an entrance listens on 0.0.0.0, the inner servers share its socket, and cannot set options.
            "inner_options": "" if IPv4Address(0) in deployment.bind else " backlog=4096 sndbuf=256k",
            "inner": indent(_INNER_SERVER, "    "),
        }
        yield self._fill(
            "store.conf",
            conditions="".join(f"{line}\n" for line in headers.store_condition_maps()),
            lanes=_statements(lane_shares(), 1),
            **shared,
        )
        to_origin = [
            "internal",
            "proxy_connect_timeout 2s",
            "proxy_next_upstream_timeout 40s",
            f"proxy_pass {'https' if deployment.origin_ca else 'http'}://$steering_origin$request_uri",
        ]
        yield self._fill(
            "fetcher.conf",
            peer_url_for_https="http://$steering_upstream" if trusted else "https://${steering_upstream}_tls",
            origin_tls=_statements(_verified(deployment.origin_ca, deployment.origin_name), 1),
            peer_tls=_statements(_verified(deployment.peer_ca, None), 2),
            first_try=_statements(_FIRST_TRY, 2),
            to_origin=_statements(to_origin, 2),
            peer_timeout_ms=max(1, round(self._settings.peer_timeout * 1000)),
            **shared,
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
            statements = ["hash $steering_origin_key", *servers, *(["keepalive 32"] if pool else _UNPOOLED)]
            texts.append("\n".join(block(f"upstream {name}", statements)))
        return upstream_of, texts

    def _entrances(self) -> Iterator[str]:
        deployment = self._deployment

        def part(template: str, depth: int = 1, **values: object) -> str:
            return indent(self._fill(template, **values).rstrip(), "    " * depth)

        sliced = (
            self._fill("sliced.conf", size=size, look_up=part("look_up.conf"))
            for size in sorted(set(self._slices.values()))
        )
        dropped = _statements(headers.dropped_headers(), 0)
        parts = {
            "entrance": part("entrance.conf", as_sent=part("as_sent.conf"), dropped_headers=dropped),
            "look_up": part("look_up.conf", 2),
            "client_conditions": _statements(headers.client_conditions(), 1),
            "sliced": indent("".join(sliced), "    "),
        }
        tls_port = deployment.tls_port if deployment.certificates else None
        has_directive = self._surroundings.version >= (1, 25, 1)
        for listen in self._listeners(deployment.port, tls_port, "ssl" if has_directive else "ssl http2"):
            listen += ["http2 on"] * bool(tls_port and has_directive)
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
        common = {
            "mark": self._mark,
            "health_path": HEALTH_PATH,
            "store": self._store,
            "fetcher": self._fetcher,
        }
        # An nginx without the slice module does not know its variable.
        slice_range = "$slice_range" if self._slices else "$steering_nothing"
        return _Template(text).substitute(values, slice_range=slice_range, **common)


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


def _entries(pairs: Iterable[tuple[str, object]], depth: int = 2) -> str:
    return _statements((f'{key} "{value}"' for key, value in pairs), depth)


def _statements(lines: Iterable[str], depth: int) -> str:
    return indent("\n".join(f"{line};" for line in lines), "    " * depth)
