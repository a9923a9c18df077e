"""ACME's dns-01 challenges (RFC 8555 §8.4): short-lived TXT records that prove control of a name."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from steering.model.dns_names import FIRST_CHILD, Name, lineage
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
_MAX_LABEL = 63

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
    node = namespace.zones[apex].at(name)
    is_taken = _CNAME in node.records or node.domain != NOT_STEERED
    return namespace.find(apex, name).kind in ("found", "missing") and not is_taken


def add_challenges(namespace: Namespace, challenges: Challenges) -> None:
    """Add the challenges' TXT records to the namespace, in place.

    `_acme-challenge.a.example` makes `a.example` exist, which hides it and the names below it from
    `*.example` (RFC 4592). So `a.example` gets the wildcard's records, and a stand-in for all below it.

    A new wildcard would not do. Resolvers may still hold an NSEC record that denies it, and would conclude
    that the hosts do not exist (RFC 8198). A stand-in's answers need no NSEC record that spans any names.
    """
    for name, values in challenges.items():
        if not (apex := namespace.apex(name)) or not can_hold_challenge(namespace, name):
            continue
        zone, match = namespace.zones[apex], namespace.find(apex, name)
        records = zone.at(name).records
        static = records[_TXT].rdatas if _TXT in records else ()
        node = Node({**records, _TXT: RecordSet(TTL, tuple(dict.fromkeys([*static, *values])))})
        new = [above for above in lineage(name) if len(above) > len(apex) and not zone.get(above)]
        if match.kind == "found" and match.owner != name and len(new) > 1:
            for own in (new[-1], FIRST_CHILD + new[-1], _next_sibling(new[-1])):
                zone.put(own, zone.get(own) or match.node)
        if zone.has_stand_in(name):
            zone.below_stand_ins[name] = node
        else:
            zone.put(name, node)


def _next_sibling(name: Name) -> Name:
    """The first name that sorts after all below this one. The NSEC chain goes on from there."""
    size = name[0]
    return bytes([size + 1]) + name[1 : size + 1] + b"\0" + name[size + 1 :] if size < _MAX_LABEL else name
