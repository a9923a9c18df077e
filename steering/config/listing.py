"""A config as a flat list of keys and values, by which two are compared. No value holds a secret."""

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from steering.config.errors import escaped
from steering.model.plan_record import Change

Listing = Mapping[str, str]
"""By key, as in `caches.fra-1.capacity`: the value as written, with a summary of any file that it names."""

SECRET = "(secret)"
"""In a listing a digest follows it, so that a reload can tell that it has changed. `shown` drops that."""
SECRET_KEYS = (
    "api.token", "dns.cookie_secret", "dns.acme.secret",
    "redis.url", "redis.password", "redis.sentinel_password",
    "reports.prometheus.url", "reports.prometheus.token", "reports.prometheus.headers",
)  # fmt: skip
OWN_KEYS = (
    "api", "log", "redis", "state_dir", "reports",
    "dns.listen", "dns.metrics_listen", "dns.workers", "dns.compiled", "dns.nsid", "dns.dnstap",
)  # fmt: skip
"""Those in which machines may rightly differ."""
MOST_CHARACTERS = 120
MOST_CHANGES = 20
_NAMED = ("zones", "domains", "sites", "caches", "groups")


def list_config(written: Mapping[str, Any]) -> dict[str, str]:
    return dict(_flattened(written))


def with_files(listing: Listing, files: Mapping[str, str]) -> dict[str, str]:
    """`files` has a summary of the file under each key that names one."""
    return {**listing} | {
        key: f"{listing.get(key, '')} ({summary})".strip() for key, summary in files.items()
    }


def _flattened(written: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for name, value in written.items():
        key = escaped(f"{above}{name}")
        if isinstance(value, Mapping) and value and key not in SECRET_KEYS:
            yield from _flattened(value, f"{key}.")
        elif value is not None or above.removesuffix(".") in _NAMED:
            text = _text(value)
            if key in SECRET_KEYS or key == "redis":
                yield key, SECRET + _digest(text)
            else:
                yield (
                    key,
                    text if len(text) <= MOST_CHARACTERS else f"{text[:80]}... (checksum {_digest(text)})",
                )


def _text(value: Any) -> str:
    if isinstance(value, list):
        return (
            _text(value[0])
            if len(value) == 1 and isinstance(value[0], str)
            else f"[{', '.join(map(_text, value))}]"
        )
    if isinstance(value, Mapping) or value is None:
        return "{" + ", ".join(f"{_text(key)}: {_text(own)}" for key, own in (value or {}).items()) + "}"
    return escaped(str(value))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def file_summary(path: Path) -> str:
    size = checksum = 0
    with suppress(OSError), path.open("rb") as file:  # Its reader has already said what is wrong.
        for block in iter(partial(file.read, 1 << 20), b""):
            size, checksum = size + len(block), zlib.crc32(block, checksum)
    return f"{size:,} bytes, checksum {checksum:08x}"


def shown(listing: Listing) -> dict[str, str]:
    return {key: SECRET if value.startswith(SECRET) else value for key, value in listing.items()}


def is_under(key: str, keys: tuple[str, ...]) -> bool:
    return f"{key}.".startswith(tuple(f"{own}." for own in keys))


def fingerprint(listing: Listing) -> str:
    """Alike on all machines that have the same config, whatever their secrets and their `OWN_KEYS`."""
    shared = sorted(item for item in listing.items() if not is_under(item[0], OWN_KEYS + SECRET_KEYS))
    return _digest(json.dumps(shared))


def differences(
    old: Listing, new: Listing, most: int | None = MOST_CHANGES
) -> tuple[list[Change], str | None]:
    """The first changes; and any others in a sum, such as "140 more: 120 in caches, 20 in groups"."""
    before, after = shown(old), shown(new)
    found = [
        Change(key, before.get(key), after.get(key)) for key in {**new, **old} if old.get(key) != new.get(key)
    ]
    if most is None or len(found) <= most:
        return found, None
    # Settings are few and weigh most, so they are listed before the entries of caches, groups and the like.
    found.sort(key=lambda change: is_under(change.key, _NAMED))
    sections = Counter(change.key.partition(".")[0] for change in found[most:])
    counts = ", ".join(f"{count:,} in {name}" for name, count in sections.most_common())
    return found[:most], f"{len(found) - most:,} more: {counts}"
