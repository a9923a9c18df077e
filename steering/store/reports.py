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
local field, cache, report, summary, most, written_in, mbps, window = unpack(ARGV)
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
if mbps ~= '' then
  local mbit, seconds = (redis.call('HGET', KEYS[5], field) or '0 0'):match('(%S+) (%S+)')
  redis.call('HSET', KEYS[5], field, (mbit + mbps * window) .. ' ' .. (seconds + window))
  if redis.call('PTTL', KEYS[5]) < 0 then redis.call('PEXPIRE', KEYS[5], 86400000) end
end
return format
"""
_TAKE_TRAFFIC = """
local found = redis.call('HGETALL', KEYS[1])
redis.call('DEL', KEYS[1])
return found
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
        sent = "" if report.bandwidth_mbps is None else report.bandwidth_mbps, report.window_s or 1
        tried, format_ = None, self._format
        while format_ != tried:
            tried, data = format_, codec.REPORT.encode(report, format_)
            arguments = field, report.cache, data, summary, MAX_INSTANCES, tried, *sent
            if not (format_ := self._writer.run(_PUT, [*_KEYS, keys.FORMAT, keys.TRAFFIC], *arguments)):
                raise TooManyInstances(f"{report.cache} already has {MAX_INSTANCES} instances that report")
        self._format = format_

    def get(self, sources: Iterable[Source]) -> list[Report]:
        fields = [source.field for source in sources]
        with self._connection.use() as client:
            found = client.hmget(keys.REPORTS, fields) if fields else []
        return [codec.REPORT.decode(data, "a stored report") for data in found if data]

    def take_bandwidths(self) -> dict[Source, float]:
        """The mean Mbit/s of all reports since the last call. `get` has only each source's last report."""
        found = self._writer.run(_TAKE_TRAFFIC, [keys.TRAFFIC])
        sums = zip(map(_source, found[::2]), map(bytes.split, found[1::2]), strict=True)
        return {source: float(mbit) / float(seconds) for source, (mbit, seconds) in sums}

    def remove(self, summaries: Mapping[Source, Summary]) -> None:
        """Remove these reports, but none that has replaced one of them meanwhile."""
        with self._connection.use() as client, client.pipeline(transaction=False) as batch:
            for source, summary in summaries.items():
                batch.eval(_REMOVE_UNLESS_RENEWED, 3, *_KEYS, source.field, source.cache, summary.stamp)
            batch.execute()
