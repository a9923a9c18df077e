"""ACME's dns-01 challenges (RFC 8555 §8.4): short-lived TXT records that prove control of a name."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from steering.model.dns_names import WILDCARD, Name, lineage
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

    Adding `_acme-challenge.a.example` also makes `a.example` exist, and so `*.example` no longer matches it
    or the names below it (RFC 4592). To keep their answers, each new ancestor gets the wildcard's records,
    and a copy of the wildcard below it.
    """
    for name, values in challenges.items():
        if not (apex := namespace.apex(name)) or not can_hold_challenge(namespace, name):
            continue
        zone, match = namespace.zones[apex], namespace.find(apex, name)
        for above in [above for above in lineage(name) if len(above) > len(apex) and not zone.get(above)][1:]:
            if match.kind == "found":
                zone.put(above, match.node)
                zone.put(WILDCARD + above, match.node)
        records = zone.at(name).records
        static = records[_TXT].rdatas if _TXT in records else ()
        zone.put(name, Node({**records, _TXT: RecordSet(TTL, tuple(dict.fromkeys([*static, *values])))}))
