"""Purges: orders to every cache to forget some URLs. They form one log, which each agent follows in order."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

KEPT_S = 7 * 86_400
MAX_KEPT_BYTES = 16 << 20
"""Beyond this, the oldest purges leave the log before their time."""
MAX_URLS, MAX_URL_BYTES = 1000, 16_384
MAX_A_MINUTE, MAX_URLS_A_MINUTE = 600, 10_000
LONGEST_POLL_S = 25

_NOT_CANONICAL = re.compile(rb"[^!-~]|%[0-9a-fA-F]{2}")


class Purge(NamedTuple):
    id: int
    """Microseconds on the store's clock, but always above `previous`."""
    previous: int
    """The id of the purge before it, or 0. An agent tells by this whether it has missed one."""
    urls: tuple[str, ...]
    """Each is a host name and a path, in `canonical` form."""
    prefix: bool
    by: str

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        urls = tuple(map(str, fields["urls"]))
        return cls(int(fields["id"]), int(fields["previous"]), urls, bool(fields["prefix"]), fields["by"])

    @property
    def size(self) -> int:
        return 200 + sum(map(len, self.urls))


class Progress(NamedTuple):
    """What one agent last said."""

    at: float
    done: int
    """The id of the last purge that it has carried out."""
    trouble: str
    """Why it gets no further; or empty."""


def canonical(url: bytes) -> bytes:
    """One spelling for those that are sure to mean the same (RFC 3986 section 6.2.2.1, RFC 3987 section 3.1).

    That has no fragment, escapes in upper case, and an escape for each space or byte beyond ASCII.
    """
    return _NOT_CANONICAL.sub(
        lambda found: found[0].upper() if found[0][1:] else b"%%%02X" % found[0][0], url.partition(b"#")[0]
    )
