"""The networks that the config and the networks table list."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, MutableSequence, Sequence

from steering.config.clients.ranges import compact_list, flatten
from steering.config.errors import Findings, Place, shown
from steering.config.names import group_name
from steering.config.prefixes import network_text, parse_network
from steering.config.tables.reader import Table
from steering.model.clients import Ranges
from steering.model.fleet import Address

Prefixes = Mapping[int, Sequence[int]]
"""By address width, each listed network as `start << 8 | length`, ascending."""

_WORD = (1 << 32) - 1


class Listing:
    """Gathers networks, and numbers groups in the order in which they appear."""

    def __init__(self) -> None:
        self.indexes: dict[str, int] = {}
        # Each network is packed into one integer, which sorts fast and takes a fifth of a tuple's room:
        # its first address, then 8 bits of prefix length, 32 of source and 32 of group number.
        # The source says where it was written: an index into `_places`, or len(_places) + its table line.
        self._rows: dict[int, list[int]] = {32: [], 128: []}
        self._places: list[Place] = []
        self._table = ""
        self.watched: set[int] = set()
        """The groups within whose networks `flatten` is to look for those of other groups."""
        self.nested: dict[tuple[str, str], tuple[Place, str, str]] = {}
        """By such a group and the other: the place and text of a first network inside, and the one around."""

    def index(self, group: str) -> int:
        return self.indexes.setdefault(group, len(self.indexes))

    def add(self, network: str, group: str, place: Place) -> None:
        """List one network, before any table is read. Raises a ValueError if it is not one."""
        bits, start, length = parse_network(network.strip())
        self._rows[bits].append((start << 8 | length) << 64 | len(self._places) << 32 | self.index(group))
        self._places.append(place)

    def add_table(self, table: Table, findings: Findings) -> None:
        self._table = table.name
        indexes, rows, offset = self.indexes, self._rows, len(self._places)
        for line, (network, group) in table:
            if group not in indexes:
                try:
                    self.index(group_name(group))
                except ValueError as error:
                    table.refuse(line, "group", f"{error}, got {shown(group)}" if group else "is empty")
                    continue
                if re.search(r"#(?!\d)", group):
                    problem = f"{shown(group)} is read as one name"
                    advice = "move a comment to a line of its own, or list the name under `groups`"
                    findings.warn(Place(table.name, line, "group"), f"{problem}; {advice}")
            try:
                bits, start, length = parse_network(network)
            except ValueError as error:
                table.refuse(line, "network", str(error))
            else:
                rows[bits].append((start << 8 | length) << 64 | offset + line << 32 | indexes[group])

    def flatten(self, bits: int, findings: Findings) -> tuple[Ranges, Sequence[int]]:
        """The layer and the sorted prefixes for one address width. A network in two groups is a mistake."""
        prefixes = compact_list(bits + 8)
        return flatten(bits, self._distinct(bits, prefixes, findings)), prefixes

    def _distinct(
        self, bits: int, prefixes: MutableSequence[int], findings: Findings
    ) -> Iterator[tuple[int, int, int]]:
        rows, names = self._rows[bits], list(self.indexes)
        rows.sort(reverse=True)
        kept = previous = -1
        around: list[int] = []
        while rows:  # Popping frees each row as its range is built.
            row = rows.pop()
            prefix = row >> 64
            if prefix != previous:
                kept, previous = row, prefix
                prefixes.append(prefix)
                if self.watched:
                    self._note_nesting(bits, row, around, names)
                yield prefix >> 8, prefix & 0xFF, row & _WORD
            elif row & _WORD != kept & _WORD:
                network = network_text(bits, prefix >> 8, prefix & 0xFF)
                other = f"{names[kept & _WORD]} ({self._place(kept)})"
                findings.error(self._place(row), f"{network} is in both {names[row & _WORD]} and {other}")

    def _note_nesting(self, bits: int, row: int, around: list[int], names: Sequence[str]) -> None:
        """`around` has the watched rows that enclose the row before, outermost first."""
        while around and (around[-1] ^ row) >> 72 >> bits - (around[-1] >> 64 & 0xFF):
            around.pop()
        if around and (pair := (names[around[-1] & _WORD], names[row & _WORD])) not in self.nested:
            inner, outer = (network_text(bits, own >> 72, own >> 64 & 0xFF) for own in (row, around[-1]))
            self.nested[pair] = self._place(row), inner, outer
        if row & _WORD in self.watched:
            around.append(row)

    def _place(self, row: int) -> Place:
        source = row >> 32 & _WORD
        if source < len(self._places):
            return self._places[source]
        return Place(self._table, source - len(self._places), "network")


def longest_match(prefixes: Prefixes, address: Address) -> str | None:
    """The most specific listed network that holds an address."""
    bits = address.max_prefixlen
    listed = prefixes.get(bits, ())
    for length in range(bits, -1, -1):
        start = int(address) >> bits - length << bits - length
        index = bisect_left(listed, start << 8 | length)
        if index < len(listed) and listed[index] == start << 8 | length:
            return network_text(bits, start, length)
    return None
