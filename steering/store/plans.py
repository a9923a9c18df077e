"""The current plan and its history, and the lease under which one controller writes them."""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from steering.model.conditions import conditions_of
from steering.model.edition import Edition, Head
from steering.model.health import Health
from steering.model.plan import Plan
from steering.model.plan_record import PlanRecord
from steering.store import codec, keys
from steering.store.connection import Connection
from steering.store.errors import FormatError, StoreError
from steering.store.framing import FORMAT
from steering.store.pages import Pages, is_whole
from steering.store.writer import Writer

HISTORY_LENGTH = 1000
TRIES = 3
"""How often to try reading a plan, which may be replaced between its fields and its pages."""

T = TypeVar("T")

_WHERE = "the stored plan"

_HOLD = """
local holder = redis.call('GET', KEYS[1])
if holder == ARGV[1] or not holder then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 1
end
-- A replica whose clock is behind would let a dead leader's lease linger.
if redis.call('PTTL', KEYS[1]) > tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end
return 0
"""
_UNDER_LEASE = "if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end\n"
# Returns 1 if it has published, 0 if the stored plan is not the one expected, and -1 if a page is missing.
_WRITE_PLAN = f"""
local after, epoch, version, plan, conditions, record, routine, health, feedback, names = unpack(ARGV, 2, 11)
local head = redis.call('HMGET', KEYS[2], 'epoch', 'version')
if (head[1] and head[2] and head[1] .. ' ' .. head[2] or '') ~= after then return 0 end
for i = 12, #ARGV, 2 do redis.call('HSET', KEYS[7], ARGV[i], ARGV[i + 1]) end
local named = {{}}
for _, name in ipairs(cjson.decode(names)) do
  if redis.call('HEXISTS', KEYS[7], name) == 0 then return -1 end
  named[name] = true
end
for _, name in ipairs(redis.call('HKEYS', KEYS[7])) do
  if not named[name] then redis.call('HDEL', KEYS[7], name) end
end
redis.call('HSET', KEYS[2], 'epoch', epoch, 'version', version, 'plan', plan, 'conditions', conditions,
           'record', record, 'feedback', feedback)
redis.call('SET', KEYS[3], {FORMAT})
redis.call('SET', KEYS[4], health)
for list = 5, routine == '1' and 5 or 6 do
  redis.call('LPUSH', KEYS[list], record)
  redis.call('LTRIM', KEYS[list], 0, {HISTORY_LENGTH - 1})
end
return 1
"""
_WRITE_CATALOGS = """
redis.call('DEL', KEYS[2])
for i = 2, #ARGV, 2 do redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1]) end
return 1
"""


def read_head(epoch: bytes | None, version: bytes | None) -> Head | None:
    if epoch is None or version is None:
        return None
    try:
        return Head(epoch.decode(), int(version))
    except ValueError as error:
        raise FormatError(f"{keys.PLAN} in the store is damaged: delete that key") from error


class Plans:
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer = connection, writer
        self.pages: Mapping[str, bytes] = {}
        """The pages of the plan that was last read or written, which need not be fetched again."""

    def head(self) -> Head | None:
        with self._connection.use() as client:
            return read_head(*client.hmget(keys.PLAN, "epoch", "version"))

    def format(self) -> int:
        """The format of the last controller to publish. Query counts use it, for that one to read."""
        with self._connection.use() as client:
            found = client.get(keys.FORMAT)
        return max(1, int(found)) if found and found.isdigit() else 1

    def routes(self) -> tuple[Plan, bytes]:
        """The current plan without its demand, and its encoded form for saving to `state_dir`."""

        def read(fields: Sequence[bytes], pages: Pages) -> tuple[Plan, bytes]:
            return codec.ROUTES.decode(fields[0], _WHERE, pages), pages.after(fields[0])

        return self._read(["plan"], read)

    def edition(self) -> Edition:
        def read(fields: Sequence[bytes], pages: Pages) -> Edition:
            plan = codec.PLAN.decode(fields[0], _WHERE, pages)
            conditions = conditions_of(plan, codec.CONDITIONS.decode(fields[1], _WHERE, pages))
            with suppress(FormatError):  # A plan is of use without it, and the next one replaces it.
                conditions = replace(conditions, feedback=codec.FEEDBACK.decode(fields[3], _WHERE).of(plan))
            return Edition(plan, conditions, codec.RECORD.decode(fields[2], _WHERE))

        return self._read(["plan", "conditions", "record", "feedback"], read)

    def _read(self, names: Sequence[str], read: Callable[[Sequence[bytes], Pages], T]) -> T:
        """Read the plan's fields, and then the pages that are new.

        Far from Redis, the next plan may have replaced those meanwhile, time after time. So a second try asks
        for the fields and all pages in one round trip.
        """

        def fetch(key: str, wanted: Sequence[str]) -> list[bytes]:
            with self._connection.use() as client:
                return [part or b"" for part in client.hmget(key, wanted)]

        fields, pages = fetch(keys.PLAN, names), Pages(self.pages, partial(fetch, keys.PAGES))
        for tries_left in reversed(range(TRIES)):
            try:
                result = read(fields, pages)
            except FormatError:
                with self._connection.use() as client, client.pipeline(transaction=False) as batch:
                    latest, stored = batch.hmget(keys.PLAN, names).hgetall(keys.PAGES).execute()
                failed, fields = fields, [part or b"" for part in latest]
                if fields == failed and not tries_left:
                    self._remove_damaged(stored)
                    raise
                pages = Pages({name.decode(errors="replace"): page for name, page in stored.items()})
            else:
                self.pages = pages.used
                return result
        raise StoreError(f"{_WHERE} changes faster than it can be read")

    def _remove_damaged(self, pages: Mapping[bytes, bytes]) -> None:
        """Writers send only the pages that the store lacks, so a damaged one must go before it is resent."""
        with suppress(StoreError), self._connection.use() as client:
            if damaged := [name for name, page in pages.items() if not is_whole(page)]:
                client.hdel(keys.PAGES, *damaged)

    def write(self, edition: Edition, health: Health, after: Head | None, lease: "Lease | None") -> bool:
        """Publish, if the store's plan is still `after` and the lease is still held: one atomic step.

        Only a recovery, which any controller may make, goes without a lease.
        """
        book = Pages(self.pages)
        plan, conditions = (
            codec.PLAN.head(edition.plan, book),
            codec.CONDITIONS.head(edition.conditions, book),
        )
        pages = book.used
        with self._connection.use() as client:
            stored = {name.decode(errors="replace") for name in client.hkeys(keys.PAGES)}
        # The second try is for a page that was lost in between.
        for sent in (pages.keys() - stored, pages.keys()):
            written = self._writer.run(
                _UNDER_LEASE + _WRITE_PLAN if lease else _WRITE_PLAN,
                [keys.LEASE, keys.PLAN, keys.FORMAT, keys.HEALTH, keys.HISTORY, keys.EVENTS, keys.PAGES],
                lease.name if lease else "",
                f"{after.epoch} {after.version}" if after else "",
                *edition.head,
                plan,
                conditions,
                codec.RECORD.encode(edition.record),
                int(edition.record.is_routine),
                codec.HEALTH.encode(health),
                codec.FEEDBACK.encode(codec.PlanFeedback(*edition.head, edition.conditions.feedback)),
                json.dumps(list(pages)),
                *(part for name in sent for part in (name, pages[name])),
            )
            if written >= 0:
                break
        self.pages = pages
        return bool(written > 0)

    def history(self, limit: int, routine: bool = True) -> list[PlanRecord]:
        """The latest plans, newest first; without `routine`, only those that an event set off."""
        with self._connection.use() as client:
            found = client.lrange(keys.HISTORY if routine else keys.EVENTS, 0, limit - 1)
        return [codec.RECORD.decode(data, "the stored history") for data in found]

    def catalog(self, cache: str) -> dict[str, Any] | None:
        with self._connection.use() as client:
            data = client.hget(keys.CATALOGS, cache)
        return codec.CATALOG.decode(data, "a stored catalog") if data else None

    def catalogs(self) -> dict[str, dict[str, Any]]:
        with self._connection.use() as client:
            found = client.hgetall(keys.CATALOGS)
        return {name.decode(): codec.CATALOG.decode(data, "a stored catalog") for name, data in found.items()}


class Lease:
    """The right to plan. It lapses on the store's clock alone.

    Its name is a fencing token: every write checks it in the same step, so a paused leader can do no harm.
    """

    MAX_S = 10.0

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self.name = secrets.token_hex(8)

    def hold(self, seconds: float) -> bool:
        """Take the lease if it is free, or renew it. Every controller does, so writes are probed here too."""
        self._writer.probe()
        return self._run(_HOLD, [], int(min(seconds, self.MAX_S) * 1000), int(self.MAX_S * 1000))

    def release(self) -> None:
        self._run(_UNDER_LEASE + "return redis.call('DEL', KEYS[1])", [])

    def write_health(self, health: Health) -> bool:
        script = _UNDER_LEASE + "redis.call('SET', KEYS[2], ARGV[2]) return 1"
        return self._run(script, [keys.HEALTH], codec.HEALTH.encode(health))

    def write_catalogs(self, catalogs: Mapping[str, dict[str, Any]]) -> bool:
        pairs = [part for name, catalog in catalogs.items() for part in (name, codec.CATALOG.encode(catalog))]
        return self._run(_UNDER_LEASE + _WRITE_CATALOGS, [keys.CATALOGS], *pairs)

    def _run(self, script: str, others: Sequence[str], *arguments: object) -> bool:
        return bool(self._writer.run(script, [keys.LEASE, *others], self.name, *arguments))
