"""What caches and DNS nodes say about their traffic, checked and with its names resolved."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from steering.model.grid import Flow, HitRatios

MAX_OBJECTS = 5_000
"""In one report."""


class FlowReport(NamedTuple):
    domain: str | None
    """The steered domain as configured, even for load that came under an alias.

    Any other name is a host that is neither steered nor an alias. A report keeps the names of its busiest
    such hosts, and has None for the rest.
    """
    group: str | None
    """None if the cache named neither a group nor a client."""
    load: float
    hit_ratio: float | None = None


@dataclass(frozen=True)
class FlowReports:
    """A report's flows, in columns."""

    names: tuple[str | None, ...]
    domains: "array[int]"
    """Each flow's domain, as an index into `names`. `groups` is the same for its group."""
    groups: "array[int]"
    loads: "array[float]"
    hit_ratios: "array[float]"
    """`HitRatios.BLANK` where there is none."""

    @staticmethod
    def of(flows: "Iterable[tuple[str | None, str | None, float, float | None]]") -> "FlowReports":
        if isinstance(flows, FlowReports):
            return flows
        domains, groups, loads, ratios = [*zip(*flows, strict=True)] or [()] * 4
        numbers = {name: number for number, name in enumerate(dict.fromkeys(domains + groups))}
        return FlowReports(
            tuple(numbers),
            array("I", map(numbers.__getitem__, domains)),
            array("I", map(numbers.__getitem__, groups)),
            array("d", loads),
            array("d", [HitRatios.BLANK if ratio is None else ratio for ratio in ratios]),
        )

    def __len__(self) -> int:
        return len(self.loads)

    def __iter__(self) -> Iterator[FlowReport]:
        ratios = (None if ratio == HitRatios.BLANK else ratio for ratio in self.hit_ratios)
        name = self.names.__getitem__
        return map(FlowReport, map(name, self.domains), map(name, self.groups), self.loads, ratios)


class ObjectReport(NamedTuple):
    """One of a cache's most requested objects."""

    host: str
    """The host name asked for, in lower case. A steered domain or an alias covers it."""
    path: str
    """With its query string."""
    rate: float
    """Client requests a second."""
    size: int
    """Bytes."""


@dataclass(frozen=True)
class Report:
    cache: str
    load: float
    hit_ratio: float | None = None
    flows: Iterable[FlowReport] = ()
    """Empty if the cache did not break its load down."""
    window_s: float | None = None
    """The seconds that it covers, ending when it was received."""
    instance: str = ""
    objects: tuple[ObjectReport, ...] = ()
    ipv6: Mapping[str, float] | None = None
    """By group: how much of the load in `flows` came from IPv6 clients. None if it names no clients."""
    rtt_ms: Mapping[str, float] | None = None
    """By group: the round trip that the cache has measured, with the clients' last mile."""
    bandwidth_mbps: float | None = None
    """All that the cache sent, in Mbit/s."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "flows", FlowReports.of(self.flows))


class ReceivedReport(NamedTuple):
    report: Report
    at: float
    """When it arrived, in seconds on the reader's clock."""


class Source(NamedTuple):
    """Who reports: a cache, or one of the servers that make it up."""

    cache: str
    instance: str

    @property
    def field(self) -> str:
        return f"{self.cache}/{self.instance}"


class Summary(NamedTuple):
    stamp: float
    """When the report arrived, on the store's clock."""
    load: float
    hit_ratio: float | None


class QueryCounts(NamedTuple):
    """The steered queries that one DNS node answered in `window_s` seconds."""

    node: str
    window_s: float
    counts: Mapping[Flow, float]


def weighted_mean(weighted: Sequence[tuple[float | None, float]]) -> float | None:
    """The weighted mean of the values that are given; their plain mean if they have no weight."""
    given = [(value, weight) for value, weight in weighted if value is not None]
    if not given:
        return None
    total = sum(weight for _, weight in given)
    return sum(value * (weight / total if total else 1 / len(given)) for value, weight in given)
