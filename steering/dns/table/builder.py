"""Turns each plan into `Answers`.

An *entry* here is one flow's two values in `Answers.starts`, for A and for AAAA, as bytes.
"""

import math
import zlib
from array import array
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from operator import getitem

import dnslib

from steering.dns.protocol import wire
from steering.dns.protocol.sections import pack_record
from steering.dns.table.answers import LAST_DRAW, NO_FAMILY, NOWHERE, Answers
from steering.dns.table.local_plan import LocalPlan, network_in_force
from steering.dns.table.weights import SHAPES_KEPT, Shape, Weigher, choices
from steering.model.network import Network
from steering.model.plan import UNPLANNED, FlowPlan, Plan, Split
from steering.model.topology import Domain

_ENTRY_SIZE = 2 * array("I").itemsize
_SPARE_WORDS = 2**18
"""Unused answers pile up from plan to plan. All is built afresh once the words exceed twice those of the last
fresh build, plus this many.
"""
_SPARE_SPLITS = 4096


class _Entries(dict[int, bytes]):
    """The entry for each split, by the builder's number for it. Each is made when it is first needed."""

    def __init__(self, make: Callable[[int], bytes]) -> None:
        self._make = make

    def __missing__(self, number: int) -> bytes:
        entry = self[number] = self._make(number)
        return entry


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
        self._splits, self._numbers = [Split()], dict[tuple[Split, tuple[int, ...]], int]()
        self._last_numbers: list[int] = []
        self._last_splits: Sequence[Split] = []
        self._look_of: dict[str, int] = {}
        self._last_rows: dict[str, bytes] = {}
        self._looks: dict[tuple[object, ...], int] = {}
        """A number for each (targets, domains) that a cache has had. A change of either gives a new one."""
        self._shared: list[_Entries] = []
        """By domain; domains that are answered alike have the same one. Splits that use the origin, which
        differs between such domains, are in `_own` instead.
        """
        self._own = [_Entries(partial(self._entry, domain, True)) for domain in network.domains.values()]
        alike: dict[tuple[object, ...], _Entries] = {}
        for (name, domain), kind in zip(network.domains.items(), network.kinds.of_domain, strict=True):
            key = kind, domain.ttl, domain.answer, network.families(name), zlib.crc32(name.encode()) % turns
            self._shared.append(alike.setdefault(key, _Entries(partial(self._entry, domain, False))))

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
        unknown = len(set(table.splits).difference(self._splits))
        outdated = len(self._words) > self._most_words or 2 * unknown > len(table.splits) + _SPARE_SPLITS
        if fresh := self._turns % turns != 0 or outdated or reshaped:
            self._start_afresh(turns)
        self._local, self._weighers = local, {v: Weigher(local.network, v) for v in (4, 6)}
        known, looks_before = self._looks, self._look_of
        self._look_of = {
            name: known.setdefault((c.targets, c.domains), len(known))
            for name, c in local.network.caches.items()
        }
        # Most plans only add to the last one's splits, which then keep their numbers unless a cache has
        # changed.
        kept = len(self._last_splits) if self._look_of == looks_before else 0
        kept *= table.splits[:kept] == self._last_splits
        numbers = self._last_numbers[:kept] or [UNPLANNED]
        numbers += map(self._number, table.splits[len(numbers) :])
        if numbers[: len(self._last_numbers)] != self._last_numbers or local.is_by_family != self._by_family:
            self._last_rows.clear()
        self._last_numbers, self._last_splits, self._by_family = numbers, table.splits, local.is_by_family
        for index, group in enumerate(grid.rows):
            row = table.split_of[grid.row(index)]
            if self._last_rows.get(group) != row.tobytes():
                self._last_rows[group] = row.tobytes()
                entries = array("I", self._entries(group, list(map(numbers.__getitem__, row))))
                # In a mixed fleet, a group's first row gives only its A cells, and its second only AAAA.
                (second, number), step = divmod(index, groups), 1 + local.is_by_family
                first = 2 * number * len(row)
                self._starts[first + second : first + 2 * len(row) : step] = entries[second::step]
        if fresh:
            self._most_words = 2 * len(self._words) + _SPARE_WORDS
        return Answers(tuple(self._records), self._words[:], self._starts[:], _aliased(self.network))

    def _number(self, split: Split) -> int:
        """The builder's own number for a split, which lasts from plan to plan.

        The split gets a new number, and so new answers, if one of its caches changes its targets or domains.
        """
        key = split, tuple(self._look_of.get(cache, -1) for cache, _ in split.units)
        if (number := self._numbers.setdefault(key, len(self._splits))) == len(self._splits):
            self._splits.append(split)
        return number

    def _entries(self, group: str, row: Sequence[int]) -> bytes:
        """The entries of one group's flows, given each flow's split number.

        Each comes from the first source that has one: the shared entries, the domain's own, or, where the
        plan has nothing usable for the flow, the nearest cache.
        """
        entries: list[bytes] = list(map(getitem, self._shared, row))
        if len(joined := b"".join(entries)) == _ENTRY_SIZE * len(row):
            return joined
        entries = [entry or own[number] for entry, own, number in zip(entries, self._own, row, strict=True)]
        if b"" in entries:
            del self._last_rows[group]  # The nearest cache depends on more than the row.
            for index, split in enumerate(self._local.nearest(group)):
                entries[index] = entries[index] or self._own[index][self._number(split)]
        return b"".join(entries)

    def _entry(self, domain: Domain, with_origin: bool, number: int) -> bytes:
        """Empty if the flow is unplanned, fits no cache here, or uses the origin without `with_origin`."""
        split = self._splits[number]
        if number == UNPLANNED or (split.origin_units and not with_origin):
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
        indexes = []
        for target in targets:
            indexes.append(self._record_indexes.setdefault((domain.ttl, target), len(self._records)))
            if indexes[-1] == len(self._records):
                self._records.append(_record(domain, target))
        heads, positions = _template(shape)
        return heads + array("I", map(indexes.__getitem__, positions)).tobytes()


def _aliased(network: Network) -> bytes:
    hosts, kinds = network.permissions.mask(network.hosts), network.kinds.of_domain
    domains = zip(network.domains.values(), kinds, strict=True)
    return bytes(bool(domain.origin_host or network.serving[kind] & hosts) for domain, kind in domains)


def _outline(network: Network) -> object:
    """What decides which domains share answers, and their IP versions. A change needs a rebuild."""
    return network.kinds.of_domain, list(map(network.families, network.domains))


@lru_cache(maxsize=SHAPES_KEPT)
def _template(shape: Shape) -> tuple[bytes, Sequence[int]]:
    """The three words of each list in `Answers.words`, and the positions of the targets to list after."""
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
    if heads:
        heads[-3] = LAST_DRAW
    return array("I", heads).tobytes(), listed


def _record(domain: Domain, target: str) -> bytes:
    if ":" in target:
        type_, data = wire.AAAA, dnslib.AAAA(target)
    elif target.rpartition(".")[2].isdigit():  # No host name ends in a number.
        type_, data = wire.A, dnslib.A(target)
    else:
        type_, data = wire.CNAME, dnslib.CNAME(target)
    return pack_record(type_, domain.ttl, data)
