"""Runs the scripts that change the store, and knows whether the store takes writes."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from steering.store import keys
from steering.store.connection import Connection
from steering.store.errors import StoreError, StoreTimeout

log = logging.getLogger(__name__)

PROBE_S = 1.0
REPLICA_WAIT_MS = 300
FAILURE_LIFE_S = 3.0
"""How long a failed write shows in `Writer.trouble`, unless it is retried. Above the socket timeout."""

# A Redis over `maxmemory` checks only a script's first write, and refuses only one that can take memory. So a
# script that begins by deleting a dummy key runs to its end. The flag `allow-oom` does the same, but is a
# syntax error before Redis 7.
EVEN_IF_FULL = "redis.call('DEL', KEYS[#KEYS])\n"
# Each kind of write that we make, since an ACL can deny any one. SET is first, so that a full store refuses.
_PROBE = """
local key = KEYS[1]
redis.call('SET', key, 1) redis.call('PEXPIRE', key, 1000) redis.call('DEL', key)
redis.call('HSET', key, 'a', 1) redis.call('HINCRBY', key, 'a', 1) redis.call('HDEL', key, 'a')
redis.call('LPUSH', key, 1) redis.call('LTRIM', key, 1, 0)
"""
_WRITTEN = [key for name, key in vars(keys).items() if name.isupper() and isinstance(key, str)]
_TOUCH = "redis.call('SET', KEYS[1], 1, 'PX', 1000)"


class Writer:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._probed: StoreError | None = None
        self._probe_at = self._probed_until = 0.0
        self._failures: dict[str, tuple[float, StoreError]] = {}
        """By script: until when its last failure counts, and that failure."""
        self._logged: str | None = None

    @property
    def trouble(self) -> StoreError | None:
        """Why the store takes no writes, or not all of them. Only as fresh as the last `probe`."""
        now = time.monotonic()
        recent = (error for until, error in self._failures.copy().values() if now < until)
        return self._probed or next(recent, None)

    def run(self, script: str, names: Sequence[str], *arguments: object) -> Any:
        """Run a script on the keys `names`, even if Redis is over `maxmemory`. So its data needs a bound."""
        if isinstance(hanging := self._probed, StoreTimeout) and time.monotonic() < self._probed_until:
            # Fail at once while writes hang. Otherwise they would tie up all the API's threads.
            raise StoreError(str(hanging))
        try:
            with self._connection.use() as client:
                result = client.eval(EVEN_IF_FULL + script, len(names) + 1, *names, keys.PROBE, *arguments)
        except StoreError as error:
            self._failures[script] = time.monotonic() + FAILURE_LIFE_S, error
            self._probe_at = 0.0
            raise
        self._failures.pop(script, None)
        return result

    def probe(self) -> None:
        """Try a write if one is due, and log any change. Call it often, from one thread."""
        if self._probed or time.monotonic() >= self._probe_at:
            self._probe_at = time.monotonic() + PROBE_S
            try:
                with self._connection.use() as client:
                    # An ACL is checked against every key that a script names, whether it is used or not.
                    client.eval(_PROBE, 1 + len(_WRITTEN), keys.PROBE, *_WRITTEN)
            except StoreError as error:
                self._probed, self._probed_until = error, time.monotonic() + FAILURE_LIFE_S
            else:
                if self._probed:
                    self._failures.clear()
                self._probed = None
        # Redis ends its message with the script's hash and line, which differ for one and the same cause.
        reason = str(trouble).partition(" script: ")[0] if (trouble := self.trouble) else None
        if reason and reason != self._logged:
            log.error("writes fail: %s", reason)
        elif self._logged and not reason:
            log.info("%s takes writes again", self._connection.name)
        self._logged = reason

    def wait_for_replica(self) -> None:
        """Wait briefly until one replica has all writes so far. If none does, the writes still stand."""
        if self._connection.replicated:
            with (
                suppress(StoreError),
                self._connection.use() as client,
                client.pipeline(transaction=False) as batch,
            ):
                # WAIT covers only the writes made on its own connection, so make a dummy one first.
                batch.eval(EVEN_IF_FULL + _TOUCH, 1, keys.PROBE).wait(1, REPLICA_WAIT_MS).execute()
