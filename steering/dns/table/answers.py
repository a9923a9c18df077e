"""Every flow's steered records, in flat arrays that the responder and the compiled path both read.

An *answer* is all that one flow may get for A, or for AAAA: one or more lists of records. A query picks a
list with a *draw*, which is a random number from 0 to `LAST_DRAW`.
"""

import random
from array import array
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

from steering.dns.protocol import wire
from steering.model.plan import MAX_UNITS

LAST_DRAW = 2**32 - 1
SHUFFLES = 32
NOWHERE, NO_FAMILY = 0, 1
"""In place of an answer's start: the flow has no place of that IP version, or none of its domain has."""
_PART = 4096
"""`Answers.starts` is compared, and sent to workers, in pieces of this many entries."""


def _orders(count: int) -> list[list[int]]:
    """Random permutations, each in every rotation, so that each entry takes each position equally often."""
    shuffles = [random.Random(seed).sample(range(count), count) for seed in range(SHUFFLES)]
    return [order[turn:] + order[:turn] for order in shuffles for turn in range(count)]


ORDERS = [_orders(count) for count in range(MAX_UNITS + 1)]
"""Permutations, by the length of the list. Picking one of these costs a tenth of a fresh shuffle."""
_REORDER = [
    [itemgetter(*order) if len(order) > 1 else itemgetter(slice(None)) for order in orders]
    for orders in ORDERS
]


class Changes(NamedTuple):
    """The difference between two `Answers`, which is all that a worker needs of a new plan."""

    records: Sequence[bytes]
    words_kept: int
    """How many of the old words stay. `words` is appended to those."""
    words: "array[int]"
    starts: Mapping[int, "array[int]"]
    """The pieces of `Answers.starts` that differ, each by its first index."""
    aliased: bytes


class Answers:
    """Flows with equal answers share them. Flows are numbered in the order of `Network.flows`."""

    def __init__(
        self, records: Sequence[bytes], words: "array[int]", starts: "array[int]", aliased: bytes
    ) -> None:
        self.records = records
        """In wire form, each owned by a pointer to the question's name."""
        self.words = words
        """All answers and templates, end to end.

        An answer is where its *template* starts, and then an index into `records` for each of its targets. A
        template has three words for each list, and then positions among those targets. The three words are
        the highest draw that selects the list, the offset of its positions from the template's start, and
        their number. With the template `[LAST_DRAW, 3, 2, 0, 1]` at 5, the answer `[5, 7, 8]` gives records 7
        and 8.
        """
        self.starts = starts
        """By *cell*, which is `2 * flow` for A and one more for AAAA: the answer's index in `words`."""
        self.aliased = aliased
        """By domain: 1 if it has a host name among its places, so that some client may get a CNAME."""
        self._unpacked: dict[int, tuple[list[int], list[tuple[bytes, ...]]]] = {}

    def changes_since(self, old: "Answers") -> "Changes":
        """For a worker that has the `old` answers to the same flows."""
        ours, theirs = self.starts, old.starts
        parts = (slice(first, first + _PART) for first in range(0, len(ours), _PART))
        starts = {part.start: ours[part] for part in parts if ours[part].tobytes() != theirs[part].tobytes()}
        kept = len(old.words) if self.words[: len(old.words)].tobytes() == old.words.tobytes() else 0
        return Changes(self.records, kept, self.words[kept:], starts, self.aliased)

    def after(self, changes: "Changes") -> "Answers":
        starts = self.starts[:]
        for first, part in changes.starts.items():
            starts[first : first + len(part)] = part
        return Answers(
            changes.records, self.words[: changes.words_kept] + changes.words, starts, changes.aliased
        )

    def pick(self, cell: int, draw: int) -> Sequence[bytes]:
        """The records for one reply. Of 64 random bits, the low half picks a list and the high its order."""
        start = self.starts[cell]
        if start <= NO_FAMILY:
            return ()
        limits, lists = self._unpacked.get(start) or self.lists(cell)
        records = lists[bisect_left(limits, draw & LAST_DRAW)] if len(lists) > 1 else lists[0]
        reorder = _REORDER[len(records)]
        shuffled: Sequence[bytes] = reorder[(draw >> 32) % len(reorder)](records)
        return shuffled

    def find(self, flow: int, qtype: int) -> tuple[int | None, bool]:
        """The cell that answers a query, or None for an empty answer; and whether it asks for its addresses.

        A flow that goes only to host names gives its CNAME for every type.
        """
        cell, wanted = 2 * flow + (qtype == wire.AAAA), qtype in (wire.A, wire.AAAA, wire.ANY)
        if self.starts[cell] == NO_FAMILY or self.is_withheld(flow, qtype):
            cell, wanted = cell ^ 1, qtype == wire.ANY
        return cell if wanted or self._is_alias(cell) else None, wanted

    def is_withheld(self, flow: int, qtype: int) -> bool:
        """Whether this flow has only the other IP version, while other groups may have this one."""
        cell = 2 * flow + (qtype == wire.AAAA)
        return self.starts[cell] == NOWHERE and self.starts[cell ^ 1] > NO_FAMILY

    def _is_alias(self, cell: int) -> bool:
        """Whether every draw gives a CNAME. Lists of addresses come first, if there are any."""
        start = self.starts[cell]
        if start <= NO_FAMILY:
            return False
        return int.from_bytes(self.lists(cell)[1][0][0][2:4]) == wire.CNAME

    def lists(self, cell: int) -> tuple[list[int], list[tuple[bytes, ...]]]:
        """The lists of a cell that has an answer, and before them the highest draw that selects each."""
        start, words = self.starts[cell], self.words
        if start not in self._unpacked:
            template, limits, lists = words[start], [], []
            for choice in range(template, template + words[template + 1], 3):
                limit, first, count = words[choice : choice + 3]
                positions = words[template + first : template + first + count]
                limits.append(limit)
                lists.append(tuple(self.records[words[start + 1 + position]] for position in positions))
            self._unpacked[start] = limits, lists
        return self._unpacked[start]
