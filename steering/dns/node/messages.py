"""What a node sends to its workers, pickled, over a private socket pair."""

from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from steering.dns.table.answers import Answers, Changes

SPARE_THREADS = 6
"""A worker's threads that count anything, beside the one for each UDP socket."""


class Assignment(NamedTuple):
    """The first message: the file descriptors that the worker has inherited, and how to use them."""

    number: int
    udp: Sequence[Sequence[int]]
    """Every worker's sockets, by its number."""
    tcp: Sequence[int]
    memory: int
    blocks: Sequence[int]
    """Its blocks of counters: enough for each thread to have its own."""
    compiled: bool
    query_log: int
    store_opener: bytes
    """A pickled function that opens the store, for ACME's updates."""


class Install(NamedTuple):
    """A whole new table. The descriptor of its `SharedSetup` follows. The reply says that it is in use."""

    answers: Answers
    has_same_flows: bool
    """If so, the counts of the flows go on."""


class Tell(NamedTuple):
    """The worker replies with its `News`."""


class News(NamedTuple):
    flow_counts: "array[int]"
    refusals: Mapping[str, str]
    """For the log: of the updates that it has refused since it was last asked, the last for each cause."""


Message = Install | Changes | Tell
