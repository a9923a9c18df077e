"""The state that controllers and DNS nodes share."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from steering.config.sections.redis import RedisSettings
from steering.model.edition import Head
from steering.model.grid import Flow
from steering.model.lww_map import LwwMap
from steering.model.presence import Sighting
from steering.model.report import QueryCounts, Source, Summary
from steering.store import codec, keys
from steering.store.challenges import StoredChallenges
from steering.store.connection import Connection, connect
from steering.store.errors import FormatError, StoreError
from steering.store.framing import check_format
from steering.store.lww_map import StoredEntries, read_entries
from steering.store.plans import Lease, Plans, read_head
from steering.store.presences import Presences, read_sightings
from steering.store.purges import StoredPurges
from steering.store.reports import Reports, read_summaries
from steering.store.writer import Writer

MAX_QUERY_BATCHES = 500
MAX_QUERY_BYTES = 128 << 20
"""The most that waiting batches may take, estimated from the size of the newest."""
QUERY_BATCH_LIFE_S = 60

_PUT_QUERY_COUNTS = f"""
redis.call('LPUSH', KEYS[1], ARGV[1])
redis.call('LTRIM', KEYS[1], 0, math.min({MAX_QUERY_BATCHES - 1}, math.floor({MAX_QUERY_BYTES} / #ARGV[1])))
redis.call('PEXPIRE', KEYS[1], {QUERY_BATCH_LIFE_S * 1000})
"""
_TAKE_QUERY_COUNTS = """
local found = redis.call('LRANGE', KEYS[1], 0, -1)
redis.call('DEL', KEYS[1])
return found
"""


class Snapshot(NamedTuple):
    """All stored state that is small enough to poll. `head` is read first, so no other part is older."""

    time: float
    head: Head | None
    entries: LwwMap
    health: bytes | None
    summaries: Mapping[Source, Summary]
    processes: Sequence[Sighting] = ()


class Store:
    """Every method, here and in its parts, raises `StoreError` if Redis is away."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.name = connection.name
        self._writer = writer = Writer(connection)
        self.plans = Plans(connection, writer)
        self.reports = Reports(connection, writer)
        self.entries = StoredEntries(connection, writer)
        self.presences = Presences(connection)
        self.purges = StoredPurges(connection, writer)
        self.challenges = StoredChallenges(connection, writer)

    @classmethod
    def open(cls, settings: RedisSettings | None, state_dir: Path) -> Self:
        return cls(connect(settings, state_dir))

    @property
    def write_trouble(self) -> StoreError | None:
        """Why writes fail, if they do. It is kept up to date by `Lease.hold`."""
        return self._writer.trouble

    def rest(self) -> None:
        """Call this before a long pause in using the store: see `Connection.rest`."""
        self._connection.rest()

    def lease(self) -> Lease:
        return Lease(self._writer)

    def snapshot(self) -> Snapshot:
        # Plain reads: a full Redis refuses a transaction, and one that has paused writes holds up a script.
        with self._connection.use() as client, client.pipeline(transaction=False) as batch:
            batch.hmget(keys.PLAN, "epoch", "version").get(keys.FORMAT).hgetall(keys.LWW_MAP)
            batch.get(keys.HEALTH).hgetall(keys.REPORT_SUMMARIES).hgetall(keys.PROCESSES).time()
            head, found, entries, health, summaries, processes, (seconds, microseconds) = batch.execute()
        if found is not None:
            if not found.isdigit():
                raise FormatError(f"{keys.FORMAT} in {self.name} is damaged: delete that key")
            check_format(int(found), f"the data in {self.name}")
        time = seconds + microseconds / 1e6
        return Snapshot(
            time,
            read_head(*head),
            read_entries(entries),
            health,
            read_summaries(summaries),
            read_sightings(processes.values()),
        )

    def put_query_counts(self, node: str, counts: Mapping[Flow, float], window_s: float) -> None:
        data = codec.QUERY_COUNTS.encode(QueryCounts(node, window_s, counts), self.plans.format())
        with self._connection.use() as client:  # Only a hint, which a full store may refuse.
            client.eval(_PUT_QUERY_COUNTS, 1, keys.QUERIES, data)

    def take_query_counts(self) -> Iterator[QueryCounts]:
        """What the nodes have counted since the last call, newest first.

        A batch takes 8 bytes for every flow once it is decoded, so each is decoded as it is needed.
        """
        found = self._writer.run(_TAKE_QUERY_COUNTS, [keys.QUERIES])
        return (codec.QUERY_COUNTS.decode(data, "a node's query counts") for data in found)
