"""Reads and writes the last-writer-wins map in Redis. `steering.model.lww_map` explains it."""

import json
from collections.abc import Callable, Iterable, Mapping
from itertools import chain

from steering.model.lww_map import Draft, Entry, LwwMap, merged, newer_entries, stamped
from steering.store import codec, keys
from steering.store.connection import Connection
from steering.store.errors import FormatError
from steering.store.writer import Writer

# Compare and set. ARGV is the number of fields that were read, those fields with their values, and then the
# ones to write. It is a script because a full Redis refuses all that is sent after MULTI.
_WRITE_UNLESS_CHANGED = """
local last_read = 1 + 2 * ARGV[1]
if #redis.call('HGETALL', KEYS[1]) ~= 2 * ARGV[1] then return 0 end
for i = 2, last_read, 2 do
  if redis.call('HGET', KEYS[1], ARGV[i]) ~= ARGV[i + 1] then return 0 end
end
for i = last_read + 1, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
return 1
"""
_REMOVE = "for _, key in ipairs(ARGV) do redis.call('HDEL', KEYS[1], key) end"


def read_entries(fields: Mapping[bytes, bytes]) -> dict[str, Entry]:
    try:
        return {key.decode(): Entry(*json.loads(entry)) for key, entry in fields.items()}
    except (ValueError, TypeError) as error:
        raise FormatError(f"{keys.LWW_MAP} in the store is damaged: delete that key") from error


class StoredEntries:
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer = connection, writer

    def put(self, draft: Callable[[LwwMap], Mapping[str, Draft]], known: LwwMap) -> LwwMap:
        """Atomically write the entries that `draft` returns for the current map, and return them.

        If the map changes meanwhile, `draft` is called again. It sees the stored map merged with `known`, the
        caller's copy, in case the store has just lost its own.
        """

        def decide(stored: LwwMap, now_us: int) -> LwwMap:
            entries = merged(stored, known)
            return stamped(draft(entries), entries, now_us)

        return self._update(decide)

    def merge(self, copy: LwwMap) -> None:
        self._update(lambda stored, _: newer_entries(copy, stored))

    def remove(self, doomed: Iterable[str]) -> None:
        self._writer.run(_REMOVE, [keys.LWW_MAP], *doomed)

    def _update(self, decide: Callable[[LwwMap, int], LwwMap]) -> LwwMap:
        while True:
            with self._connection.use() as client, client.pipeline(transaction=False) as batch:
                (seconds, microseconds), stored = batch.time().hgetall(keys.LWW_MAP).execute()
            changes = decide(read_entries(stored), seconds * 10**6 + microseconds)
            written = ((key, json.dumps(entry)) for key, entry in codec.entries_to_json(changes).items())
            pairs = chain(*stored.items(), *written)
            if self._writer.run(_WRITE_UNLESS_CHANGED, [keys.LWW_MAP], len(stored), *pairs):
                break
        self._writer.wait_for_replica()  # So that a failover is unlikely to lose a confirmed entry.
        return changes
