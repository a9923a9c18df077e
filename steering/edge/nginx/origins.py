"""Origins as nginx's upstreams.

nginx looks a host name up only when it loads its config. So each named origin has its servers in a file of
their own, where the agent keeps the name's latest addresses.
"""

import socket
from collections.abc import Iterable, Sequence

from steering.config.sections.values import Endpoint
from steering.edge.nginx.catalog_config import digest
from steering.edge.nginx.deployment import as_address
from steering.model.errors import SteeringError


def servers(endpoints: Sequence[Endpoint]) -> list[str]:
    """The `server` directives for an origin.

    nginx skips an address that keeps failing for a while. Each is also listed with a tiny weight, and is
    then never skipped, so that one URL that breaks the origin cannot take every address out. A `backup`
    would be plainer, but is not allowed beside `hash`.
    """
    if len(endpoints) == 1 and as_address(endpoints[0].host):
        return [f"server {endpoints[0]}"]
    return [
        *(f"server {endpoint} weight=10000 max_fails=3 fail_timeout=10s" for endpoint in endpoints),
        *(f"server {endpoint} max_fails=0" for endpoint in endpoints),
    ]


def servers_file(origin: Endpoint) -> str:
    return f"origins/{digest(str(origin))}.conf"


def render_servers(origin: Endpoint, hosts: Iterable[str]) -> str:
    statements = servers([Endpoint(host, origin.port) for host in hosts])
    return f"# {origin}. Written by `steering edge`.\n" + "".join(f"{line};\n" for line in statements)


def look_up(origin: Endpoint) -> list[str]:
    """Its addresses, as nginx would find them, in a fixed order."""
    try:
        found = socket.getaddrinfo(*origin, type=socket.SOCK_STREAM, flags=socket.AI_ADDRCONFIG)
    except (OSError, UnicodeError) as error:
        raise SteeringError(f"cannot look up the origin {origin.host}: {error}") from None
    return sorted({str(address[0]).partition("%")[0] for *_, address in found})
