"""The ledger of drains and revocations."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import redis

from steering.model.ledger import Ledger, Order, newer_orders
from steering.store import keys
from steering.store.connection import Connection
from steering.store.errors import FormatError

REPLICA_WAIT_MS = 300


def read_ledger(fields: Mapping[bytes, bytes]) -> dict[str, Order]:
    try:
        return {key.decode(): Order(*json.loads(order)) for key, order in fields.items()}
    except (ValueError, TypeError) as error:
        raise FormatError(f"{keys.LEDGER} in the store is damaged: delete that key") from error


class Orders:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def give(self, key: str, active: bool, by: str, known: Ledger, check: Callable[[Ledger], None]) -> Order:
        """Write an order, unless `check` raises on the ledger as it stands at that very moment.

        `known` is the caller's copy, which counts too in case the store has just lost its own.
        """

        def decide(stored: Ledger, now_us: int) -> Ledger:
            ledger = {**stored, **newer_orders(known, stored)}
            check(ledger)
            return {key: Order(max(now_us, ledger[key].version + 1 if key in ledger else 0), active, by)}

        return self._update(decide)[key]

    def merge(self, copy: Ledger) -> None:
        self._update(lambda stored, _: newer_orders(copy, stored))

    def remove(self, doomed: Iterable[str]) -> None:
        with self._connection.use() as client:
            client.hdel(keys.LEDGER, *doomed)

    def _update(self, decide: Callable[[Ledger, int], Ledger]) -> Ledger:
        def attempt(transaction: Any) -> Ledger:
            seconds, microseconds = transaction.time()
            changes = decide(read_ledger(transaction.hgetall(keys.LEDGER)), seconds * 10**6 + microseconds)
            transaction.multi()
            for key, order in changes.items():
                transaction.hset(keys.LEDGER, key, json.dumps(order))
            return changes

        with self._connection.use() as client:
            changes: Ledger = client.transaction(attempt, keys.LEDGER, value_from_callable=True)
            if self._connection.replicated:
                # Give a replica the chance to have it before the operator hears "done". WAIT covers only its
                # own connection's writes, hence the empty message. With no replica, the order stands anyway.
                with suppress(redis.RedisError):
                    client.pipeline(transaction=False).publish(keys.LEDGER, "").wait(
                        1, REPLICA_WAIT_MS
                    ).execute()
        return changes
