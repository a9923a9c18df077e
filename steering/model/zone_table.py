"""The records of one zone file in one block of bytes, which processes can share and C can read.

Names are stored as *keys*. A key has a name's labels above the zone's apex, in reverse order, each ending in
a zero byte. So in the zone example.com, the key of a.b.example.com is `b 0 a 0`, and that of the apex is
empty. Keys sort in the canonical order of DNSSEC (RFC 4034 §6.1), and a name's key starts with that of each
ancestor. Since no key holds the apex, zones that differ only in their name can have one table.

A table has these parts, with numbers in the machine's byte order. `dns/compiled/layout.pxi` declares the
same.

1. The number of names, in four bytes.
2. Where each name's entry starts, and then where the last one ends, in four bytes each.
3. A byte of marks for each name, by which the few names of some kind are found without reading the others.
4. The entries, in the order of their keys. Each has a head, the key, and its record sets by rising type. A
   record set has a head, and then each record's length and data as a DNS message has them.
"""

import re
import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from pickle import PickleBuffer
from typing import NamedTuple, SupportsIndex

from steering.model.dns_names import Name, join_labels

Key = bytes

NOT_STEERED = -1

HAS_CNAME, HAS_DNAME, HAS_NS, IS_WILDCARD, IS_DEAD_END = 1, 2, 4, 8, 16
"""The marks. A dead end has no address, and no record that leads to another name or server."""

_MARKS_OF_TYPES = {1: 0, 28: 0, 5: HAS_CNAME, 39: HAS_DNAME, 2: HAS_NS}
_ENTRY = struct.Struct("=HHi")
"""The key's size, the number of record sets, and `Node.domain`."""
_SET = struct.Struct("=HHHHII")
"""The type, the number of records, their size, the number of their file, the TTL, and their first line."""
_NODES_KEPT = 4096


class RecordSet(NamedTuple):
    ttl: int
    rdatas: tuple[bytes, ...]
    """Each record's data in wire form, with any names in it uncompressed."""


class Node(NamedTuple):
    """A name that exists. With no records and no domain, it is an empty non-terminal."""

    records: Mapping[int, RecordSet]
    domain: int = NOT_STEERED
    """If the name is steered, its number among the network's domains."""


EMPTY = Node({})


def key_of(name: Name, apex: Name) -> Key | None:
    """None if the name is not at or below the apex. Both are in lower case."""
    key, at, end = b"", 0, len(name) - len(apex)
    while at < end:
        label = name[at + 1 : (at := at + 1 + name[at])]
        # Within a label, the bytes 0 and 1 become two bytes each, which keeps their order.
        key = label.replace(b"\1", b"\1\2").replace(b"\0", b"\1\1") + b"\0" + key
    return key if name[at:] == apex else None


def name_of(key: Key, apex: Name) -> Name:
    labels = key.split(b"\0")[-2::-1]
    if b"\1" in key:
        labels = [re.sub(rb"\x01(.)", lambda pair: bytes([pair[1][0] - 1]), label) for label in labels]
    return join_labels(labels)[:-1] + apex


def parent_key(key: Key) -> Key:
    return key[: key.rfind(b"\0", 0, -1) + 1]


def past(key: Key) -> Key:
    """A bound that sorts after the key and all its descendants, and before any other later key."""
    return key[:-1] + b"\1" if key else b"\xff" * 64


def marks_of(key: Key, node: Node) -> int:
    leading = [_MARKS_OF_TYPES[type_] for type_ in node.records if type_ in _MARKS_OF_TYPES]
    return (sum(leading) if leading else IS_DEAD_END) | IS_WILDCARD * (b"\0" + key).endswith(b"\0*\0")


def pack_entry(key: Key, node: Node, places: Mapping[int, tuple[int, int]] | None = None) -> bytes:
    """`places` has the number of the file, and the line, for each type."""
    parts = [_ENTRY.pack(len(key), len(node.records), node.domain), key]
    for type_, (ttl, rdatas) in sorted(node.records.items()):
        data = b"".join([len(rdata).to_bytes(2) + rdata for rdata in rdatas])
        file, line = places[type_] if places else (0, 0)
        parts += _SET.pack(type_, len(rdatas), len(data), file, ttl, line), data
    return b"".join(parts)


def pack_table(entries: Sequence[bytes], marks: bytes) -> bytes:
    """The entries must be in the order of their keys."""
    starts = accumulate(map(len, entries), initial=8 + 5 * len(entries))
    return b"".join([array("I", [len(entries), *starts]).tobytes(), marks, *entries])


class ZoneTable:
    """Its names are numbered from 0, in the order of their keys."""

    def __init__(
        self, data: bytes | memoryview, files: Sequence[str] = (), index: bytes | memoryview = b""
    ) -> None:
        self.data, self.files = data, files
        self.index = index
        """A hash table of its keys, once the compiled path has made one. Python does not read it."""
        self._view = view = memoryview(data)
        count = view[:4].cast("I")[0]
        self._starts = view[4 : 8 + 4 * count].cast("I")
        self._marks = view[8 + 4 * count : 8 + 5 * count]
        self._recent: dict[Key, Node | None] = {}

    @staticmethod
    def of(nodes: Mapping[Key, Node]) -> "ZoneTable":
        keys = sorted(nodes)
        marks = bytes(marks_of(key, nodes[key]) for key in keys)
        return ZoneTable(pack_table([pack_entry(key, nodes[key]) for key in keys], marks))

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[type, tuple[object, ...]]:
        """From protocol 5 on, the bytes can travel beside the pickle, and so be shared and not copied."""
        wrap = PickleBuffer if int(protocol) >= 5 else bytes
        return ZoneTable, (wrap(self.data), self.files, wrap(self.index))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZoneTable) and (self is other or self._view == other._view)

    def __len__(self) -> int:
        return len(self._marks)

    def key(self, number: int) -> Key:
        at = self._starts[number]
        return self._view[
            at + _ENTRY.size : at + _ENTRY.size + _ENTRY.unpack_from(self.data, at)[0]
        ].tobytes()

    def seek(self, key: Key) -> int:
        """The number of the first name whose key is not below this one."""
        return bisect_left(range(len(self)), key, key=self.key)

    def number(self, key: Key) -> int | None:
        number = self.seek(key)
        return number if number < len(self) and self.key(number) == key else None

    def get(self, key: Key) -> Node | None:
        try:
            return self._recent[key]
        except KeyError:
            if len(self._recent) >= _NODES_KEPT:
                self._recent.clear()
            number = self.number(key)
            node = self._recent[key] = None if number is None else self.node(number)
            return node

    def node(self, number: int) -> Node:
        domain = _ENTRY.unpack_from(self.data, self._starts[number])[2]
        return Node({type_: records for type_, records, _, _ in self._sets(number)}, domain)

    def place(self, key: Key, type_: int) -> tuple[str, int]:
        """The file and the line of the first of these records, which must exist."""
        return next((self.files[f], line) for own, _, f, line in self._sets(self.seek(key)) if own == type_)

    def count_sets(self) -> int:
        return sum(_ENTRY.unpack_from(self.data, start)[1] for start in self._starts[:-1])

    def marked(self, marks: int, below: Key = b"") -> Iterator[int]:
        """The numbers of the names, at or below a key, that have any of these marks."""
        wanted = re.escape(bytes(value for value in range(2 * IS_DEAD_END) if value & marks))
        found = re.compile(b"[%s]" % wanted).finditer(self._marks, self.seek(below), self.seek(past(below)))
        return (match.start() for match in found)

    def only(self, numbers: Sequence[int]) -> "ZoneTable":
        """A table of these names alone, which are given in rising order."""
        entries = [self._view[self._starts[n] : self._starts[n + 1]].tobytes() for n in numbers]
        return ZoneTable(pack_table(entries, bytes(map(self._marks.__getitem__, numbers))), self.files)

    def _sets(self, number: int) -> Iterator[tuple[int, RecordSet, int, int]]:
        entry = self._view[self._starts[number] : self._starts[number + 1]].tobytes()
        at = _ENTRY.size + _ENTRY.unpack_from(entry)[0]
        while at < len(entry):
            type_, count, _, file, ttl, line = _SET.unpack_from(entry, at)
            at, rdatas = at + _SET.size, []
            for _ in range(count):
                rdatas.append(entry[at + 2 : (at := at + 2 + (entry[at] << 8 | entry[at + 1]))])
            yield type_, RecordSet(ttl, tuple(rdatas)), file, line


NO_RECORDS = ZoneTable.of({b"": EMPTY})
