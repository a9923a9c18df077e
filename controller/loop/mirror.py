"""A controller's copy of the store: the `View` that its core and its API go by, and its checkpoint."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from controller.core.effects import Publish
from controller.core.heartbeats import Listener
from controller.core.view import Settings, View
from controller.membership.roster import Roster
from steering.config.config import Config
from steering.model.edition import Edition, Head
from steering.model.lww_map import LwwMap, merged, newer_entries, pruned
from steering.store import codec
from steering.store.checkpoint import Checkpoint, CheckpointFile
from steering.store.errors import FormatError, NewerFormat, StoreError
from steering.store.plans import Lease
from steering.store.store import Snapshot, Store

log = logging.getLogger(__name__)


class Mirror:
    def __init__(self, store: Store, config: Config) -> None:
        self.trouble: StoreError | None = StoreError(f"{store.name} has not been reached yet")
        """Why the last refresh failed; None if it did not."""
        self.checkpoint = CheckpointFile(config.state_dir)
        self._store = store
        self._lock = threading.Lock()
        self._listener = Listener()
        self._stored_health: bytes | None = None
        saved = self.checkpoint.load()._asdict()
        self.view = View(config.network, Settings(), published_at=time.monotonic(), **saved)
        self.use(config)

    def use(self, config: Config) -> None:
        with self._lock:
            self.roster = Roster(config)
            network, troubles = self.roster.under(self.view.entries)
            settings = Settings(
                config.allocation, config.health, config.cooperation, config.latency, config.listing
            )
            self.view = replace(self.view, network=network, troubles=troubles, settings=settings)

    def refresh(self) -> View:
        with self._lock:
            try:
                self._refresh(self._store.snapshot())
            except StoreError as error:
                self.trouble = error
                raise
            self.trouble = None
            return self.view

    def publish(self, effect: Publish, lease: Lease) -> bool:
        """False if the lease is lost, or the store has another plan than the one expected."""
        edition, health, after, is_recovery = effect
        # Under the lock, or a refresh that read the store just before would take it for rolled back.
        with self._lock:
            if written := self._store.plans.write(edition, health, after, None if is_recovery else lease):
                self._adopt(edition, health=health)
            return written

    def remember(self, entries: LwwMap) -> None:
        """Keep these, even if the store fails. If it lacks them, the next refresh gives them to it."""
        with self._lock:
            self._set_entries({**self.view.entries, **newer_entries(entries, self.view.entries)})

    def _refresh(self, snapshot: Snapshot) -> None:
        now, writable = time.monotonic(), self._store.write_trouble is None
        heartbeats = self._listener.look(snapshot.summaries, snapshot.time, now, writable)
        self.view = replace(
            self.view,
            arrivals=self._listener.arrivals,
            heartbeats=heartbeats,
            clock_offset=snapshot.time - now,
            processes=snapshot.processes,
        )
        self._merge_entries(snapshot.entries)
        if snapshot.head != self.view.head:
            self._follow(snapshot.head)
        if snapshot.health and snapshot.health != self._stored_health and not self.view.lost_edition:
            self._stored_health = snapshot.health
            try:
                self._keep(health=codec.HEALTH.decode(snapshot.health, "the stored health"))
            except FormatError as error:
                log.error("%s; going on with the last that was read", error)

    def _merge_entries(self, stored: LwwMap) -> None:
        entries = pruned(merged(stored, self.view.entries), self.roster.config.network.caches)
        lost, surplus = newer_entries(entries, stored), stored.keys() - entries.keys()
        with suppress(StoreError):  # Our copy serves until the store takes writes again.
            if lost:
                self._store.entries.merge(lost)
            if surplus:
                self._store.entries.remove(surplus)
        self._set_entries(entries)

    def _follow(self, head: Head | None) -> None:
        """Read the store's plan, unless it is older than ours or damaged. The core then restores ours."""
        ours, is_damaged = self.view.edition, False
        if head and not (ours and head.version < ours.plan.version):
            try:
                self._adopt(self._store.plans.edition())
                return
            except NewerFormat:
                raise
            except FormatError as error:
                log.error("%s; replacing it", error)
                is_damaged = True
        self.view = replace(self.view, head=head, is_damaged=is_damaged)

    def _adopt(self, edition: Edition, **more: Any) -> None:
        published_at = min(time.monotonic(), edition.record.at - self.view.clock_offset)
        self._keep(edition=edition, head=edition.head, is_damaged=False, published_at=published_at, **more)

    def _set_entries(self, entries: LwwMap) -> None:
        if entries != self.view.entries:
            network, troubles = self.roster.under(entries, self.view.network)
            self._listener.keep(network.caches)
            self._keep(entries=entries, network=network, troubles=troubles)

    def _keep(self, **changes: Any) -> None:
        self.view = view = replace(self.view, **changes)
        self.checkpoint.save(Checkpoint(view.entries, view.health, view.edition), self._store.plans.pages)
