"""The list of DNS nodes and controllers. Each writes its own row, and a row stays until it is forgotten."""

import json
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache

from steering.config.errors import escaped
from steering.config.sections.values import Endpoint
from steering.model.presence import Presence, Sighting
from steering.store import keys
from steering.store.connection import Connection
from steering.store.errors import StoreError
from steering.store.writer import EVEN_IF_FULL

log = logging.getLogger(__name__)

BEAT_S = 2.0
MAX_PROCESSES = 1000
"""Beyond these, a new one takes the place of the one that was seen longest ago."""

# Returns the version of the store's plan.
_PUT = f"""
local field, presence = unpack(ARGV)
if redis.call('HEXISTS', KEYS[1], field) == 0 then
  local rows, oldest, seen_at = redis.call('HGETALL', KEYS[1]), nil, math.huge
  for i = 1, #rows >= {2 * MAX_PROCESSES} and #rows or 0, 2 do
    local at = tonumber(string.match(rows[i + 1], '%d+')) or 0
    if at < seen_at then oldest, seen_at = rows[i], at end
  end
  if oldest then redis.call('HDEL', KEYS[1], oldest) end
end
local now = redis.call('TIME')
redis.call('HSET', KEYS[1], field, string.format('[%s.%06d,%s]', now[1], now[2], presence))
return tonumber(redis.call('HGET', KEYS[2], 'version') or 0) or 0
"""


def process_name(listen: Endpoint) -> str:
    """`STEERING_NAME`; or else the host's name with the port, and with the address if that is a choice."""
    address = "" if listen.host in ("0.0.0.0", "::", "127.0.0.1") else f":{listen.host}"
    given = os.environ.get("STEERING_NAME", "").strip()
    return escaped(given or f"{socket.gethostname()}{address}:{listen.port}")[:100]


@lru_cache(MAX_PROCESSES)
def _read(row: bytes) -> Sighting | None:
    """A later release may say more, and a damaged row is soon written again."""
    with suppress(ValueError, TypeError, AttributeError):
        at, fields = json.loads(row)
        return Sighting(float(at), Presence(**{key: fields[key] for key in fields.keys() & Presence._fields}))
    return None


def read_sightings(rows: Iterable[bytes]) -> list[Sighting]:
    return sorted(filter(None, map(_read, rows)), key=lambda sighting: sighting.presence[:2])


class Presences:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._awaited: tuple[int, float] | None = None
        """A plan that the store has and this process lacks, and when that was first seen."""

    def announce(self, describe: Callable[[], Presence], stop: threading.Event) -> None:
        """Write this process's row until `stop` is set, in a thread of its own, since Redis may hang."""

        def run() -> None:
            from importlib.metadata import version  # Slow to import, and a start need not wait for it.

            release, pause = version("steering"), 0.0
            while not stop.wait(pause):
                pause = BEAT_S
                try:
                    self._put(describe()._replace(version=release))
                except StoreError:
                    pass  # Those who need the store say that it is away.
                except Exception:
                    log.exception("this process could not say that it is there")

        threading.Thread(target=run, name="presence", daemon=True).start()

    def _put(self, presence: Presence) -> None:
        now, plan = time.monotonic(), presence.plan or 0
        if self._awaited and plan >= self._awaited[0]:
            self._awaited = None
        row = json.dumps(presence._replace(lag_s=now - self._awaited[1] if self._awaited else 0.0)._asdict())
        with self._connection.use() as client:
            names = keys.PROCESSES, keys.PLAN, keys.PROBE
            stored = client.eval(EVEN_IF_FULL + _PUT, len(names), *names, _field(presence), row)
        awaited, since = self._awaited or (stored, now)
        self._awaited = (min(awaited, stored), since) if stored > plan else None

    def forget(self, presences: Iterable[Presence]) -> None:
        with self._connection.use() as client:
            client.hdel(keys.PROCESSES, *map(_field, presences))


def _field(presence: Presence) -> str:
    return f"{presence.role}/{presence.name}"
