"""What to ask, what this config would answer, and how a reply differs from that."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from steering.compare.client import Question
from steering.compare.replies import Record, Seen, canonical, record_text
from steering.config.config import Config
from steering.config.prefixes import network_text
from steering.config.zones.records import type_name
from steering.dns.protocol import wire
from steering.dns.protocol.authority import Authority
from steering.dns.table.answers import LAST_DRAW, NO_FAMILY, Answers
from steering.dns.table.builder import AnswerBuilder
from steering.model.clients import ClientMap
from steering.model.dns_names import Name, as_text, parse_name
from steering.model.namespace import Namespace
from steering.model.plan import CachePlan, Plan
from steering.model.zone_table import EMPTY

SAMPLES = (1000, 5000)
"""The replies from which shares are judged: at first, and then if they look doubtful."""
_DOUBTFUL, _DIFFERENT = 2.5, 4.5
"""In standard errors. Equal shares are called different about once in 150,000."""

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
        self, config: Config, down: Collection[str], zones: Collection[Name], with_ttls: bool
    ) -> None:
        """The caches in `down` are taken to have failed. With any `zones`, only their names are asked for."""
        self._config, self._with_ttls = config, with_ttls
        self._namespace = Namespace(config.zones, config.network.domains)
        self._authority = Authority(self._namespace, [], {})
        self._zones = [zone for zone in config.zones if not zones or zone.name in zones]
        self._answers = _answers(config, down)
        self.clients = _clients(config.clients)
        """A network of each group that has any, by the group's number."""
        apexes = {zone.name for zone in self._zones}
        self._steered = [
            (
                number,
                [
                    name
                    for name in map(parse_name, (d.name, *d.names))
                    if self._namespace.apex(name) in apexes
                ],
            )
            for number, d in enumerate(config.network.domains.values())
        ]

    @property
    def steered_count(self) -> int:
        return 2 * len(self.clients) * sum(len(names) for _, names in self._steered)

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
        for number, names in self._steered:
            for name in names:
                for group in self.clients:
                    for type_ in (wire.A, wire.AAAA):
                        yield partial(self._check_steered, name, type_, group, number, name == names[0])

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
        self, name: Name, type_: int, group: int, domain: int, is_first: bool, ask: Ask
    ) -> Difference | None:
        """The shares are counted for a domain's first name. Its others need only give the same addresses."""
        question, group_name = Question(name, type_, self.clients[group]), self._config.clients.names[group]
        rcode, shares, is_fixed = self._expected(group * len(self._steered) + domain, type_)
        ours = str(Seen(rcode, list(shares))) if is_fixed else _in_words(shares)
        if (theirs := ask(question)) is None:
            return _difference("no reply", question, group_name, ours, "nothing")
        if theirs.rcode != rcode or theirs.is_referral:
            return _difference("response code", question, group_name, ours, theirs)
        if bool(theirs.records) != bool(shares):
            return _difference("IP version", question, group_name, ours, theirs)
        if not shares.keys() >= set(theirs.records):
            return _difference("steered addresses", question, group_name, ours, theirs)
        is_settled = is_fixed and _shares([theirs]) == shares
        if is_first and not is_settled and (found := _other_shares(shares, lambda: ask(question))):
            cause = "shares" if found.keys() == shares.keys() else "steered addresses"
            return _difference(cause, question, group_name, _in_words(shares), _in_words(found))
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


def _clients(clients: ClientMap) -> dict[int, IPv4Network | IPv6Network]:
    """As wide as resolvers send, if the group has such a network, and of IPv4 if it has any."""
    best: dict[int, tuple[bool, str]] = {}
    for ranges, usual, lowest in ((clients.v4, 24, 1 << 24), (clients.v6, 56, 0x2003 << 112)):
        size = 1 << ranges.bits - usual
        ends = [*ranges.starts[1:], 1 << ranges.bits]
        for start, end, group in zip(ranges.starts, ends, ranges.groups, strict=True):
            if group >= 0 and not best.get(group, (False,))[0]:
                # Below `lowest` are addresses that servers treat specially, such as those of 6to4.
                start = lowest if start < lowest < end else start
                if (aligned := start + -start % size) + size <= end:
                    best[group] = True, network_text(ranges.bits, aligned, usual)
                else:
                    best.setdefault(group, (False, network_text(ranges.bits, start, ranges.bits)))
    return {group: ip_network(text) for group, (_, text) in sorted(best.items())}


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
