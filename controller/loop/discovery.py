"""Looks up the caches' `addresses_from` names for the leader, in threads, so that it never waits for DNS."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from queue import SimpleQueue

from controller.membership.ledger_entries import Lookup, last_lookup
from controller.membership.lookup import look_up
from steering.config.config import Config
from steering.config.errors import some
from steering.model.ledger import LOOKUP, Ledger
from steering.model.network import Cache
from steering.store.ledger import Draft

log = logging.getLogger(__name__)

PERIOD_S = (1.0, 10.0)
"""A name is looked up once in each planning interval, within these bounds."""
MOST_AT_ONCE = 32


class Discovery:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._due: dict[tuple[str, str], float] = {}
        """By cache and DNS name: when to look it up next."""
        self._running: set[tuple[str, str]] = set()
        self._results: SimpleQueue[tuple[str, Lookup, float]] = SimpleQueue()

    def step(self, config: Config, ledger: Ledger) -> Mapping[str, Draft]:
        """Start the look-ups that are due. Returns orders for those that have found something new."""
        now, caches, orders = time.monotonic(), config.network.caches, {}
        period_s = min(max(config.allocation.interval, PERIOD_S[0]), PERIOD_S[1])
        while not self._results.empty():
            name, found, at = self._results.get()
            self._running.discard((name, found.name))
            self._due[name, found.name] = at + period_s
            # A result that has waited in the queue since this controller last led is out of date.
            cache = caches.get(name) if now < at + PERIOD_S[1] else None
            if cache and cache.addresses_from == found.name and found != (last := last_lookup(ledger, cache)):
                _log_change(name, last or Lookup(found.name), found)
                orders[LOOKUP + name] = Draft(True, "", found.to_detail())
        wanted = ((name, cache.addresses_from) for name, cache in caches.items() if cache.addresses_from)
        self._due = {key: self._due.get(key, 0.0) for key in wanted}
        due = sorted((at, key) for key, at in self._due.items() if at <= now and key not in self._running)
        for _, key in due[: MOST_AT_ONCE - len(self._running)]:
            self._running.add(key)
            # A daemon, and no pool: a resolver that hangs must not hold up the controller's exit.
            threading.Thread(target=self._look_up, args=(caches[key[0]], key[1]), daemon=True).start()
        return orders

    def _look_up(self, cache: Cache, name: str) -> None:
        self._results.put((cache.name, look_up(name, cache.addresses), time.monotonic()))
        self._wake()


def _log_change(cache: str, last: Lookup, found: Lookup) -> None:
    if found.trouble and found.trouble != last.trouble:
        log.warning("cache %s: %s", cache, found.trouble)
    elif found.addresses:
        log.info("cache %s: %s gives %s", cache, found.name, some(found.addresses))
