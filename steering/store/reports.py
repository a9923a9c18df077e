"""The caches' last reports."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from steering.model.errors import SteeringError
from steering.model.report import Report, Source, Summary
from steering.store import codec, keys
from steering.store.connection import Connection
from steering.store.errors import FormatError
from steering.store.writer import Writer

MAX_INSTANCES = 256

_KEYS = [keys.REPORTS, keys.REPORT_SUMMARIES, keys.INSTANCES]
_PUT = """
local field, cache, report, summary, most = unpack(ARGV)
if redis.call('HEXISTS', KEYS[2], field) == 0 then
  if tonumber(redis.call('HGET', KEYS[3], cache) or 0) >= tonumber(most) then return 0 end
  redis.call('HINCRBY', KEYS[3], cache, 1)
end
local now = redis.call('TIME')
redis.call('HSET', KEYS[1], field, report)
redis.call('HSET', KEYS[2], field, string.format('[%s.%06d,%s', now[1], now[2], summary))
return 1
"""
_REMOVE_UNLESS_RENEWED = """
local field, cache, stamp = unpack(ARGV)
local summary = redis.call('HGET', KEYS[2], field)
if summary and cjson.decode(summary)[1] == tonumber(stamp) then
  redis.call('HDEL', KEYS[1], field)
  redis.call('HDEL', KEYS[2], field)
  if redis.call('HINCRBY', KEYS[3], cache, -1) <= 0 then redis.call('HDEL', KEYS[3], cache) end
end
"""


class TooManyInstances(SteeringError):
    pass


@lru_cache(2**14)
def _source(field: bytes) -> Source:
    return Source(*field.decode().split("/", 1))


def read_summaries(fields: Mapping[bytes, bytes]) -> dict[Source, Summary]:
    try:
        rows = json.loads(b"[%s]" % b",".join(fields.values()))
        return dict(zip(map(_source, fields), map(Summary._make, rows), strict=True))
    except (ValueError, TypeError) as error:
        raise FormatError(f"{keys.REPORT_SUMMARIES} in the store is damaged: delete that key") from error


class Reports:
    def __init__(self, connection: Connection, writer: Writer, format_: Callable[[], int]) -> None:
        self._connection, self._writer, self._format = connection, writer, format_

    def put(self, report: Report) -> None:
        field = Source(report.cache, report.instance).field
        summary = json.dumps([report.load, report.hit_ratio]).removeprefix("[")
        data = codec.REPORT.encode(report, self._format())
        if not self._writer.run(_PUT, _KEYS, field, report.cache, data, summary, MAX_INSTANCES):
            raise TooManyInstances(f"{report.cache} already has {MAX_INSTANCES} instances that report")

    def get(self, sources: Iterable[Source]) -> list[Report]:
        fields = [source.field for source in sources]
        with self._connection.use() as client:
            found = client.hmget(keys.REPORTS, fields) if fields else []
        return [codec.REPORT.decode(data, "a stored report") for data in found if data]

    def remove(self, summaries: Mapping[Source, Summary]) -> None:
        """Remove these reports, but none that has replaced one of them meanwhile."""
        with self._connection.use() as client, client.pipeline(transaction=False) as batch:
            for source, summary in summaries.items():
                batch.eval(_REMOVE_UNLESS_RENEWED, 3, *_KEYS, source.field, source.cache, summary.stamp)
            batch.execute()
