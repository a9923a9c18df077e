"""The caches' last reports."""

import json
from collections.abc import Iterable, Mapping
from functools import lru_cache

from steering.model.errors import SteeringError
from steering.model.report import Report, Source, Summary
from steering.store import codec, keys
from steering.store.connection import Connection
from steering.store.errors import FormatError
from steering.store.framing import FORMAT
from steering.store.writer import Writer

MAX_INSTANCES = 256

_KEYS = [keys.REPORTS, keys.REPORT_SUMMARIES, keys.INSTANCES]
# Returns the format to write in, and stores only a report in that; or 0 if the cache has too many instances.
_PUT = f"""
local field, cache, report, summary, most, written_in = unpack(ARGV)
local found = tonumber(string.match(redis.call('GET', KEYS[4]) or '', '^%d+$') or 1)
local format = math.max(1, math.min(found, {FORMAT}))
if format ~= tonumber(written_in) then return format end
if redis.call('HEXISTS', KEYS[2], field) == 0 then
  if tonumber(redis.call('HGET', KEYS[3], cache) or 0) >= tonumber(most) then return 0 end
  redis.call('HINCRBY', KEYS[3], cache, 1)
end
local now = redis.call('TIME')
redis.call('HSET', KEYS[1], field, report)
redis.call('HSET', KEYS[2], field, string.format('[%s.%06d,%s', now[1], now[2], summary))
return format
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
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer, self._format = connection, writer, FORMAT

    def put(self, report: Report) -> None:
        """In the format of the last controller to publish. It takes one round trip, unless that changed."""
        field = Source(report.cache, report.instance).field
        summary = json.dumps([report.load, report.hit_ratio]).removeprefix("[")
        tried, format_ = None, self._format
        while format_ != tried:
            tried, data = format_, codec.REPORT.encode(report, format_)
            arguments = field, report.cache, data, summary, MAX_INSTANCES, tried
            if not (format_ := self._writer.run(_PUT, [*_KEYS, keys.FORMAT], *arguments)):
                raise TooManyInstances(f"{report.cache} already has {MAX_INSTANCES} instances that report")
        self._format = format_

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
