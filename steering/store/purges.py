"""The log of purges, and how far each cache's agents have followed it."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress

from steering.model.purges import Progress, Purge
from steering.model.report import Source
from steering.store import keys
from steering.store.connection import Connection
from steering.store.framing import Codec
from steering.store.reports import MAX_INSTANCES
from steering.store.writer import Writer

PURGE_LOG: Codec[Sequence[Purge]] = Codec(
    {3: lambda purges, _: [purge._asdict() for purge in purges]},
    {3: lambda rows, _: list(map(Purge.from_json, rows))},
)

# A row starts with its id.
_LAST = "((redis.call('LRANGE', KEYS[1], 0, 0)[1] or '0'):match('%d+') or '0')"
_APPEND = f"""
if {_LAST} ~= ARGV[1] then return 0 end
for i = 3, #ARGV do redis.call('LPUSH', KEYS[1], ARGV[i]) end
redis.call('LTRIM', KEYS[1], 0, ARGV[2] - 1)
return 1
"""
# A field is a cache's name, a space and an instance. A new one may take the place of its cache's oldest.
_NOTE = f"""
local cache, field, row = unpack(ARGV)
if redis.call('HEXISTS', KEYS[1], field) == 0 then
  local count, oldest, oldest_at = 0, nil, math.huge
  for _, other in ipairs(redis.call('HKEYS', KEYS[1])) do
    if other:sub(1, #cache) == cache then
      local at = tonumber(redis.call('HGET', KEYS[1], other):match('%d+')) or 0
      count = count + 1
      if at < oldest_at then oldest, oldest_at = other, at end
    end
  end
  if count >= {MAX_INSTANCES} then redis.call('HDEL', KEYS[1], oldest) end
end
redis.call('HSET', KEYS[1], field, row)
"""
_FORGET = "for _, field in ipairs(ARGV) do redis.call('HDEL', KEYS[1], field) end"


class StoredPurges:
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer = connection, writer

    def last(self) -> int:
        with self._connection.use() as client:
            return int(client.eval(f"return {_LAST}", 1, keys.PURGES))

    def newest(self, count: int | None) -> list[Purge]:
        """That many, or all; the oldest first."""
        with self._connection.use() as client:
            rows = client.lrange(keys.PURGES, 0, (count or 0) - 1)
        return [Purge.from_json(json.loads(row)) for row in reversed(rows)]

    def append(self, last: int, purges: Sequence[Purge], length: int) -> bool:
        """Add these, and cut the log to `length`. False, with nothing done, unless it ended with `last`."""
        rows = (json.dumps(purge._asdict()) for purge in purges)
        if is_done := bool(self._writer.run(_APPEND, [keys.PURGES], last, length, *rows)):
            self._writer.wait_for_replica()
        return is_done

    def note(self, source: Source, progress: Progress) -> None:
        self._writer.run(
            _NOTE, [keys.PURGE_PROGRESS], f"{source.cache} ", _field(source), json.dumps(progress)
        )

    def progress(self) -> dict[Source, Progress]:
        with self._connection.use() as client:
            rows, found = client.hgetall(keys.PURGE_PROGRESS), {}
        for field, row in rows.items():
            with suppress(ValueError, TypeError):
                found[Source(*field.decode().split(" ", 1))] = Progress(*json.loads(row))
        return found

    def forget(self, sources: Collection[Source]) -> None:
        self._writer.run(_FORGET, [keys.PURGE_PROGRESS], *map(_field, sources))


def _field(source: Source) -> str:
    return f"{source.cache} {source.instance}"
