"""The directives for request headers that are too many, and too alike, to be written out in a template."""

from collections.abc import Iterator
from itertools import product

from steering.edge.nginx.syntax import block

USUAL_ENCODINGS = "gzip, deflate, br, zstd"

_DROPPED = (
    *("Forwarded", "X-Original-URL", "X-Rewrite-URL", "X-Steering-Purged"),
    *(f"X-Forwarded-{part}" for part in ("Host", "Port", "Scheme", "Ssl", "Prefix")),
)
_OURS = (
    *("X-Forwarded-For", "X-Forwarded-Proto", "X-Steering-From", "X-Steering-Slice"),
    *("Accept-Encoding", "Content-Length", "Transfer-Encoding"),
)
_CONDITIONS = {
    "If-None-Match": "$upstream_cache_etag",
    "If-Modified-Since": "$upstream_cache_last_modified",
    "If-Match": '""',
    "If-Unmodified-Since": '""',
}
"""Each with what the store sends in its place, to revalidate a copy."""


def dropped_headers() -> Iterator[str]:
    for name in (*_DROPPED, *_OURS):
        parts = name.split("-")
        for joints in product("-_", repeat=len(parts) - 1):
            spelling = "".join(map(str.__add__, parts, (*joints, "")))
            if spelling not in _OURS:
                yield f'proxy_set_header {spelling} ""'


def client_conditions() -> Iterator[str]:
    return (f"proxy_set_header {name} $steering_{_variable(name)}" for name in _CONDITIONS)


def entrance_condition_maps() -> Iterator[str]:
    for own in map(_variable, _CONDITIONS):
        yield from block(f"map $request_length $steering_{own}", ["volatile", '0 ""', f"default $http_{own}"])


def store_condition_maps() -> Iterator[str]:
    for name, validator in _CONDITIONS.items():
        entries = [
            "volatile",
            f"EXPIRED {validator}",
            f"UPDATING {validator}",
            f"default $http_{_variable(name)}",
        ]
        yield from block(f"map $upstream_cache_status $steering_store_{_variable(name)}", entries)


def _variable(name: str) -> str:
    return name.lower().replace("-", "_")
