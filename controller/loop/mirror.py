"""A controller's copy of the store: what its API shows, and what it restores if the store loses its data."""

import logging
import secrets
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from controller.allocation.patch import patch_plan
from controller.health import Hearing, health_so_far
from controller.loop.arrivals import Arrival, Listener
from controller.loop.publication import make_edition
from controller.membership.roster import Roster
from steering.config.config import Config
from steering.model.conditions import Conditions, Feedback
from steering.model.health import Health
from steering.model.ledger import Ledger, drained_caches, merged, newer_orders, pruned
from steering.model.plan import Plan
from steering.model.plan_record import Trigger
from steering.store import codec
from steering.store.errors import FormatError, NewerFormat, StoreError
from steering.store.plans import Edition, Files, Head, Lease, conditions_of
from steering.store.reports import Source
from steering.store.statefile import StateFile
from steering.store.store import Snapshot, Store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class View:
    """The store as last seen. It is replaced, never changed, so readers need no lock."""

    ledger: Ledger
    health: Health
    edition: Edition | None = None
    head: Head | None = None
    """Which plan the store has. It is the edition's, unless the stored plan is damaged."""
    published_at: float = 0.0
    """Like the arrivals' times, on this process's monotonic clock."""
    arrivals: Mapping[Source, Arrival] = field(default_factory=dict)
    hearing: Hearing = field(default_factory=Hearing)
    clock_offset: float = 0.0
    """The store's clock minus this process's monotonic clock."""

    @property
    def feedback(self) -> Feedback:
        return self.edition.conditions.feedback if self.edition else Feedback()

    def store_time(self) -> float:
        return time.monotonic() + self.clock_offset

    def current_health(self, config: Config) -> Health:
        """The leader's last assessment of each cache, with any drains and first reports since."""
        drained, caches = drained_caches(self.ledger), {}
        for name, configured in config.network.caches.items():
            cache = health_so_far(configured, config.health, self.health.caches.get(name))
            reported = cache.reported or name in self.hearing.reported
            caches[name] = cache._replace(drained=name in drained, reported=reported)
        return replace(self.health, caches=caches)


class Mirror:
    def __init__(self, store: Store, config: Config) -> None:
        self.trouble: StoreError | None = StoreError(f"{store.name} has not been reached yet")
        """Why the last refresh failed; None if it did not."""
        self.recoveries = 0
        self._store = store
        self._lock = threading.Lock()
        self._listener = Listener()
        self._stored_health: bytes | None = None
        self._plan_file = StateFile(config.state_dir / "controller.plan", codec.PLAN)
        self._conditions_file = StateFile(config.state_dir / "controller.conditions", codec.CONDITIONS)
        self._feedback_file = StateFile(config.state_dir / "controller.feedback", codec.FEEDBACK)
        self._health_file = StateFile(config.state_dir / "controller.health", codec.HEALTH)
        self._ledger_file = StateFile(config.state_dir / "controller.ledger", codec.LEDGER)
        self._plan: Plan | None = self._plan_file.load()
        self._conditions = self._conditions_file.load() or Conditions()
        if self._plan and (saved := self._feedback_file.load()):
            self._conditions = replace(self._conditions, feedback=saved.of(self._plan))
        self.view = View(self._ledger_file.load() or {}, self._health_file.load() or Health())
        self.roster = Roster.of(config, self.view.ledger)
        """The config in force, with the view's ledger applied."""

    @property
    def config(self) -> Config:
        return self.roster.config

    @property
    def remembers_a_plan(self) -> bool:
        return self._plan is not None

    @property
    def fault(self) -> StoreError | None:
        """Why the store cannot be read, or else why it cannot be written; None if all is well."""
        return self.trouble or self._store.write_trouble

    def use(self, config: Config) -> None:
        with self._lock:
            self.roster = Roster.of(config, self.view.ledger)

    def current(self) -> tuple[Roster, View]:
        """The roster and the view, read together so that they match."""
        with self._lock:
            return self.roster, self.view

    def refresh(self) -> View:
        with self._lock:
            try:
                self._refresh(self._store.snapshot())
            except StoreError as error:
                self.trouble = error
                raise
            self.trouble = None
            return self.view

    def publish(self, edition: Edition, health: Health, after: Head | None, lease: Lease) -> bool:
        """Write a plan. False if the lease is lost, or the stored plan is no longer `after`."""
        # Under the lock, or a refresh that read the store just before would take it for rolled back.
        with self._lock:
            return self._write(edition, health, after, lease)

    def remember(self, orders: Ledger) -> None:
        """Keep orders that the store has taken, even if it should fail before the next refresh."""
        with self._lock:
            self._set_ledger({**self.view.ledger, **newer_orders(orders, self.view.ledger)})

    def _refresh(self, snapshot: Snapshot) -> None:
        now = time.monotonic()
        writable = self._store.write_trouble is None
        hearing = self._listener.look(snapshot.summaries, snapshot.time, now, writable)
        self.view = replace(
            self.view, arrivals=self._listener.arrivals, hearing=hearing, clock_offset=snapshot.time - now
        )
        self._merge_ledger(snapshot.ledger)
        if self._plan and (snapshot.head is None or snapshot.head.version < self._plan.version):
            self._recover(self._plan, snapshot.head)
            return
        if snapshot.head != self.view.head:
            self._fetch_edition(snapshot.head)
        if snapshot.health and snapshot.health != self._stored_health:
            self._stored_health = snapshot.health
            try:
                self._set_health(codec.HEALTH.decode(snapshot.health, "the stored health"))
            except FormatError as error:
                log.error("%s; going on with the last that was read", error)

    def _merge_ledger(self, stored: Ledger) -> None:
        ledger = pruned(merged(stored, self.view.ledger), self.roster.file.config.network.caches)
        lost, surplus = newer_orders(ledger, stored), stored.keys() - ledger.keys()
        with suppress(StoreError):  # Our copy serves until the store takes writes again.
            if lost:
                self._store.orders.merge(lost)
            if surplus:
                self._store.orders.remove(surplus)
        self._set_ledger(ledger)

    def _fetch_edition(self, head: Head | None) -> None:
        try:
            edition, files = self._store.plans.edition()
        except NewerFormat:
            raise
        except FormatError as error:
            log.error("%s; replacing it", error)
            if self._plan:
                self._recover(self._plan, head)
            else:
                self.view = replace(self.view, head=head)
        else:
            self._adopt(edition, files)

    def _recover(self, plan: Plan, found: Head | None) -> None:
        """Put our copy back under a new epoch, mended for any drain that is newer than the copy."""
        config, health = self.config, self.view.current_health(self.config)
        conditions = replace(
            conditions_of(plan, self._conditions),
            states=health.states(),
            dead_addresses=health.dead_addresses,
        )
        patched = patch_plan(config.network, config.allocation, conditions, plan)
        head = Head(new_epoch(), max(plan.version, found.version if found else 0) + 1)
        edition = make_edition(
            config.network,
            patched,
            conditions,
            plan,
            head,
            self.view.ledger,
            self.view.store_time(),
            [Trigger("recovery")],
        )
        if self._write(edition, health, found, lease=None):
            self.recoveries += 1
            log.warning(
                "%s had lost plan %d; restored it under epoch %s", self._store.name, plan.version, head.epoch
            )
        else:
            self._refresh(self._store.snapshot())

    def _write(self, edition: Edition, health: Health, after: Head | None, lease: Lease | None) -> bool:
        files = self._store.plans.write(edition, health, after, lease)
        if files:
            self._set_health(health)
            self._adopt(edition, files)
        return files is not None

    def _adopt(self, edition: Edition, files: Files) -> None:
        self._plan, self._conditions = edition.plan, edition.conditions
        published_at = time.monotonic() - max(0.0, self.view.store_time() - edition.record.at)
        self.view = replace(self.view, edition=edition, head=edition.head, published_at=published_at)
        self._plan_file.save_encoded(files.plan)
        self._conditions_file.save_encoded(files.conditions)
        # A leftover feedback file does no harm: it names its plan, and is ignored for any other.
        if edition.conditions.feedback != Feedback():
            self._feedback_file.save(edition.stored_feedback)

    def _set_health(self, health: Health) -> None:
        if health != self.view.health:
            self._health_file.save(health)
            self.view = replace(self.view, health=health)

    def _set_ledger(self, ledger: Ledger) -> None:
        if ledger != self.view.ledger:
            self._ledger_file.save(ledger)
            self.roster = self.roster.under(ledger)
            self._listener.keep(self.config.network.caches)
            self.view = replace(self.view, ledger=ledger)


def new_epoch() -> str:
    return secrets.token_hex(6)
