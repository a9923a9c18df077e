"""The controller's loop: follow the store, stand for leader election, and do what the core decides."""

import logging
import secrets
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Self

from controller.core.effects import DropReports, Effect, Enter, Log, Place, Publish, SaveHealth
from controller.core.jobs import Job
from controller.core.step import Inputs, State, step
from controller.core.view import View
from controller.health.checks import ActiveChecks
from controller.loop.cooperation import CatalogKeeper
from controller.loop.discovery import Discovery
from controller.loop.mirror import Mirror
from controller.loop.planning_process import PlanningProcess
from controller.purging.log import PurgeLog
from controller.status.demand import DemandLedger
from steering.config.config import Config
from steering.model.lww_map import Draft, LwwMap
from steering.model.network import Network
from steering.model.presence import Presence
from steering.store.errors import StoreError
from steering.store.plans import Lease
from steering.store.presences import process_name
from steering.store.store import Store

log = logging.getLogger(__name__)

TICK_S = 0.1
# Each tick reads a report summary for every cache, so a large fleet ticks less often.
CACHES_READ_PER_S = 2500
MAX_TICK_S = 0.25
MIN_LEASE_S = 1.0
SWITCH_S = 0.0005
SAVE_WITHIN_S = 0.5
"""How long the reply to a change waits for the checkpoint. The change itself does not wait."""


class Controller:
    """Runs in a thread of its own while it is entered."""

    def __init__(self, config: Config, store: Store) -> None:
        self.store = store
        self.mirror = Mirror(store, config)
        self.planning = PlanningProcess(config, self.wake)
        self.recoveries = 0
        self.reload_failed = False
        self.reloaded_at: float | None = None
        self.name = process_name(config.api.listen)
        self.demand = DemandLedger()
        self.purges = PurgeLog(store.purges, config.state_dir, lambda: self.store_time)
        self.stuck = False
        """Whether its last step as the leader failed."""
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._lease, self._lease_ends = store.lease(), 0.0
        self._catalogs = CatalogKeeper(store, self._lease)
        self._discovery = Discovery(self.wake)
        self._entering = threading.Lock()
        self._state: State | None = None
        # Every controller runs the checks, so that one that takes over has its verdicts ready.
        self._checks = ActiveChecks(self.wake)
        self._thread = threading.Thread(target=self._run, name="controller")

    def __enter__(self) -> Self:
        # This thread releases the GIL at every NumPy or socket call, and must soon get it back from the API.
        sys.setswitchinterval(SWITCH_S)
        self.planning.warm_up()
        self._checks.start()
        self._thread.start()
        self.store.presences.announce(self._presence, self._stopping)
        threading.Thread(target=self._follow_purges, name="purges", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.wake()
        self._checks.stop()
        self._thread.join()
        self._go_on(None)
        self.planning.close()
        self._catalogs.close()
        with suppress(StoreError):
            self._lease.release()
        self.mirror.checkpoint.file.confirm()
        self.purges.file.confirm()

    @property
    def config(self) -> Config:
        return self.mirror.roster.config

    @property
    def network(self) -> Network:
        """With the fleet in force."""
        return self.mirror.view.network

    @property
    def store_time(self) -> float:
        """Unix time, on the store's clock."""
        return time.monotonic() + self.mirror.view.clock_offset

    def network_under(self, entries: LwwMap) -> Network:
        """As it would be with these entries, which may be newer than the view's."""
        view = self.mirror.view
        return view.network if entries == view.entries else self.mirror.roster.under(entries)[0]

    @property
    def leads(self) -> bool:
        able = self._state is not None and self.mirror.trouble is None and not self.stuck
        return able and time.monotonic() < self._lease_ends

    @property
    def can_write(self) -> bool:
        return not (self.mirror.trouble or self.store.write_trouble or self.stuck)

    def use(self, config: Config) -> None:
        """Take a reloaded config file."""
        self.mirror.use(config)
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    def view(self) -> View:
        """The store as it is now. While it is known to be away, this fails at once, without asking it."""
        self.need_store()
        return self.mirror.refresh()

    def enter(
        self, draft: Callable[[LwwMap], Mapping[str, Draft]], wait_s: float = SAVE_WITHIN_S
    ) -> list[str]:
        """Write all the entries that `draft` returns for the current map, or none if it raises.

        They act at once. The result is a warning if they are not in this controller's checkpoint yet.
        """
        self.need_store()
        with self._entering:  # Concurrent writes would conflict, and each would retry.
            self.mirror.remember(self.store.entries.put(draft, self.mirror.view.entries))
        self.wake()
        unsaved = self.mirror.checkpoint.file.confirm(wait_s)
        return [f"it is in force, but not saved, so it may not outlast a crash: {unsaved}"] if unsaved else []

    def need_store(self) -> None:
        if trouble := self.mirror.trouble:
            raise StoreError(str(trouble))

    def _follow_purges(self) -> None:
        while self.mirror.trouble and not self._stopping.wait(TICK_S):
            pass  # The store's clock is not known yet.
        self.purges.follow(self._stopping)

    def _presence(self) -> Presence:
        plan = edition.plan.version if (edition := self.mirror.view.edition) else None
        reload = self.reloaded_at, self.reload_failed
        return Presence("controller", self.name, self.config.fingerprint, plan, *reload, leads=self.leads)

    def _run(self) -> None:
        complaint: type[Exception] | None = None
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                self._tick()
            except Exception as error:
                expected = isinstance(error, StoreError)
                if not expected:
                    self._go_on(None)
                if type(error) is not complaint:
                    log.error("%s; trying again", error, exc_info=not expected)
                complaint = type(error)
            else:
                if complaint:
                    log.info("working with %s again", self.store.name)
                complaint = None
            self._wake.wait(min(max(TICK_S, len(self.network.caches) / CACHES_READ_PER_S), MAX_TICK_S))

    def _tick(self) -> None:
        result, view = self.planning.result, self.mirror.refresh()
        self.demand.note(view.edition, time.monotonic())
        self._checks.use(view.network.caches, view.settings.health)
        leads = self._hold_lease(min(max(view.settings.allocation.interval, MIN_LEASE_S), Lease.MAX_S))
        inputs = Inputs(view, leads, secrets.token_hex(6), self._checks.verdicts(), result)
        try:
            state, effects = step(self._state, inputs, time.monotonic())
            if all(self._carry_out(effect, view) for effect in effects):
                self._go_on(state)
            elif not view.lost_edition:  # Otherwise another controller has restored it first.
                self._go_on(None)
        except Exception:
            self.stuck = leads
            raise
        self.stuck = False
        if self._state and (found := self._discovery.step(view)):
            self.enter(lambda _: found, wait_s=0)

    def _carry_out(self, effect: Effect, view: View) -> bool:
        """False if another controller has got in first."""
        match effect:
            case Enter(entries):
                self.mirror.remember(entries)
            case SaveHealth(health):
                return self._lease.write_health(health)
            case Publish():
                written = self.mirror.publish(effect, self._lease)
                self.recoveries += written and effect.is_recovery
                return written
            case Job():
                self.planning.start(effect)
            case Place(states):
                self._catalogs.place(view, states)
            case DropReports(summaries):
                with suppress(StoreError):
                    self.store.reports.remove(summaries)
            case Log(level, text):
                log.log(level, "%s", text)
        return True

    def _hold_lease(self, lease_s: float) -> bool:
        """Take or renew the lease. A leader that is stuck lets it lapse, and gives the others two ticks."""
        asked_at = time.monotonic()
        if not self.stuck or asked_at > self._lease_ends + 2 * MAX_TICK_S:
            if not self._lease.hold(lease_s):
                return False
            self._lease_ends = asked_at + lease_s
        return True

    def _go_on(self, state: State | None) -> None:
        if (state is None) != (self._state is None):
            log.info("this controller leads" if state else "this controller no longer leads")
        self._state = state
