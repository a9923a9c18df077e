"""All that a worker answers from. It is built aside and swapped in whole."""

from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from steering.dns.answers import Answers
from steering.dns.authority import Authority
from steering.dns.ratelimit import RateLimit
from steering.dns.wire import Name
from steering.model.clients import ClientMap


class Shortcut(NamedTuple):
    """How to answer the common questions about a steered name without a walk through its zone."""

    domain: int
    steered_types: Sequence[int]
    denied_types: Sequence[int]
    """Those among A, AAAA and HTTPS that it has no records of."""
    apex_size: int
    denial: bytes
    """Its zone's SOA record for negative answers, without the owner."""


class Setup(NamedTuple):
    """The part that changes only when the config is reloaded."""

    authority: Authority
    shortcuts: Mapping[Name, tuple[Shortcut | None, Shortcut | None]]
    """For every name that exists: its own shortcut, and that of the wildcard directly below it."""
    clients: ClientMap
    default_group: int
    domain_count: int
    max_udp_size: int
    nsid: bytes
    cookie_secret: bytes
    rate_limit: RateLimit | None
    tcp_idle_timeout: float
    tcp_max_connections: int


class Table(NamedTuple):
    setup: Setup
    answers: Answers
    flow_counts: "array[int]"
    """This worker's queries for each flow since the setup was loaded."""

    @classmethod
    def fresh(cls, setup: Setup, answers: Answers) -> "Table":
        return cls(setup, answers, array("Q", [0]) * (len(answers.starts) // 2))
