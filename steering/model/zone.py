"""A zone: the table of its file, and the names that the config and the node add to that."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from steering.model.dns_names import FIRST_CHILD, Name, lineage, split_labels
from steering.model.zone_table import (
    EMPTY,
    NO_RECORDS,
    Key,
    Node,
    RecordSet,
    ZoneTable,
    key_of,
    marks_of,
    name_of,
    past,
)

Labels = tuple[bytes, ...]
"""A name's labels in lower case, leftmost first, without the root."""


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


@dataclass
class Zone:
    """All names are in lower case, and all records are of class IN. The apex has SOA and NS."""

    name: Name
    table: ZoneTable = field(default_factory=lambda: NO_RECORDS)
    added: dict[Name, Node] = field(default_factory=dict)
    """Each takes the place of the table's entry for its name, and so repeats what that holds."""
    outline: ZoneTable | None = field(default=None, compare=False)
    """As much of the table as it takes to check the config, and to tell where a name leads."""
    below_stand_ins: dict[Name, Node] = field(default_factory=dict)
    """An added name with the label `\\0` is a *stand-in*: unlike a wildcard, it answers for the other names
    below its parent as if each existed. These names get their own records instead. See `add_challenges`."""
    _sorted: list[Key] = field(default_factory=list, compare=False, repr=False)

    @property
    def apex(self) -> Labels:
        return split_labels(self.name)

    @property
    def records(self) -> Mapping[Labels, Mapping[int, RecordSet]]:
        """By owner and type number. This unpacks the whole zone."""
        return {split_labels(name): node.records for name, node in self.nodes() if node.records}

    def copy(self) -> "Zone":
        """One to which names can be added without changing this."""
        return Zone(self.name, self.table, dict(self.added))

    def outlined(self) -> "Zone":
        return Zone(self.name, self.outline or self.table, self.added)

    def get(self, name: Name) -> Node | None:
        if (node := self.added.get(name)) is not None:
            return node
        key = key_of(name, self.name)
        return None if key is None else self.table.get(key)

    def at(self, name: Name) -> Node:
        """Like `get`, but an empty node for a name that does not exist."""
        return self.get(name) or EMPTY

    def put(self, name: Name, node: Node) -> None:
        """Set a name that is in the zone. Its ancestors then exist too."""
        self.added[name] = node
        for above in lineage(name):
            if above != name:
                if len(above) <= len(self.name) or self.get(above):
                    break
                self.added[above] = EMPTY

    def has_stand_in(self, name: Name) -> bool:
        """Whether a stand-in answers for the names below this one."""
        return any(FIRST_CHILD + above in self.added for above in lineage(name))

    def nodes(self) -> Iterator[tuple[Name, Node]]:
        """Every name that exists, even if a delegation or a DNAME hides it."""
        yield from self.added.items()
        for number in range(len(self.table)):
            if (name := name_of(self.table.key(number), self.name)) not in self.added:
                yield name, self.table.node(number)

    def marked(self, marks: int, below: Name | None = None) -> Iterator[Name]:
        """The names, at or below a name of the zone, that have any of these marks of `zone_table`."""
        top = self.key(below or self.name)
        keys = self._added_keys()
        for key in keys[bisect_left(keys, top) : bisect_left(keys, past(top))]:
            if marks_of(key, self.added[name := name_of(key, self.name)]) & marks:
                yield name
        names = (name_of(self.table.key(number), self.name) for number in self.table.marked(marks, top))
        yield from (name for name in names if name not in self.added)

    def key(self, name: Name) -> Key:
        """The key of a name that is in the zone."""
        return key_of(name, self.name) or b""

    def neighbours(self, key: Key) -> tuple[Key | None, Key | None]:
        """The last key in the zone that is below this one, and the first that is not."""
        ours, theirs = bisect_left(self._added_keys(), key), self.table.seek(key)
        near = [self.table.key(number) for number in (theirs - 1, theirs) if 0 <= number < len(self.table)]
        near += self._sorted[max(0, ours - 1) : ours + 1]
        return max((k for k in near if k < key), default=None), min(
            (k for k in near if k >= key), default=None
        )

    def _added_keys(self) -> list[Key]:
        if len(self._sorted) != len(self.added):
            self._sorted = sorted(map(self.key, self.added))
        return self._sorted
