"""Every reply that the zones can give, worked out ahead, in flat arrays for the compiled path.

A name gets one of a few replies, depending on the query type. The list of those is the name's *response
table* by QTYPE. A name that does not exist is answered like all others below the same closest encloser (its
nearest ancestor that exists), so one response table serves for them all.

`compiled/table.pxi` declares the same layout as C structures.
"""

import struct
from array import array
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from steering.dns.protocol import wire
from steering.dns.protocol.authority import UNANSWERED_TYPES, Authority
from steering.dns.protocol.outcome import Outcome
from steering.dns.protocol.replies import flags_of
from steering.dns.protocol.sections import pack_sections
from steering.dns.protocol.signatures import tag_of
from steering.model.dns_names import ROOT, Name, join_labels, parent, split_labels

_NO_REPLY = 0
"""The question is left to the responder."""
_ANY_OTHER_TYPE = 0
"""A type that no zone has. Looking it up gives the reply for all types without one of their own."""
_ANY_OTHER_LABEL = b"\1X"
"""A label that no zone has, since their names are in lower case. It stands for any missing name."""
_SLOT_WORDS = 6


class PreparedReplies(NamedTuple):
    slots: "array[int]"
    """A hash table of names with linear probing, under half full. A slot has six words:

    - the name's offset in `data`, and its size;
    - the offsets in `words` of its response table, of that for missing names below it, of its own for queries
      that ask for DNSSEC, and of its gaps (0 in an unsigned zone).
    """
    words: "array[int]"
    """Replies, response tables and gaps, which refer to one another by their offsets here.

    A response table is the default reply, a count, and that many pairs of (type, reply).

    *Gaps* are the response tables for missing names in a signed zone, where the NSEC proof depends on which
    two children of the closest encloser the name falls between. They are the response table before the first
    child, a count, and that many pairs of (child's label, response table after that child).
    """
    data: bytes
    """Names, labels and packed sections."""
    refusals: int
    """The response table for other classes and for the types that are never looked up."""


def prepare_replies(authority: Authority) -> PreparedReplies:
    layout = _Layout()

    def by_qtype(name: Name, dnssec: bool = False) -> int:
        usual = authority.resolve(name, _ANY_OTHER_TYPE, dnssec)
        by_type = {type_: authority.resolve(name, type_, dnssec) for type_ in usual.distinct_qtypes}
        return layout.by_qtype(name, usual, by_type, is_example=name not in names)

    def gaps(name: Name) -> int:
        """Each gap's response table is found by looking up the first label that sorts into it.

        That is a zero byte for the first gap, and a child's label plus a zero byte for each other.
        """
        labels = sorted(children.get(name, ()))
        first, *others = (
            by_qtype(join_labels([label + b"\0"])[:-1] + name, True) for label in [b"", *labels]
        )
        places = (layout.store(join_labels([label])) for label in labels)
        return layout.add(
            first, len(labels), *(word for pair in zip(places, others, strict=True) for word in pair)
        )

    names = dict.fromkeys([ROOT, *(name for name, _ in authority.namespace.nodes())])
    children = defaultdict(list)
    for name in names.keys() - {ROOT} if authority.signed else ():
        children[parent(name)].append(split_labels(name)[0])
    size = 1 << (2 * len(names)).bit_length()
    slots = array("I", [0]) * (_SLOT_WORDS * size)
    for name in names:
        slot = _hash(name) % size
        while slots[_SLOT_WORDS * slot + 1]:
            slot = (slot + 1) % size
        own, apex = by_qtype(name), authority.namespace.apex(name)
        # The DS records of an unsigned zone's apex may come from a signed parent.
        signed = by_qtype(name, True) if apex in authority.signed or apex == name else own
        below = by_qtype(_ANY_OTHER_LABEL + name)
        entry = (
            layout.store(name),
            len(name),
            own,
            below,
            signed,
            gaps(name) if apex in authority.signed else 0,
        )
        slots[_SLOT_WORDS * slot : _SLOT_WORDS * (slot + 1)] = array("I", entry)
    unanswered = {type_: Outcome(rcode) for type_, rcode in UNANSWERED_TYPES.items()}
    refusals = layout.by_qtype(ROOT, Outcome(wire.REFUSED), unanswered, is_example=False)
    return PreparedReplies(slots, layout.words, bytes(layout.data), refusals)


def _hash(name: Name) -> int:
    """Only the operator adds names, so it needs no key."""
    mixed = 0
    for (word,) in struct.iter_unpack("=Q", name + bytes(-len(name) % 8)):
        mixed = (mixed ^ word) * 0x9E3779B97F4A7C15 % 2**64
        mixed ^= mixed >> 32
    return mixed


class _Layout:
    """Builds `words` and `data`, storing equal things once. Each method returns its thing's offset."""

    def __init__(self) -> None:
        self.words, self.data = array("I", [_NO_REPLY]), bytearray()
        self._word_places: dict[tuple[int, ...], int] = {}
        self._data_places: dict[bytes, int] = {}

    def by_qtype(self, name: Name, usual: Outcome, by_type: Mapping[int, Outcome], is_example: bool) -> int:
        """With `is_example`, `name` is made up, and the table will serve for many missing names.

        An outcome that holds only for the exact name is then left to the responder.
        """

        def reply(outcome: Outcome) -> int:
            return _NO_REPLY if is_example and outcome.is_particular else self._reply(name, outcome)

        default = reply(usual)
        replies = ((type_, reply(outcome)) for type_, outcome in sorted(by_type.items()))
        others = [word for pair in replies if pair[1] != default for word in pair]
        return self.add(default, len(others) // 2, *others)

    def store(self, data: bytes) -> int:
        if data not in self._data_places:
            self._data_places[data] = len(self.data)
            self.data += data
        return self._data_places[data]

    def _reply(self, name: Name, outcome: Outcome) -> int:
        sections = pack_sections(outcome, name)
        steered = outcome.steered
        signatures = (
            (at, not unsigned.datas, *divmod(tag_of(unsigned), 2**32)) for at, unsigned in sections.signatures
        )
        return self.add(
            flags_of(outcome),
            len(outcome.answer),
            len(outcome.authority),
            len(outcome.apex),
            self.store(sections.data),
            steered.type if steered else 0,
            steered.domain if steered else 0,
            sections.steered_at,
            sections.steered_owner,
            self._reply(name, outcome.otherwise) if outcome.otherwise else _NO_REPLY,
            len(sections.ends),
            len(sections.pointers),
            len(sections.signatures),
            *(word for end in sections.ends for word in end),
            *sections.pointers,
            *(word for signature in signatures for word in signature),
        )

    def add(self, *words: int) -> int:
        if words not in self._word_places:
            self._word_places[words] = len(self.words)
            self.words.extend(words)
        return self._word_places[words]
