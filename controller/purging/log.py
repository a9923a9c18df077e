"""A controller's copy of the log of purges. It is saved in `state_dir`, and restores a store that lost it."""

import logging
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate, takewhile
from pathlib import Path

from steering.model.errors import SteeringError
from steering.model.purges import KEPT_S, MAX_A_MINUTE, MAX_KEPT_BYTES, MAX_URLS_A_MINUTE, Purge
from steering.store.errors import StoreError
from steering.store.purges import PURGE_LOG, StoredPurges
from steering.store.statefile import StateFile

log = logging.getLogger(__name__)

POLL_S = 0.1
PRUNE_S = 3600.0
NEWEST_READ = 8
"""A controller that is no further behind than this does not read the whole log."""


class TooManyPurges(SteeringError):
    pass


class PurgeLog:
    def __init__(self, stored: StoredPurges, state_dir: Path, clock: Callable[[], float]) -> None:
        """`clock` is the store's."""
        self.file = StateFile(state_dir / "controller.purges", PURGE_LOG)
        self.purges = self.file.load() or ()
        """The oldest first. It is replaced, and never changed."""
        self.on_change: Callable[[], object] = lambda: None
        self._stored, self._clock, self._lock = stored, clock, threading.Lock()

    @property
    def last(self) -> int:
        return self.purges[-1].id if self.purges else 0

    def after(self, done: int) -> Sequence[Purge]:
        purges = self.purges
        return purges[bisect_right(purges, done, key=lambda purge: purge.id) :]

    def follow(self, stopping: threading.Event) -> None:
        """In a thread of its own, so that a long log never stands before a drain."""
        prune_at = time.monotonic() + PRUNE_S
        while not stopping.wait(POLL_S):
            try:
                with suppress(StoreError):  # The control loop says that the store is away.
                    self.sync()
                    if time.monotonic() > prune_at:
                        prune_at, rows = prune_at + PRUNE_S, self._stored.progress().items()
                        self._stored.forget([who for who, own in rows if own.at < self._clock() - KEPT_S])
            except (ValueError, LookupError, TypeError):
                log.exception("the purges in the store are damaged; delete the key steering:purges")
                stopping.wait(60)

    def sync(self) -> None:
        with self._lock:
            self._sync()

    def add(self, urls: Sequence[str], is_prefix: bool, by: str) -> Purge:
        with self._lock:
            while True:
                self._sync()
                recent = self.after(int((self._clock() - 60) * 1e6))
                if (
                    len(recent) >= MAX_A_MINUTE
                    or len(urls) + sum(len(p.urls) for p in recent) > MAX_URLS_A_MINUTE
                ):
                    limit = f"{MAX_A_MINUTE} purges or {MAX_URLS_A_MINUTE:,} URLs a minute"
                    raise TooManyPurges(f"over the limit of {limit}; wait, or purge by a prefix")
                if self._append(
                    self.purges, self._renumbered(self.last, [Purge(0, 0, tuple(urls), is_prefix, by)])
                ):
                    return self.purges[-1]

    def _sync(self) -> None:
        while self._stored.last() != self.last:
            newest = self._stored.newest(NEWEST_READ)
            if self.purges and any(purge.previous == self.last for purge in newest):
                self._adopt([*self.purges, *(purge for purge in newest if purge.id > self.last)])
                continue
            last, theirs = self._stored.last(), self._stored.newest(None)
            known, horizon = {purge.id for purge in theirs}, theirs[0].previous if theirs else 0
            if not (lost := [purge for purge in self.purges if purge.id > horizon and purge.id not in known]):
                self._adopt(theirs)
                return
            # If the log has gone on without them, agents are past their ids, so they are made anew.
            if self._append(theirs, lost if lost[0].id > last else self._renumbered(last, lost), last):
                log.warning("the store had lost %d purges; restored them", len(lost))

    def _renumbered(self, last: int, purges: Sequence[Purge]) -> list[Purge]:
        first = max(last + 1, int(self._clock() * 1e6))
        return [p._replace(id=first + n, previous=first + n - 1 if n else last) for n, p in enumerate(purges)]

    def _append(self, before: Sequence[Purge], added: Sequence[Purge], last: int | None = None) -> bool:
        whole = self._kept([*before, *added])
        if is_done := self._stored.append(self.last if last is None else last, added, len(whole)):
            self._adopt(whole)
        return is_done

    def _kept(self, purges: Sequence[Purge]) -> Sequence[Purge]:
        """The newest always stays."""
        young = list(takewhile(lambda p: p.id > (self._clock() - KEPT_S) * 1e6, reversed(purges)))
        count = bisect_right(list(accumulate(purge.size for purge in young)), MAX_KEPT_BYTES)
        return purges[-max(1, count) :]

    def _adopt(self, purges: Sequence[Purge]) -> None:
        self.purges = kept = self._kept(purges)
        self.file.save(lambda: PURGE_LOG.encode(kept))
        self.on_change()
