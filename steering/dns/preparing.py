"""Turns plans into prepared answers."""

from array import array
from collections.abc import Sequence
from functools import lru_cache

import dnslib

from steering.dns import wire
from steering.dns.answers import LAST_DRAW, Answers
from steering.dns.fitting import fit_plan
from steering.dns.replies import TO_QUESTION, pack_record
from steering.dns.weights import SHAPES_KEPT, Shape, Weigher, choices
from steering.model.network import Domain, Network
from steering.model.plan import FlowPlan, Plan


class Preparer:
    """Prepares one network's answers. Most flows stay as they are, so it keeps its work for the next plan."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._families = {domain: network.families(domain) for domain in network.domains}
        self._weighers = {version: Weigher(network, version) for version in (4, 6)}
        self._records: list[bytes] = []
        self._record_indexes: dict[int, dict[str, int]] = {d.ttl: {} for d in network.domains.values()}
        """By TTL and target."""
        # By flow number: its units in the last plan, and its answers for A and AAAA.
        self._planned: list[FlowPlan | None] = [None] * (len(network.groups) * len(network.domains))
        self._packed = [b""] * (2 * len(self._planned))

    def prepare(self, plan: Plan | None) -> Answers:
        for index, (flow, planned) in enumerate(fit_plan(self._network, plan)):
            before, self._planned[index] = self._planned[index], planned
            if before and before.units == planned.units and before.origin_units == planned.origin_units:
                continue
            for slot, version in enumerate((4, 6), 2 * index):
                if version in self._families[flow.domain]:
                    self._packed[slot] = self._pack(self._network.domains[flow.domain], planned, version)
        words, places = array("I", [0]), {b"": 0}
        for answer in self._packed:
            if answer not in places:
                places[answer] = len(words)
                words.frombytes(answer)
        return Answers(tuple(self._records), words, array("I", map(places.__getitem__, self._packed)))

    def _pack(self, domain: Domain, planned: FlowPlan, version: int) -> bytes:
        targets, shape = self._weighers[version].spread(domain.name, planned)
        indexes = self._record_indexes[domain.ttl]
        for target in targets:
            if target not in indexes:
                indexes[target] = len(self._records)
                self._records.append(_record(domain, target))
        heads, positions = _template(shape)
        return heads + array("I", [indexes[targets[position]] for position in positions]).tobytes()


@lru_cache(maxsize=SHAPES_KEPT)
def _template(shape: Shape) -> tuple[bytes, Sequence[int]]:
    """An answer's choices as `Answers.words` has them, and the targets whose records follow those."""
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
    if target == domain.origin_host:
        type_, data = wire.CNAME, dnslib.CNAME(target)
    elif ":" in target:
        type_, data = wire.AAAA, dnslib.AAAA(target)
    else:
        type_, data = wire.A, dnslib.A(target)
    return TO_QUESTION + pack_record(type_, domain.ttl, data)
