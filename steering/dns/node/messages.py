"""What a node sends to its workers, pickled, over a private socket pair."""

from collections.abc import Sequence
from typing import NamedTuple

from steering.dns.protocol.authority import Authority
from steering.dns.table.answers import Answers, Changes
from steering.dns.table.contents import Setup
from steering.dns.table.prepared import PreparedReplies


class Assignment(NamedTuple):
    """Sent with the first table: the file descriptors that the worker has inherited, and how to use them."""

    udp: Sequence[int]
    tcp: Sequence[int]
    memory: int
    blocks: Sequence[int]
    """Its blocks of counters: enough for each thread to have its own."""
    compiled: bool
    query_log: int
    store_opener: bytes
    """A pickled function that opens the store, for ACME's updates."""


class Install(NamedTuple):
    """A whole new table. The worker replies once it is answering from it."""

    setup: Setup
    answers: Answers


class NewZones(NamedTuple):
    """The fields of the setup that change with the ACME challenges. The rest of the table stays."""

    authority: Authority
    replies: PreparedReplies
    replies_lag: bool


class CountFlows(NamedTuple):
    """The worker replies with `Table.flow_counts`."""


Message = Install | Changes | NewZones | CountFlows
