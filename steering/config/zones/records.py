"""Gathers a zone's records into a table, and holds them to the rules of the DNS."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import dns.name
import dns.rdata
import dns.rdatatype
from dns.rdata import Rdata
from dns.rdatatype import RdataType

from steering.config.errors import Findings, Place
from steering.model.dns_names import Name, as_text
from steering.model.zone_table import (
    EMPTY,
    HAS_DNAME,
    Key,
    Node,
    RecordSet,
    ZoneTable,
    key_of,
    marks_of,
    name_of,
    pack_entry,
    pack_table,
    parent_key,
    past,
)

MAX_TTL = 2**31 - 1  # RFC 2181 section 8
MAX_SET_BYTES = 64_000
"""What is left of a 64 KiB message after its header, question and options."""

_OF_SIGNED_ZONES = {RdataType.RRSIG, RdataType.NSEC, RdataType.NSEC3}
_RECORD_HEAD = 12

Piled = tuple[int, int, bytes, int, int]
"""A record's type, TTL and data, the number of its file, and its line."""
Settle = Callable[[Key, Sequence[Piled]], tuple[bytes, int]]
"""Turns one name's records, in the order in which they were written, into its entry and its marks."""


class Cursor:
    """How far a file has been read, and what carries over from one line to the next."""

    def __init__(self, apex: Name) -> None:
        self.at, self.line, self.file = 0, 1, 0
        self.origin = self.owner = apex
        self.default_ttl: int | None = None
        self.last_ttl: int | None = None


class Pile(Protocol):
    """A zone's records, not yet sorted. `PlainPile` and the one in `compiled.pyx` make the same table."""

    count: int
    is_portable: bool
    """Whether the same text would give the same table in a zone of another name."""
    longest: int
    """The size of its longest key."""

    def add(self, key: Key, record: Piled) -> None: ...

    def read(self, text: bytes, cursor: Cursor, most: int) -> None:
        """Take in lines from the cursor on, up to one that it leaves to dnspython, or to `most` records."""

    def finish(self, settle: Settle) -> bytes: ...


class PlainPile:
    def __init__(self, apex: Name) -> None:
        self.count, self.is_portable, self.longest = 0, False, 0
        self._records: dict[Key, list[Piled]] = defaultdict(list)

    def add(self, key: Key, record: Piled) -> None:
        self._records[key].append(record)
        self.count += 1

    def read(self, text: bytes, cursor: Cursor, most: int) -> None:
        """It leaves every line to dnspython."""

    def finish(self, settle: Settle) -> bytes:
        keys = {b""}
        for key in self._records:
            while key not in keys:
                keys.add(key)
                key = parent_key(key)
        entries, marks = zip(*(settle(key, self._records.get(key, ())) for key in sorted(keys)), strict=True)
        return pack_table(entries, bytes(marks))


def best_pile() -> Callable[[Name], Pile]:
    try:
        from steering.config.zones.compiled import CompiledPile
    except ImportError:
        return PlainPile
    return CompiledPile


class Written(NamedTuple):
    type: int
    ttl: int
    data: bytes
    place: Place


def settle_name(owner: Name, written: Iterable[Written], findings: Findings) -> tuple[Node, dict[int, Place]]:
    """One name's record sets, and where each starts. A record that conflicts with another is a mistake."""
    ttls, places, sizes = dict[int, int](), dict[int, Place](), defaultdict[int, int](int)
    datas: dict[int, dict[bytes, list[bytes]]] = {}
    order: dict[int, list[bytes]] = defaultdict(list)
    for type_, ttl, data, place in written:
        alike = datas.get(type_, {}).get(data.lower(), ())
        if not any(_are_same(type_, data, other) for other in alike):
            if problem := _conflict(owner, type_, sizes[type_] + len(data), places):
                findings.error(place, problem)
                continue
            datas.setdefault(type_, {}).setdefault(data.lower(), []).append(data)
            order[type_].append(data)
            places.setdefault(type_, place)
            sizes[type_] += _RECORD_HEAD + len(data)
        ttls[type_] = min(ttl, ttls.get(type_, ttl))  # RFC 2181 section 5.2
    return Node({type_: RecordSet(ttls[type_], tuple(own)) for type_, own in order.items()}), places


def _are_same(type_: int, one: bytes, other: bytes) -> bool:
    """For data that differ in case at most. Case does not count in most types' names, but it does in text."""
    kind = RdataType.make(type_)
    return one == other or len({dns.rdata.from_wire("IN", kind, d, 0, len(d)) for d in (one, other)}) == 1


def _conflict(owner: Name, type_: int, size: int, earlier: dict[int, Place]) -> str | None:
    # A CNAME is alone at its name, so only the first type can be one.
    kind = type_ if type_ in earlier else next(iter(earlier), None)
    rule = None
    if kind is not None and RdataType.CNAME in (kind, type_):
        rule = "a CNAME must be a name's only record"
    elif kind == type_ == RdataType.SOA:
        rule = "a zone has one SOA record"
    elif kind == type_ == RdataType.DNAME:
        rule = "a name has one DNAME record"
    if kind is not None and rule:
        return f"{as_text(owner)} already has {type_name(kind)} data ({earlier[kind]}), and {rule}"
    return f"the records of this name and type pass {MAX_SET_BYTES:,} bytes" if size > MAX_SET_BYTES else None


def type_name(type_: int) -> str:
    return dns.rdatatype.to_text(RdataType.make(type_))


class ZoneBuilder:
    """Takes the records that dnspython has read. The common ones go straight onto its `pile`."""

    def __init__(self, apex: Name, findings: Findings, pile: Callable[[Name], Pile] | None = None) -> None:
        self.name, self.pile = apex, (pile or best_pile())(apex)
        self.files: list[str] = []
        self._apex, self._findings = dns.name.from_wire(apex, 0)[0], findings
        self._numbers: dict[str, int] = {}
        self._was_signed = False

    def file_number(self, file: str) -> int:
        if self._numbers.setdefault(file, len(self.files)) == len(self.files):
            self.files.append(file)
        return self._numbers[file]

    def add(self, owner: dns.name.Name, ttl: int, rdata: Rdata, place: Place) -> None:
        if self._is_left_out(owner, rdata.rdtype, place):
            return
        if ttl > MAX_TTL:
            self._findings.warn(place, f"a TTL above {MAX_TTL} counts as 0 (RFC 2181), and this one is {ttl}")
            ttl = 0
        data = rdata.to_wire() or b""
        if problem := self._refusal(owner, rdata.rdtype) or _conflict(b"", 0, len(data), {}):
            self._findings.error(place, problem)
            return
        for name in (owner, getattr(rdata, "target", None), getattr(rdata, "exchange", None)):
            if isinstance(name, dns.name.Name) and self._repeats_apex(name):
                self._findings.warn(place, f"{name} repeats the zone's name; is a final dot missing?")
        key = key_of(owner.to_digestable(), self.name) or b""
        self.pile.add(key, (rdata.rdtype, ttl, data, self.file_number(place.source), place.line))

    def table(self) -> ZoneTable:
        table = ZoneTable(self.pile.finish(self._settle), self.files)
        self._warn_of_redirected_records(table)
        return table

    def _settle(self, key: Key, piled: Sequence[Piled]) -> tuple[bytes, int]:
        written = (Written(*record[:3], Place(self.files[record[3]], record[4])) for record in piled)
        node, places = settle_name(name_of(key, self.name), written, self._findings) if piled else (EMPTY, {})
        numbered = {type_: (self._numbers[place.source], place.line) for type_, place in places.items()}
        return pack_entry(key, node, numbered), marks_of(key, node)

    def _warn_of_redirected_records(self, table: ZoneTable) -> None:
        """BIND loads them too, and never answers with them (RFC 6672 §2.4)."""
        end = 0
        for dname in table.marked(HAS_DNAME):
            if dname < end:
                continue
            owner, end = as_text(name_of(table.key(dname), self.name)), table.seek(past(table.key(dname)))
            for number in range(dname + 1, end):
                if records := table.node(number).records:
                    key = table.key(number)
                    name, place = as_text(name_of(key, self.name)), Place(*table.place(key, min(records)))
                    problem = f"{name} lies under the DNAME of {owner}, so its records are never answered"
                    self._findings.warn(place, problem)

    def _is_left_out(self, owner: dns.name.Name, kind: RdataType, place: Place) -> bool:
        """Records that must not be served, but do not keep BIND from loading the zone."""
        if kind in _OF_SIGNED_ZONES:
            if not self._was_signed:
                self._findings.warn(
                    place,
                    "the zone was signed elsewhere, and its RRSIG, NSEC and NSEC3 records are left out; "
                    "if its parent has a DS record, it resolves only with that key in dnssec.keys",
                )
            self._was_signed = True
            return True
        if kind != RdataType.SOA and not owner.is_subdomain(self._apex):
            self._findings.warn(place, f"{owner} is outside the zone {self._apex}, and is left out")
            return True
        return False

    def _refusal(self, owner: dns.name.Name, kind: RdataType) -> str | None:
        if kind == RdataType.NONE or dns.rdatatype.is_metatype(kind):
            return f"{dns.rdatatype.to_text(kind)} is not a type that a zone can hold"
        if kind == RdataType.SOA and owner != self._apex:
            problem = f"an SOA record belongs at {self._apex}, not at {owner}"
            if owner.is_subdomain(self._apex) and self._inside(owner) == self._apex:
                problem += (
                    " A final dot is missing, here or in $ORIGIN, so the zone's name was added again; "
                    "end every full name with a dot, also those in this record's data"
                )
            return problem
        if kind == RdataType.CNAME and owner == self._apex:
            return "a CNAME cannot be at the zone's apex"
        return None

    def _repeats_apex(self, name: dns.name.Name) -> bool:
        apex = self._apex
        return len(apex) > 2 and name.is_subdomain(apex) and self._inside(name).is_subdomain(apex)

    def _inside(self, name: dns.name.Name) -> dns.name.Name:
        return name.relativize(self._apex).concatenate(dns.name.root)
