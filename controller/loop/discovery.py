"""Looks up the caches' `addresses_from` names for the leader, in threads, so that it never waits for DNS."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from queue import SimpleQueue

from controller.core.view import View
from controller.membership.details import Lookup, last_lookup
from controller.membership.lookup import look_up
from steering.config.errors import some
from steering.model.lww_map import LOOKUP, Draft

log = logging.getLogger(__name__)

PERIOD_S = (1.0, 10.0)
"""A name is looked up once in each planning interval, within these bounds."""
PATIENCE = 30
"""The periods for which an IP version that has vanished from a name keeps its last addresses."""
MOST_AT_ONCE = 32


class Discovery:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._due: dict[tuple[str, str], float] = {}
        """By cache and DNS name: when to look it up next."""
        self._running: set[tuple[str, str]] = set()
        self._results: SimpleQueue[tuple[str, Lookup, float]] = SimpleQueue()

    def step(self, view: View) -> Mapping[str, Draft]:
        """Start the look-ups that are due. Returns entries for those that have found something new."""
        now, caches, entries, drafts = time.monotonic(), view.network.caches, view.entries, {}
        period_s = min(max(view.settings.allocation.interval, PERIOD_S[0]), PERIOD_S[1])
        while not self._results.empty():
            name, found, at = self._results.get()
            self._running.discard((name, found.name))
            self._due[name, found.name] = at + period_s
            # A result that has waited in the queue since this controller last led is out of date.
            cache = caches.get(name) if now < at + PERIOD_S[1] else None
            if (
                cache
                and cache.addresses_from == found.name
                and found != (last := last_lookup(entries, cache))
            ):
                _log_change(name, last or Lookup(found.name), found)
                drafts[LOOKUP + name] = Draft(True, "", found.to_detail())
        wanted = ((name, cache.addresses_from) for name, cache in caches.items() if cache.addresses_from)
        self._due = {key: self._due.get(key, 0.0) for key in wanted}
        due = sorted((at, key) for key, at in self._due.items() if at <= now and key not in self._running)
        for _, key in due[: MOST_AT_ONCE - len(self._running)]:
            self._running.add(key)
            # A daemon, and no pool: a resolver that hangs must not hold up the controller's exit.
            work = *key, last_lookup(entries, caches[key[0]]), now + view.clock_offset, PATIENCE * period_s
            threading.Thread(target=self._look_up, args=work, daemon=True).start()
        return drafts

    def _look_up(self, cache: str, name: str, last: Lookup | None, at: float, patience_s: float) -> None:
        self._results.put((cache, look_up(name, last, at, patience_s), time.monotonic()))
        self._wake()


def _log_change(cache: str, last: Lookup, found: Lookup) -> None:
    if found.trouble and found.trouble != last.trouble:
        log.warning("cache %s: %s", cache, found.trouble)
    elif found.addresses:
        log.info("cache %s: %s gives %s", cache, found.name, some(found.addresses))
