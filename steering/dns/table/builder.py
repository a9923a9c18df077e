"""Turns each plan into `Answers`.

An *entry* here is one flow's two values in `Answers.starts`, for A and for AAAA, as bytes.
"""

import json
import math
import re
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import count
from operator import getitem
from typing import Any, TypeVar, get_args

import dnslib

from steering.dns.protocol import wire
from steering.dns.protocol.sections import pack_record
from steering.dns.table.answers import LAST_DRAW, NO_FAMILY, NOWHERE, Answers
from steering.dns.table.composer import ENTRY, Composer, Part
from steering.dns.table.local_plan import LocalPlan, network_in_force
from steering.dns.table.weights import SHAPES_KEPT, Shape, Weigher, choices
from steering.model.network import Network
from steering.model.plan import UNPLANNED, FlowPlan, Plan
from steering.model.split_texts import SplitTexts, split_of, text_of
from steering.model.topology import AnswerStyle, Domain

_SPARE_WORDS = 2**18
"""Unused answers pile up from plan to plan. All is built afresh once the words exceed twice those of the last
fresh build, plus this many.
"""
_SPARE_SPLITS = 4096


K = TypeVar("K")
V = TypeVar("V")


class _Made(dict[K, V]):
    """Each value is made when it is first needed."""

    def __init__(self, make: Callable[[K], V]) -> None:
        self._make = make

    def __missing__(self, key: K) -> V:
        value = self[key] = self._make(key)
        return value


class AnswerBuilder:
    """Prepares one network's answers, and keeps its work for the next plan.

    An answer is packed once for all domains that are answered alike, and a group whose splits have not
    changed is skipped. So the time that a plan takes depends on how much of it is new.
    """

    def __init__(self, network: Network) -> None:
        self._configured = network
        self.network = network_in_force(network, None)
        """The `network_in_force` under the last plan."""
        self._made_from: object = None
        self._by_family = False
        self._starts = array("I", [0]) * (2 * len(network.grid))
        self._start_afresh(1)

    def _start_afresh(self, turns: int) -> None:
        """Drop all cached work, and find which domains can share their answers.

        A domain starts at address `hash % count` of a cache (see `Weigher.spread`). `turns` is a multiple of
        every cache's count, so domains with the same `hash % turns` use the same addresses everywhere.
        """
        network, self._turns, self._most_words = self.network, turns, 0
        self._records: list[bytes] = []
        self._record_indexes: dict[tuple[int, str], int] = {}
        self._words, self._places = array("I", [0, 0]), {b"": NOWHERE}
        self._texts, self._numbers = [b""], dict[object, int]()
        """Each split that the builder knows, by its own number for that; and those numbers."""
        self._last_numbers: list[int] = []
        self._last_texts: list[bytes] = []
        self._last_rows: dict[str, bytes] = {}
        self._shared_targets: set[str] = set()
        self._first_looks: dict[str, object] | None = None
        self._changed: dict[str, object] = {}
        """The *look* of each cache, which is what answers depend on, if that is no longer its first."""
        self._templates = {
            style: _Made(partial(self._plain_template, style)) for style in get_args(AnswerStyle)
        }
        self._parts: list[dict[bytes, Part | None]] = []
        self._shared: list[Composer] = []
        """By domain; domains that are answered alike have the same one. Splits that use the origin, which
        differs between such domains, are in `_own` instead.
        """
        self._own = [_Made(partial(self._entry, domain, True)) for domain in network.domains.values()]
        alike: dict[tuple[object, ...], Composer] = {}
        for (name, domain), kind in zip(network.domains.items(), network.kinds.of_domain, strict=True):
            key = kind, domain.ttl, domain.answer, network.families(name), zlib.crc32(name.encode()) % turns
            if key not in alike:
                parts = {v: _Made(partial(self._part, domain, v)) for v in network.families(name)}
                self._parts += parts.values()
                by_version = [parts.get(version, NO_FAMILY) for version in (4, 6)]
                templates, otherwise = self._templates[domain.answer], partial(self._entry, domain, False)
                alike[key] = Composer(self._texts, by_version, templates, self._words, otherwise)
            self._shared.append(alike[key])

    def _forget_answers(self) -> None:
        """Drop the answers, but keep the records and the parts that they are made of."""
        del self._words[2:], self._texts[1:]
        entries = *self._shared, *self._own
        made: list[dict[Any, Any]] = [*self._templates.values(), *entries, self._numbers, self._last_rows]
        for own in made:
            own.clear()
        self._places, self._last_numbers, self._last_texts = {b"": NOWHERE}, [], []

    def build(self, plan: Plan | None) -> Answers:
        before, made_from = self.network, plan and (plan.fleet.version, plan.table.grid.plain)
        if made_from != self._made_from:
            self.network, self._made_from = network_in_force(self._configured, plan), made_from
        reshaped = self.network is not before and _outline(self.network) != _outline(before)
        local = LocalPlan(self.network, plan)
        counts = (
            sum(a.version == v for a in c.addresses) for c in local.network.caches.values() for v in (4, 6)
        )
        turns = math.lcm(*filter(None, counts))
        table, grid, groups = local.table, local.table.grid, len(self.network.groups)
        # Old work is of no use to a plan whose many splits are mostly new, and would only take memory.
        texts = (
            table.splits.texts if isinstance(table.splits, SplitTexts) else list(map(text_of, table.splits))
        )
        unknown = len(texts) - sum(map(self._numbers.__contains__, texts))
        outdated = len(self._words) > self._most_words or 2 * unknown > len(texts) + _SPARE_SPLITS
        if fresh := self._turns % turns != 0 or reshaped or (outdated and bool(self._changed)):
            self._start_afresh(turns)
        elif outdated:
            self._forget_answers()
        self._local, self._weighers = local, {v: Weigher(local.network, v) for v in (4, 6)}
        looks: dict[str, object] = {
            name: (c.targets, c.domains, c.weight, c.disabled) for name, c in local.network.caches.items()
        }
        if is_first := self._first_looks is None:
            self._first_looks = looks
        first = self._first_looks or {}
        changed = {name: looks.get(name) for name in {*looks, *first} if looks.get(name) != first.get(name)}
        if has_changed := changed != self._changed or is_first:
            self._changed = changed
            self._names_changed = re.compile(
                "|".join(re.escape(json.dumps(name)) for name in changed).encode()
            )
            owners = Counter(target for cache in local.network.caches.values() for target in cache.targets)
            self._shared_targets = {str(target) for target, times in owners.items() if times > 1}
            for parts in self._parts:
                parts.clear()
        # Most plans only add to the last one's splits, which then keep their numbers unless a cache has
        # changed.
        kept = 0 if has_changed else len(self._last_texts)
        kept *= texts[:kept] == self._last_texts
        numbers = self._last_numbers[:kept] or [UNPLANNED]
        numbers += self._number(texts[len(numbers) :])
        if numbers[: len(self._last_numbers)] != self._last_numbers or local.is_by_family != self._by_family:
            self._last_rows.clear()
        self._last_numbers, self._last_texts, self._by_family = numbers, texts, local.is_by_family
        for index, group in enumerate(grid.rows):
            row = table.split_of[grid.row(index)]
            if self._last_rows.get(group) != row.tobytes():
                self._last_rows[group] = row.tobytes()
                entries = array("I", self._entries(group, list(map(numbers.__getitem__, row))))
                # In a mixed fleet, a group's first row gives only its A cells, and its second only AAAA.
                (second, number), step = divmod(index, groups), 1 + local.is_by_family
                start = 2 * number * len(row)
                self._starts[start + second : start + 2 * len(row) : step] = entries[second::step]
        if fresh or outdated:
            self._most_words = 2 * len(self._words) + _SPARE_WORDS
        return Answers(tuple(self._records), self._words[:], self._starts[:], _aliased(self.network))

    def _number(self, texts: Sequence[bytes]) -> Iterator[int]:
        """The builder's own numbers for some splits, which last from plan to plan.

        A split gets a new number, and so new answers, if one of its caches changes its look.
        """
        keys: Sequence[object] = texts
        if self._changed:
            named = zip(texts, map(self._names_changed.findall, texts), strict=True)
            keys = [
                (text, *(self._changed[json.loads(n)] for n in own)) if own else text for text, own in named
            ]
        new = {key: text for key, text in zip(keys, texts, strict=True) if key not in self._numbers}
        self._numbers.update(zip(new, count(len(self._texts))))
        self._texts += new.values()
        return map(self._numbers.__getitem__, keys)

    def _entries(self, group: str, row: Sequence[int]) -> bytes:
        """The entries of one group's flows, given each flow's split number.

        Each comes from the first source that has one: the shared entries, the domain's own, or, where the
        plan has nothing usable for the flow, the nearest cache.
        """
        entries: list[bytes] = list(map(getitem, self._shared, row))
        if len(joined := b"".join(entries)) == ENTRY.size * len(row):
            return joined
        entries = [entry or own[number] for entry, own, number in zip(entries, self._own, row, strict=True)]
        if b"" in entries:
            del self._last_rows[group]  # The nearest cache depends on more than the row.
            nearest = self._local.nearest(group)
            numbers = {split: next(self._number([text_of(split)])) for split in set(nearest)}
            for index, split in enumerate(nearest):
                entries[index] = entries[index] or self._own[index][numbers[split]]
        return b"".join(entries)

    def _part(self, domain: Domain, version: int, held: bytes) -> Part | None:
        """None for a cache whose part depends on the rest of the split."""
        try:
            name, units = json.loads(b"[%s]" % held)
        except ValueError:  # The name held brackets, and was cut at those.
            return None
        cache = self._local.network.caches.get(name)
        if not cache or not cache.serves(domain.name) or cache.weight:
            return None
        targets = self._weighers[version].addresses(domain.name, name, units)
        if not targets or self._shared_targets.intersection(targets):
            return None
        return bytes([len(targets), units]), self._indexes(domain, targets)

    def _plain_template(self, style: AnswerStyle, holders: bytes) -> bytes:
        return self._template(Shape(style, tuple(zip(holders[::2], holders[1::2], strict=True)), (), ()))

    def _entry(self, domain: Domain, with_origin: bool, number: int) -> bytes:
        """Empty if the flow is unplanned, fits no cache here, or uses the origin without `with_origin`."""
        if number == UNPLANNED or ((split := split_of(self._texts[number])).origin_units and not with_origin):
            return b""
        if (fitted := self._local.fit(domain.name, split)) is None:
            return b""
        families, planned = self.network.families(domain.name), fitted.of(0.0)
        starts = (self._place(self._pack(domain, planned, v)) if v in families else NO_FAMILY for v in (4, 6))
        return array("I", starts).tobytes()

    def _place(self, answer: bytes) -> int:
        if answer not in self._places:
            self._places[answer] = len(self._words)
            self._words.frombytes(answer)
        return self._places[answer]

    def _pack(self, domain: Domain, planned: FlowPlan, version: int) -> bytes:
        targets, shape = self._weighers[version].spread(domain.name, planned)
        return self._template(shape) + self._indexes(domain, targets) if targets else b""

    def _template(self, shape: Shape) -> bytes:
        """The first word of an answer of this shape."""
        return array("I", [self._place(_pack_template(shape))]).tobytes()

    def _indexes(self, domain: Domain, targets: Sequence[str]) -> bytes:
        indexes = array("I")
        for target in targets:
            indexes.append(self._record_indexes.setdefault((domain.ttl, target), len(self._records)))
            if indexes[-1] == len(self._records):
                self._records.append(_record(domain, target))
        return indexes.tobytes()


def _aliased(network: Network) -> bytes:
    hosts, kinds = network.permissions.mask(network.hosts), network.kinds.of_domain
    domains = zip(network.domains.values(), kinds, strict=True)
    return bytes(bool(domain.origin_host or network.serving[kind] & hosts) for domain, kind in domains)


def _outline(network: Network) -> object:
    """What decides which domains share answers, and their IP versions. A change needs a rebuild."""
    return network.kinds.of_domain, list(map(network.families, network.domains))


@lru_cache(maxsize=SHAPES_KEPT)
def _pack_template(shape: Shape) -> bytes:
    """As `Answers.words` describes it."""
    heads: list[int] = []
    listed: list[int] = []
    longest: Sequence[int] = []
    cumulative, first = 0.0, 0
    lists = choices(shape)
    for probability, positions in lists:
        # The shorter lists of the `weighted` style are the beginnings of its longest.
        if positions != longest[: len(positions)]:
            first, longest = 3 * len(lists) + len(listed), positions
            listed += positions
        cumulative += probability
        heads += int(cumulative * LAST_DRAW), first, len(positions)
    heads[-3] = LAST_DRAW
    return array("I", heads + listed).tobytes()


def _record(domain: Domain, target: str) -> bytes:
    if ":" in target:
        type_, data = wire.AAAA, dnslib.AAAA(target)
    elif target.rpartition(".")[2].isdigit():  # No host name ends in a number.
        type_, data = wire.A, dnslib.A(target)
    else:
        type_, data = wire.CNAME, dnslib.CNAME(target)
    return pack_record(type_, domain.ttl, data)
