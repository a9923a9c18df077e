"""ACME's dns-01 challenges (RFC 8555 §8.4): short-lived TXT records that prove control of a name."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from steering.model.dns_names import Name
from steering.model.namespace import Namespace
from steering.model.zone_table import NOT_STEERED, Node, RecordSet

LABEL = b"\x0f_acme-challenge"
LIFE_S = 3600
TTL = 1
MAX_VALUES = 1000
MAX_PER_NAME = 20
MAX_VALUE_SIZE = 256
"""Bytes of TXT data: one string of 255, and its length. A real challenge has 43 characters."""

_CNAME, _TXT = 5, 16

Challenges = Mapping[Name, Sequence[bytes]]
"""Each name's TXT data, in wire form."""


class Edit(NamedTuple):
    action: Literal["add", "remove", "clear"]
    name: Name
    value: bytes = b""


def can_hold_challenge(namespace: Namespace, name: Name) -> bool:
    """Whether it is an `_acme-challenge` name at which our zones could answer with a TXT record.

    They cannot if it is delegated, below a DNAME, a CNAME, or itself a steered domain.
    """
    apex = namespace.apex(name)
    if apex is None or not name.startswith(LABEL):
        return False
    match = namespace.find(apex, name)
    taken = match.owner == name and (_CNAME in match.node.records or match.node.domain != NOT_STEERED)
    return match.kind in ("found", "missing") and not taken


def add_challenges(namespace: Namespace, challenges: Challenges) -> None:
    """Add the challenges' TXT records to the namespace, in place.

    In the zone, `_acme-challenge.a.example` would make `a.example` exist, and so hide it and the names below
    it from `*.example` (RFC 4592). So below a wildcard, a challenge is kept apart from the zone's names.
    """
    for name, values in challenges.items():
        if not (apex := namespace.apex(name)) or not can_hold_challenge(namespace, name):
            continue
        zone, match = namespace.zones[apex], namespace.find(apex, name)
        records = zone.at(name).records
        static = records[_TXT].rdatas if _TXT in records else ()
        node = Node({**records, _TXT: RecordSet(TTL, tuple(dict.fromkeys([*static, *values])))})
        if match.kind == "found" and match.owner != name:
            zone.apart[name] = node
        else:
            zone.put(name, node)
