"""From a URL as an operator writes it to the form that caches match."""

import re
from collections.abc import Iterator, Sequence

from steering.config.errors import escaped, shown, some
from steering.config.names import host_name
from steering.model.purges import MAX_URL_BYTES, canonical
from steering.model.topology import Topology

_URL = re.compile(r"(?:https?://)?(?P<host>[^/?#:@]+)(?::\d{1,5})?(?P<rest>[/?#].*)?", re.IGNORECASE)


def read_url(text: str, is_prefix: bool, topology: Topology) -> str:
    """The scheme and the port make no difference. Raises a ValueError that says what is wrong."""
    if re.search(r"[\0-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError(
            f"{escaped(shown(text))} holds a control character, or is not UTF-8; write that as %XX"
        )
    if not (parts := _URL.fullmatch(text)):
        raise ValueError(f"must be a URL such as https://video.cdn.example.com/a.mp4, got {shown(text)}")
    try:
        host, rest = host_name(parts["host"]), parts["rest"] or ""
    except ValueError as error:
        raise ValueError(f"{shown(parts['host'])} {error}") from None
    if topology.steered_domain(host) is None:
        raise ValueError(f"{host} is neither a steered name nor an alias")
    if is_prefix and "#" in rest:
        raise ValueError(f"a prefix cannot hold a #, got {shown(text)}; in a path, write it as %23")
    path = canonical(f"/{rest.removeprefix('/')}".encode())
    if len(path) > MAX_URL_BYTES:
        raise ValueError(f"its path must be at most {MAX_URL_BYTES:,} bytes long")
    return host + path.decode()


def doubts(urls: Sequence[str], topology: Topology) -> Iterator[str]:
    """Where a purge may take less than its author means it to."""
    if starred := [url for url in urls if url.endswith("*")]:
        yield f"the * in {shown(starred[0])} stands only for itself; for a prefix, drop it and use --prefix"
    hosts = {url.partition("/")[0] for url in urls}
    domains = set(map(topology.steered_domain, hosts))
    if others := [
        host for host, domain in topology.aliases.items() if domain in domains and host not in hosts
    ]:
        yield f"each host has its own copies, and those of {some(others)} are not purged"
