"""Reads and writes the ledger in Redis. `steering.model.ledger` explains orders and their versions."""

import json
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import NamedTuple

from steering.model.ledger import Ledger, Order, horizon, merged, newer_orders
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


def read_ledger(fields: Mapping[bytes, bytes]) -> dict[str, Order]:
    try:
        return {key.decode(): Order(*json.loads(order)) for key, order in fields.items()}
    except (ValueError, TypeError) as error:
        raise FormatError(f"{keys.LEDGER} in the store is damaged: delete that key") from error


class Draft(NamedTuple):
    """An order that has yet to get its version."""

    active: bool
    by: str
    detail: str = ""


class Orders:
    def __init__(self, connection: Connection, writer: Writer) -> None:
        self._connection, self._writer = connection, writer

    def give(self, key: str, active: bool, by: str, known: Ledger, check: Callable[[Ledger], None]) -> Order:
        """Write one order, unless `check` raises."""

        def draft(ledger: Ledger) -> Mapping[str, Draft]:
            check(ledger)
            return {key: Draft(active, by)}

        return self.give_all(draft, known)[key]

    def give_all(self, draft: Callable[[Ledger], Mapping[str, Draft]], known: Ledger) -> Ledger:
        """Atomically write the orders that `draft` returns for the current ledger, and return them.

        If the ledger changes meanwhile, `draft` is called again. It sees the stored ledger merged with
        `known`, the caller's copy, in case the store has just lost its own.
        """

        def decide(stored: Ledger, now_us: int) -> Ledger:
            ledger = merged(stored, known)
            least = max(now_us, horizon(ledger) + 1)
            return {
                key: Order(max(least, ledger[key].version + 1 if key in ledger else 0), *order)
                for key, order in draft(ledger).items()
            }

        return self._update(decide)

    def merge(self, copy: Ledger) -> None:
        self._update(lambda stored, _: newer_orders(copy, stored))

    def remove(self, doomed: Iterable[str]) -> None:
        self._writer.run(_REMOVE, [keys.LEDGER], *doomed)

    def _update(self, decide: Callable[[Ledger, int], Ledger]) -> Ledger:
        while True:
            with self._connection.use() as client, client.pipeline(transaction=False) as batch:
                (seconds, microseconds), stored = batch.time().hgetall(keys.LEDGER).execute()
            changes = decide(read_ledger(stored), seconds * 10**6 + microseconds)
            written = ((key, json.dumps(order)) for key, order in codec.ledger_to_json(changes).items())
            pairs = chain(*stored.items(), *written)
            if self._writer.run(_WRITE_UNLESS_CHANGED, [keys.LEDGER], len(stored), *pairs):
                break
        self._writer.wait_for_replica()  # So that a failover is unlikely to lose a confirmed order.
        return changes
