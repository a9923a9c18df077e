"""A zone's static records, as checked data in wire form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

Labels = tuple[bytes, ...]
"""A name's labels in lower case, leftmost first, without the root."""


class RecordSet(NamedTuple):
    ttl: int
    rdatas: tuple[bytes, ...]
    """Each record's data in wire form, with any names in it uncompressed."""


@dataclass(frozen=True)
class ZoneKey:
    """A key that signs all of a zone."""

    dnskey: bytes
    ds: bytes
    """Like `dnskey`, the record's data in wire form."""
    private: bytes = field(repr=False)
    """In PEM form."""

    @property
    def tag(self) -> bytes:
        return self.ds[:2]

    @property
    def algorithm(self) -> int:
        return self.ds[2]


@dataclass(frozen=True)
class Zone:
    apex: Labels
    records: Mapping[Labels, Mapping[int, RecordSet]]
    """By owner and type number, class IN. The apex has SOA and NS. Steered names are not here."""
