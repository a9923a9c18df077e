"""What caches and DNS nodes say about their traffic, checked and with its names resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from steering.model.network import Flow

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
    flows: tuple[FlowReport, ...] = ()
    """Empty if the cache did not break its load down."""
    window_s: float | None = None
    """The seconds that it covers, ending when it was received."""
    instance: str = ""
    objects: tuple[ObjectReport, ...] = ()


class ReceivedReport(NamedTuple):
    report: Report
    at: float
    """When it arrived, in seconds on the reader's clock."""


class QueryCounts(NamedTuple):
    """The steered queries that one DNS node answered in `window_s` seconds."""

    node: str
    window_s: float
    counts: Mapping[Flow, int]
