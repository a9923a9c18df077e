"""Writes an outcome's records in wire form, with dnslib, so that they can be reused for other questions.

Compressed names point at offsets in the message, and those depend on the length of the question. So the
records are written as if the question were the zone's apex, and their names point only to that apex, to the
start of the question, or to one another. For a question that is n bytes longer, it is then enough to add n to
each pointer, except those to the start of the question.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import dnslib

from steering.dns.protocol import wire
from steering.dns.protocol.outcome import Outcome, Record, Unsigned
from steering.model.dns_names import MAX_NAME_SIZE, ROOT, Name, join_labels, parent, split_labels

TO_QUESTION = b"\xc0\x0c"
"""A compression pointer to the question's name."""

_POINTER = 0xC000
_FARTHEST = 0x3FFF - MAX_NAME_SIZE
"""The last offset that may be pointed to. A pointer has 14 bits, and must still fit after the shift."""
_MOST_HOPS = 8
"""Readers limit the pointers that they follow in one name: Go's to 10."""
_ASKED = ROOT
"""As an owner, it stands for the question's name. No zone of ours holds the root."""


class Sections(NamedTuple):
    """The answer, authority and additional sections, as they would follow a question for the apex."""

    data: bytes
    pointers: Sequence[int]
    """The offsets in `data` of the compression pointers that shift with the question's length."""
    ends: Sequence[tuple[int, int]]
    """The sizes to which `data` may be cut, shortest first, each with its number of additional records."""
    signatures: Sequence[tuple[int, Unsigned]]
    """Where the data of each RRSIG starts, and what it signs."""
    steered_at: int
    """The offset at which steered records are inserted. No pointer leads past it, so the rest can move."""
    steered_owner: int
    """A pointer to the steered records' owner, to be shifted too. 0 if the owner is the question's name."""

    def moved(self, shift: int) -> bytearray:
        """`data` with its pointers adjusted for a question that is `shift` bytes longer than the apex."""
        data = bytearray(self.data)
        for at in self.pointers:
            data[at : at + 2] = (int.from_bytes(data[at : at + 2]) + shift).to_bytes(2)
        return data


class _Buffer(dnslib.DNSBuffer):  # type: ignore[misc]
    """Compresses names, ignoring case, and records where it puts pointers. dnslib's own does neither."""

    def __init__(self) -> None:
        super().__init__(bytes(wire.HEADER_SIZE))
        self.offset = wire.HEADER_SIZE
        self.places: dict[Name, int] = {}
        self.pointers: list[int] = []
        self.farthest = _FARTHEST
        self._hops: dict[Name, int] = {}
        """For each name in `places`, how many more pointers a reader must follow to finish reading it."""

    def encode_name(self, label: dnslib.DNSLabel) -> None:
        name = join_labels(label.label)
        if name == _ASKED:
            self.append(TO_QUESTION)
            return
        written = {}
        while name != ROOT and self._hops.get(name.lower(), _MOST_HOPS) >= _MOST_HOPS:
            if self.offset <= self.farthest:
                written[name.lower()] = self.offset
            self.append(name[: name[0] + 1])
            name = parent(name)
        if name == ROOT:
            self.append(ROOT)
        else:
            self.pointers.append(self.offset)
            self.pack("!H", _POINTER | self.places[name.lower()])
        self.places |= written
        self._hops |= dict.fromkeys(written, self._hops.get(name.lower(), -1) + 1)


def pack_record(type_: int, ttl: int, data: dnslib.RD) -> bytes:
    """A record that is owned by the question's name."""
    buffer = dnslib.DNSBuffer()
    dnslib.RR(None, type_, wire.IN, ttl, data).pack(buffer)
    return TO_QUESTION + bytes(buffer.data[len(ROOT) :])


def pack_sections(outcome: Outcome, asked: Name) -> Sections:
    """`asked` is the question's name, in lower case."""
    answer = (Record(_ASKED, *record[1:]) if record.owner == asked else record for record in outcome.answer)
    needed = (*answer, *outcome.authority, *outcome.glue)
    target = outcome.steered and (outcome.steered.owner if outcome.steered.owner != asked else _ASKED)
    before = sum(not record.signs or bool(record.signs.datas) for record in outcome.answer)
    return _pack(outcome.apex, needed, len(outcome.glue), tuple(outcome.extras), target, before)


# dnslib takes longer over one record than all the rest of a reply takes.
@lru_cache(maxsize=2048)
def _pack(
    apex: Name,
    needed: Sequence[Record],
    glue: int,
    extras: Sequence[Record],
    target: Name | None,
    before: int,
) -> Sections:
    """`needed` are the records that cannot be left out, of which the last `glue` are additional.

    `target` owns the steered records, if there are any. They are inserted at `needed[before]`.
    """
    buffer = _Buffer()
    buffer.encode_name(dnslib.DNSLabel(split_labels(apex)))
    buffer.append(bytes(wire.QUESTION_TAIL_SIZE))
    start = buffer.offset

    signatures: list[tuple[int, Unsigned]] = []

    def write(records: Sequence[Record]) -> int:
        for owner, type_, ttl, data, signs in records:
            dnslib.RR(split_labels(owner), type_, wire.IN, ttl, _compressible(type_, data)).pack(buffer)
            if signs:
                signatures.append((buffer.offset - start - len(data), signs))
        return int(buffer.offset - start)

    steered_at = write(needed[:before])
    if target:
        buffer.farthest = 0
    ends = [(write(needed[before:]), glue)]
    for _, group in groupby(extras, key=attrgetter("owner", "type")):
        record_set = list(group)
        ends.append((write(record_set), ends[-1][1] + len(record_set)))
    pointers = [at - start for at in buffer.pointers]
    owner = _POINTER | buffer.places[target] if target and target != _ASKED else 0
    return Sections(bytes(buffer.data[start:]), pointers, ends, signatures, steered_at, owner)


def _compressible(type_: int, data: bytes) -> dnslib.RD:
    """Record data, with its names set apart in the types where they may be compressed (RFC 3597 §4)."""
    if type_ in (wire.NS, wire.CNAME, wire.PTR) and data != ROOT:
        return dnslib.CNAME(split_labels(data))
    if type_ == wire.MX and data[2:] != ROOT:
        return dnslib.MX(split_labels(data[2:]), int.from_bytes(data[:2]))
    if type_ == wire.SOA:
        server = split_labels(data)
        mailbox = split_labels(data[len(join_labels(server)) :])
        if server and mailbox:
            return dnslib.SOA(server, mailbox, struct.unpack("!5I", data[-20:]))
    return dnslib.RD(data)
