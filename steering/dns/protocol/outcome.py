"""An outcome is the result of looking a question up: a response code and records, not yet in wire form.

It is the same for every client. Where steered records belong, it has only a placeholder, `Steered`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from steering.dns.protocol import wire
from steering.model.dns_names import ROOT, Name
from steering.model.namespace import Match
from steering.model.zone import ZoneKey
from steering.model.zone_table import Node


class Unsigned(NamedTuple):
    """A record set, and the key to sign it with."""

    apex: Name
    owner: Name
    type: int
    ttl: int
    datas: tuple[bytes, ...]
    """Each record's data. Empty if the set is the reply's steered records, which are picked later."""
    key: ZoneKey


class Record(NamedTuple):
    owner: Name
    type: int
    ttl: int
    data: bytes
    signs: Unsigned | None = None
    """Set only in an RRSIG placeholder, whose times and signature are still zero: what it must sign."""


class Steered(NamedTuple):
    """A placeholder for the records that depend on the client's group. `domain` is the domain's number."""

    owner: Name
    domain: int
    type: int


@dataclass
class Outcome:
    rcode: int = wire.NOERROR
    authoritative: bool = False
    apex: Name = ROOT
    answer: list[Record] = field(default_factory=list)
    steered: Steered | None = None
    authority: list[Record] = field(default_factory=list)
    glue: list[Record] = field(default_factory=list)
    """Addresses without which a referral cannot be followed (RFC 9471)."""
    extras: list[Record] = field(default_factory=list)
    """Optional addresses for the additional section. They save the client a query, if they fit."""
    otherwise: "Outcome | None" = None
    """With `steered`: the empty answer, for a flow that has no records of the type asked for.

    The fleet decides that, query by query, so that an outcome depends on the zones alone.
    """
    trail: list[tuple[Name, Match]] = field(default_factory=list)
    """Each name that was looked up, and where its search ended."""


def records_of(owner: Name, type_: int, node: Node) -> list[Record]:
    ttl, datas = node.records[type_]
    return [Record(owner, type_, ttl, data) for data in datas]


def denial_ttl(apex: Node) -> int:
    """How long a negative answer may be cached (RFC 2308 §3, RFC 9077)."""
    ttl, (data, *_) = apex.records[wire.SOA]
    return min(ttl, int.from_bytes(data[-4:]))
