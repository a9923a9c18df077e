"""What to ask, what this config would answer, and how a reply differs from that."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import cycle, product
from typing import NamedTuple

from steering.compare.client import Question
from steering.compare.replies import Record, Seen, canonical, record_text
from steering.config.config import Config
from steering.config.prefixes import network_text
from steering.config.zones.records import type_name
from steering.dns.protocol import wire
from steering.dns.table.answers import LAST_DRAW, NO_FAMILY, Answers
from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.worker_setup import make_authority
from steering.model.clients import ClientMap
from steering.model.dns_names import Name, as_text, parse_name
from steering.model.plan import CachePlan, Plan
from steering.model.zone_table import EMPTY

SAMPLES = (1000, 5000)
"""The replies from which shares are judged: at first, and then if they look doubtful."""
_DOUBTFUL, _DIFFERENT = 2.5, 4.5
"""In standard errors. Equal shares are called different about once in 150,000."""
_USUAL, _TRIES_FOR_USUAL = 1 / 16, 300
"""An address with this share is missed in so many replies about once in 250 million."""

Subnet = IPv4Network | IPv6Network
Ask = Callable[[Question], Seen | None]


class Difference(NamedTuple):
    cause: str
    name: str
    type: str
    group: str | None
    client: str | None
    ours: str
    theirs: str


Check = Callable[[Ask], Difference | None]


class Checks:
    def __init__(
        self, config: Config, down: Collection[str], zones: Collection[Name], with_ttls: bool, subnets: int
    ) -> None:
        """The caches in `down` are taken to have failed. With any `zones`, only their names are asked for."""
        self._config, self._with_ttls = config, with_ttls
        self._authority = make_authority(config, {}, {})
        self._zones = [zone for zone in config.zones if not zones or zone.name in zones]
        self._answers = _answers(config, down)
        self.clients = _clients(config.clients, subnets)
        """Some subnets of each group that has any, by the group's number."""
        apexes = {zone.name for zone in self._zones}
        self._steered = [
            (
                number,
                [
                    name
                    for name in map(parse_name, (d.name, *d.names))
                    if self._authority.namespace.apex(name) in apexes
                ],
            )
            for number, d in enumerate(config.network.domains.values())
        ]

    @property
    def steered_count(self) -> int:
        subnets = sum(map(len, self.clients.values()))
        return 2 * sum(subnets + len(self.clients) * len(names[1:]) for _, names in self._steered if names)

    @property
    def static_count(self) -> int:
        """Of record sets, without unpacking any."""
        counts = {id(zone.table): zone.table for zone in self._zones}
        counted = {key: table.count_sets() for key, table in counts.items()}
        return sum(
            counted[id(zone.table)]
            + sum(
                len(node.records) - len((zone.table.get(zone.key(name)) or EMPTY).records)
                for name, node in zone.added.items()
            )
            for zone in self._zones
        )

    def steered(self) -> Iterator[Check]:
        """A domain's first name is asked for from all subnets, and its others from one of each group."""
        for (number, names), (group, subnets) in product(self._steered, self.clients.items()):
            asked = [(name, subnet) for name in names[:1] for subnet in subnets]
            for name, subnet in asked + list(zip(names[1:], cycle(subnets))):
                for type_ in (wire.A, wire.AAAA):
                    question, is_first = Question(name, type_, subnet), (name, subnet) == asked[0]
                    yield partial(self._check_steered, question, group, number, is_first)

    def static(self) -> Iterator[Check]:
        for zone in self._zones:
            for name, node in zone.nodes():
                for type_ in node.records:
                    yield partial(self._check_static, name, type_)

    def _check_static(self, name: Name, type_: int, ask: Ask) -> Difference | None:
        outcome, question = self._authority.resolve(name, type_), Question(name, type_)
        is_referral = not outcome.authoritative and bool(outcome.authority)
        records = outcome.authority if is_referral else [r for r in outcome.answer if r.owner == name]
        ours = Seen(
            wire.NOERROR if records else outcome.rcode,
            [(record.type, canonical(record.type, record.data)) for record in records],
            records[0].ttl if records else None,
            is_referral,
        )
        if (theirs := ask(question)) is None:
            return _difference("no reply", question, None, ours, "nothing")
        if (set(ours.records), ours.rcode, ours.is_referral) != (
            set(theirs.records),
            theirs.rcode,
            theirs.is_referral,
        ):
            cause = "response code" if ours.rcode != theirs.rcode else "static records"
            return _difference(cause, question, None, ours, theirs)
        return self._check_ttl(question, None, ours.ttl, theirs.ttl)

    def _check_steered(
        self, question: Question, group: int, domain: int, is_first: bool, ask: Ask
    ) -> Difference | None:
        """Shares are counted once for each flow. Its other questions need only get the same addresses."""
        group_name = self._config.clients.names[group]
        rcode, shares, is_fixed = self._expected(group * len(self._steered) + domain, question.type)

        def differs(cause: str, theirs: object) -> Difference:
            ours = Seen(rcode, list(shares)) if is_fixed else _in_words(shares)
            return _difference(cause, question, group_name, ours, theirs)

        if (theirs := ask(question)) is None:
            return differs("no reply", "nothing")
        if theirs.rcode != rcode or theirs.is_referral:
            return differs("response code", theirs)
        if bool(theirs.records) != bool(shares):
            return differs("IP version", theirs)
        if not shares.keys() >= set(theirs.records):
            return differs("steered addresses", theirs)
        is_settled = is_fixed and _shares([theirs]) == shares
        if is_first and not is_settled and (found := _other_shares(shares, lambda: ask(question))):
            cause = "shares" if found.keys() == shares.keys() else "steered addresses"
            return _difference(cause, question, group_name, _in_words(shares), _in_words(found))
        usual, given = (
            {own for own, share in shares.items() if is_fixed or share >= _USUAL},
            set(theirs.records),
        )
        for _ in range(_TRIES_FOR_USUAL):
            if given >= usual or not (reply := ask(question)):
                break
            given.update(reply.records)
        if not usual <= given <= shares.keys():
            return differs("steered addresses", Seen(rcode, list(given)))
        ttl = self._config.network.domains[self._config.network.grid.columns[domain]].ttl
        return self._check_ttl(question, group_name, ttl if shares else None, theirs.ttl)

    def _check_ttl(
        self, question: Question, group: str | None, ours: int | None, theirs: int | None
    ) -> Difference | None:
        return (
            _difference("TTL", question, group, ours, theirs) if self._with_ttls and ours != theirs else None
        )

    def _expected(self, flow: int, type_: int) -> tuple[int, dict[Record, float], bool]:
        """The response code, each record's share of the clients, and whether every answer is the same."""
        if (cell := self._answers.find(flow, type_)[0]) is None:
            return wire.NOERROR, {}, True
        if self._answers.starts[cell] <= NO_FAMILY:
            return wire.SERVFAIL, {}, True
        limits, lists = self._answers.lists(cell)
        seen = [Seen(0, [(int.from_bytes(record[2:4]), record[12:]) for record in own]) for own in lists]
        chances = [(limit - before) / LAST_DRAW for before, limit in zip([0, *limits], limits, strict=False)]
        return wire.NOERROR, _shares(seen, chances), len(lists) == 1


def _answers(config: Config, down: Collection[str]) -> Answers:
    """As a node would answer with no demand known."""
    network = config.network
    caches = {n: CachePlan("down" if n in down else "up", c.capacity, 0.0) for n, c in network.caches.items()}
    return AnswerBuilder(network).build(Plan("none", {}, caches, fleet=network.fleet))


def _clients(clients: ClientMap, most: int) -> dict[int, list[Subnet]]:
    """For each group and IP version, up to so many subnets, spread evenly over its ranges of addresses.

    They are as wide as resolvers send, where a range has room for that.
    """
    found: dict[int, list[Subnet]] = {}
    for ranges, usual, lowest in ((clients.v4, 24, 1 << 24), (clients.v6, 56, 0x2003 << 112)):
        size, ends = 1 << ranges.bits - usual, [*ranges.starts[1:], 1 << ranges.bits]
        by_group: dict[int, list[int]] = {}
        for number, group in enumerate(ranges.groups):
            if group >= 0:
                by_group.setdefault(group, []).append(number)
        for group, numbers in by_group.items():
            subnets = []
            for number in _some(numbers, most):
                # Below `lowest` are addresses that servers treat specially, such as those of 6to4.
                start, end = ranges.starts[number], ends[number]
                start = lowest if start < lowest < end else start
                first, count = -(-start // size), end // size + -start // size
                steps = _some_below(count, max(1, most // len(numbers)))
                subnets += [((first + step) * size, usual) for step in steps] or [(start, ranges.bits)]
            found.setdefault(group, []).extend(ip_network(network_text(ranges.bits, *own)) for own in subnets)
    return dict(sorted(found.items()))


def _some(items: Sequence[int], most: int) -> list[int]:
    return [items[index] for index in _some_below(len(items), most)]


def _some_below(count: int, most: int) -> list[int]:
    """Evenly spaced numbers, from the first to the last."""
    size = min(count, most)
    return [step * (count - 1) // max(1, size - 1) for step in range(size)]


def _shares(answers: Iterable[Seen], chances: Sequence[float] | None = None) -> dict[Record, float]:
    """For clients that pick evenly from their answer."""
    answers, shares = list(answers), dict[Record, float]()
    for answer, chance in zip(answers, chances or [1 / len(answers)] * len(answers), strict=True):
        for record, count in Counter(answer.records).items():
            shares[record] = shares.get(record, 0.0) + chance * count / len(answer.records)
    return shares


def _other_shares(ours: Mapping[Record, float], ask: Callable[[], Seen | None]) -> dict[Record, float] | None:
    """The server's shares, if they differ from ours by more than chance would."""
    answers: list[Seen] = []
    for size, limit in zip(SAMPLES, (_DOUBTFUL, _DIFFERENT), strict=True):
        while len(answers) < size and (answer := ask()):
            answers.append(answer)
        if not answers:
            return None
        theirs = _shares(answers)
        if theirs.keys() - ours.keys():
            return theirs
        errors = (
            (abs(theirs.get(record, 0.0) - share) - 1 / len(answers))
            / math.sqrt(share * (1 - share) / len(answers) + 1e-12)
            for record, share in ours.items()
        )
        if max(errors) <= limit:
            return None
    return theirs


def _in_words(shares: Mapping[Record, float]) -> str:
    return ", ".join(f"{record_text(record)} {share:.0%}" for record, share in sorted(shares.items()))


def _difference(
    cause: str, question: Question, group: str | None, ours: object, theirs: object
) -> Difference:
    client = str(question.subnet) if question.subnet else None
    return Difference(
        cause, as_text(question.name), type_name(question.type), group, client, str(ours), str(theirs)
    )
