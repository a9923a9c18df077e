"""All that a worker answers from. It is built aside and swapped in whole."""

from array import array
from collections.abc import Mapping
from typing import NamedTuple

from steering.dns.protocol.authority import Authority
from steering.dns.protocol.proxy import Proxies
from steering.dns.protocol.ratelimit import RateLimit
from steering.dns.table.answers import Answers
from steering.model.clients import ClientMap
from steering.model.dns_names import Name
from steering.model.zone_table import ZoneTable


class Setup(NamedTuple):
    """The zones and the settings: the half of a table that no plan and no change of fleet touches."""

    authority: Authority
    added: Mapping[Name, ZoneTable]
    """By apex: `Zone.added` as a table, for the compiled path."""
    clients: ClientMap
    default_group: int
    domain_count: int
    max_udp_size: int
    nsid: bytes
    cookie_secret: bytes
    rate_limit: RateLimit | None
    tcp_idle_timeout: float
    tcp_max_connections: int
    proxies: Proxies
    logged_share: float
    """The share of queries that go to the query log."""
    acme_key: tuple[Name, bytes] | None
    """The name and the secret of the TSIG key for updates."""


class Table(NamedTuple):
    setup: Setup
    answers: Answers
    flow_counts: "array[int]"
    """This worker's queries for each flow since the setup was loaded."""

    @classmethod
    def fresh(cls, setup: Setup, answers: Answers) -> "Table":
        return cls(setup, answers, array("Q", [0]) * (len(answers.starts) // 2))
