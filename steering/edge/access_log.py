"""The access log's two forms: fields between tabs, and JSON lines."""

import re
import socket
from functools import lru_cache

from pydantic_core import from_json

FIELDS = ("client", "host", "method", "status", "bytes", "cache", "kind", "size", "path")
"""Every line has these. One more may follow: `rtt_us`, the connection's round trip in microseconds."""

_HOST = re.compile(rb"([a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*)\.?(?::\d*)?")
_MAX_HOST_BYTES = 253
_MAPPED = bytes(10) + b"\xff\xff"


def json_fields(line: bytes) -> list[bytes]:
    """A JSON line's fields, as the other form has them; none if it is garbled."""
    try:
        record = from_json(line.decode(errors="replace"), cache_strings="keys")
        return [
            str(record["client"]).encode(),
            str(record["host"]).encode(),
            str(record.get("method", "GET")).encode(),
            str(record["status"]).encode(),
            str(record["bytes"]).encode(),
            str(record["cache"]).encode(),
            str(record.get("kind", "client")).encode(),
            str(record.get("size", "-")).encode(),
            str(record["path"]).encode(),
            str(record.get("rtt_us", "-")).encode(),
        ]
    except (ValueError, KeyError):
        return []


def missing_keys(line: bytes) -> list[str]:
    """The keys that a JSON line must have, and lacks."""
    try:
        record = from_json(line.decode(errors="replace"))
    except ValueError:
        return []
    needed = (key for key in FIELDS if key not in ("method", "kind", "size"))
    return [key for key in needed if key not in record] if isinstance(record, dict) else []


def whole_size(field: bytes, status: bytes) -> bytes:
    """The whole object's size, from a field of the form "CONTENT-LENGTH CONTENT-RANGE".

    In a 206 the length is that of the part, so the size comes from after the range's slash.
    """
    return field.rpartition(b"/")[2] if status == b"206" else field.partition(b" ")[0]


def host_name(field: bytes) -> str:
    """A Host header in lower case, without its port; empty if it is not a name."""
    return _host_name(field) if len(field) <= _MAX_HOST_BYTES else ""


@lru_cache(maxsize=4096)
def _host_name(field: bytes) -> str:
    match = _HOST.fullmatch(field.lower())
    return match[1].decode() if match else ""


def client_prefix(field: bytes) -> bytes:
    """The first 24 bits of an IPv4 address, or 48 of an IPv6 one; empty if it is neither."""
    try:
        if b":" not in field:
            return socket.inet_pton(socket.AF_INET, field.decode())[:3]
        packed = socket.inet_pton(socket.AF_INET6, field.decode())
    except (OSError, ValueError):
        return b""
    return packed[12:15] if packed.startswith(_MAPPED) else packed[:6]


def network_text(prefix: bytes) -> str:
    if len(prefix) == 3:
        return socket.inet_ntop(socket.AF_INET, prefix + bytes(1)) + "/24"
    return socket.inet_ntop(socket.AF_INET6, prefix + bytes(10)) + "/48"


def is_hit(field: bytes) -> bool:
    """Whether a cache status is a hit, as nginx, Varnish (hit) or Traffic Server (TCP_HIT) writes it."""
    word = field.upper()
    return word.endswith(b"HIT") or word in (b"STALE", b"UPDATING", b"REVALIDATED")
