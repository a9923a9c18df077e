"""The TXT records of ACME's dns-01 challenges, which any node may write and every node serves."""

import secrets
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from steering.model.challenges import LIFE_S, MAX_PER_NAME, MAX_VALUES, Challenges, Edit
from steering.store import keys
from steering.store.connection import Connection
from steering.store.writer import Writer

# Each field of the hash is "NAME VALUE", both in hexadecimal, and holds the Unix time at which it expires.
# The field `version` gets a new random value at each edit, so that nodes can poll that alone.
_EDIT = f"""
local now, stored, held = tonumber(redis.call('TIME')[1]), redis.call('HGETALL', KEYS[1]), {{}}
for i = 1, #stored, 2 do
  if stored[i] ~= 'version' and (tonumber(stored[i + 1]) or 0) > now then held[stored[i]] = stored[i + 1] end
end
for i = 2, #ARGV, 2 do
  local action, field = ARGV[i], ARGV[i + 1]
  if action == 'clear' then
    for other in pairs(held) do
      if other:sub(1, #field) == field then held[other] = nil end
    end
  else
    held[field] = action == 'add' and now + {LIFE_S} or nil
  end
end
local total, by_name = 0, {{}}
for field in pairs(held) do
  local name = field:match('^%S*')
  total, by_name[name] = total + 1, (by_name[name] or 0) + 1
  if total > {MAX_VALUES} or by_name[name] > {MAX_PER_NAME} then return 0 end
end
for field, expiry in pairs(held) do redis.call('HSET', KEYS[1], field, expiry) end
for i = 1, #stored, 2 do
  if not held[stored[i]] then redis.call('HDEL', KEYS[1], stored[i]) end
end
redis.call('HSET', KEYS[1], 'version', ARGV[1])
redis.call('PEXPIRE', KEYS[1], {LIFE_S * 1000})
return 1
"""


class StoredChallenges:
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer = connection, writer
        self._version: bytes | None = None
        self._deadlines: dict[tuple[bytes, bytes], float] = {}
        """When each (name, value) expires, on this machine's monotonic clock."""

    def edit(self, edits: Sequence[Edit]) -> bool:
        """Apply all the edits atomically. False, with none applied, if the result would exceed a limit."""
        pairs = (part for edit in edits for part in (edit.action, f"{edit.name.hex()} {edit.value.hex()}"))
        done = bool(self._writer.run(_EDIT, [keys.CHALLENGES], secrets.token_hex(8), *pairs))
        if done:
            self._writer.wait_for_replica()
        return done

    def poll(self) -> None:
        with self._connection.use() as client:
            if client.hget(keys.CHALLENGES, "version") == self._version:
                return
            (now, _), fields = client.time(), client.hgetall(keys.CHALLENGES)
        self._version, self._deadlines = fields.pop(b"version", None), {}
        for field, expiry in fields.items():
            with suppress(ValueError):
                name, value = map(bytes.fromhex, field.decode().split())
                self._deadlines[name, value] = time.monotonic() + int(expiry) - now

    def current(self) -> Challenges:
        """As last polled. Values expire even while the store is away."""
        now, found = time.monotonic(), defaultdict(list)
        for (name, value), deadline in sorted(self._deadlines.items()):
            if now < deadline:
                found[name].append(value)
        return dict(found)
