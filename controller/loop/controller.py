"""The controller's loop: follow the store, and lead whenever the lease is free."""

import logging
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Self

from controller.health.checks import ActiveChecks
from controller.health.renames import addresses_by_cache, renamed_drains
from controller.loop.cooperation import CatalogKeeper
from controller.loop.discovery import Discovery
from controller.loop.leader import Deposed, Leader, Tools
from controller.loop.mirror import Mirror, View
from controller.loop.observer import Observer
from controller.membership.roster import Roster
from steering.config.config import Config
from steering.model.ledger import DRAIN, MEMBER, Ledger, active_orders, newer_orders
from steering.processes.offload import Worker
from steering.store.errors import StoreError
from steering.store.ledger import Draft
from steering.store.plans import Lease
from steering.store.store import Store

log = logging.getLogger(__name__)

TICK_S = 0.1
# Each tick reads a report summary for every cache, so a large fleet ticks less often.
CACHES_READ_PER_S = 2500
MAX_TICK_S = 0.25
MIN_LEASE_S = 1.0
SWITCH_S = 0.0005


class Controller:
    """Runs in a thread of its own while it is entered."""

    def __init__(self, config: Config, store: Store) -> None:
        self.store = store
        self.mirror = Mirror(store, config)
        self.policy_failures = Counter({"error": 0, "overrun": 0})
        self.reload_failed = False
        self.stuck = False
        """Whether its last step as the leader failed."""
        self._wake = threading.Event()
        self._stopping = False
        self._lease, self._lease_ends = store.lease(), 0.0
        self._worker = Worker([Observer.__module__])
        self._tools = Tools(self.mirror, self._lease, self._worker, self.policy_failures, self.wake)
        self._catalogs = CatalogKeeper(store, self._lease)
        self._discovery = Discovery(self.wake)
        self._ordering = threading.Lock()
        self._leader: Leader | None = None
        # Every controller runs the checks, so that one that takes over has its verdicts ready.
        self._checks = ActiveChecks(self.wake)
        self._checks.use(self.config.network.caches, config.health.check)
        self._followed: Config | None = None
        self._addresses = addresses_by_cache(self.config.network)
        self._thread = threading.Thread(target=self._run, name="controller")

    def __enter__(self) -> Self:
        # This thread releases the GIL at every NumPy or socket call, and must get it back soon from a busy
        # API.
        sys.setswitchinterval(SWITCH_S)
        self._worker.warm_up()
        self._checks.start()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self.wake()
        self._checks.stop()
        self._thread.join()
        self._resign()
        self._worker.close()
        self._catalogs.close()
        with suppress(StoreError):
            self._lease.release()

    @property
    def config(self) -> Config:
        """The config in force: the file's, with the caches that have joined and the looked-up addresses."""
        return self.mirror.config

    @property
    def leads(self) -> bool:
        able = self._leader is not None and self.mirror.trouble is None and not self.stuck
        return able and time.monotonic() < self._lease_ends

    @property
    def can_write(self) -> bool:
        return self.mirror.fault is None and not self.stuck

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

    def order(
        self, key: str, active: bool, by: str, check: Callable[[Ledger], None] = lambda _: None
    ) -> None:
        """Enter a drain, restore or revocation in the ledger, unless `check` raises."""
        self.need_store()
        self.mirror.remember({key: self.store.orders.give(key, active, by, self.mirror.view.ledger, check)})
        self.wake()

    def order_all(self, draft: Callable[[Ledger], Mapping[str, Draft]]) -> None:
        """Enter all the orders that `draft` returns for the current ledger, or none if it raises."""
        self.need_store()
        with self._ordering:  # Concurrent writes to the ledger would conflict, and each would retry.
            self.mirror.remember(self.store.orders.give_all(draft, self.mirror.view.ledger))
        self.wake()

    def need_store(self) -> None:
        if trouble := self.mirror.trouble:
            raise StoreError(str(trouble))

    def _run(self) -> None:
        complaint: type[Exception] | None = None
        while not self._stopping:
            self._wake.clear()
            try:
                try:
                    self._tick()
                except Deposed:
                    self.stuck = False
                    self._resign()
            except Exception as error:
                expected = isinstance(error, StoreError)
                if not expected:
                    self._resign()
                if type(error) is not complaint:
                    log.error("%s; trying again", error, exc_info=not expected)
                complaint = type(error)
            else:
                if complaint:
                    log.info("working with %s again", self.store.name)
                complaint = None
            caches = len(self.config.network.caches)
            self._wake.wait(min(max(TICK_S, caches / CACHES_READ_PER_S), MAX_TICK_S))

    def _tick(self) -> None:
        self.mirror.refresh()
        roster, view = self.mirror.current()
        while (config := roster.config) is not self._followed:
            self._checks.use(config.network.caches, config.health.check)
            self._follow_renames(config, view)
            roster, view = self.mirror.current()
        self._hold_lease(min(max(config.allocation.interval, MIN_LEASE_S), Lease.MAX_S))
        if self._leader is None or self._leader.head != view.head:
            if self._leader:
                self._leader.close()
            else:
                log.info("this controller leads")
            self._leader = Leader(self._tools, roster, view)
        elif self._leader.config is not config:
            self._leader.use(roster, view)
        try:
            self._leader.step(view, self._checks.verdicts())
        except Exception:
            self.stuck = True
            raise
        self.stuck = False
        self._catalogs.step(config, view, self._leader.states)
        self._tend_roster(roster, view)

    def _tend_roster(self, roster: Roster, view: View) -> None:
        """Enter new look-ups in the ledger, and end the membership of caches that are now in the file.

        Otherwise such a cache would come back as a member once it is taken out of the file.
        """
        orders = dict(self._discovery.step(roster.config, view.ledger))
        for name in active_orders(view.ledger, MEMBER).keys() & roster.file.config.network.caches.keys():
            log.info("%s had joined at run time, and now goes by the config file", name)
            orders[MEMBER + name] = Draft(False, "the config file")
        if orders:
            self.order_all(lambda _: orders)

    def _hold_lease(self, lease_s: float) -> None:
        """Take or renew the lease, or raise `Deposed`.

        A leader whose last step failed lets the lease lapse, and gives the others two ticks to take it.
        """
        asked_at = time.monotonic()
        if not self.stuck or asked_at > self._lease_ends + 2 * MAX_TICK_S:
            if not self._lease.hold(lease_s):
                raise Deposed
            self._lease_ends = asked_at + lease_s

    def _follow_renames(self, config: Config, view: View) -> None:
        """Drain each new name of a drained cache, before any plan is made for it."""
        before = self._addresses
        if self._followed is None and view.edition:
            before = {n: (c.host,) if c.host else c.addresses for n, c in view.edition.plan.caches.items()}
        for old, new, drain in renamed_drains(before, view.ledger, config.network):
            if orders := newer_orders({DRAIN + new: drain}, view.ledger):
                self.mirror.remember(orders)
                log.warning("%s has the addresses of %s, which was drained, so it is drained too", new, old)
            else:
                log.warning("%s has the addresses of the drained %s, but was restored since", new, old)
        self._followed, self._addresses = config, addresses_by_cache(config.network)
        self.mirror.refresh()

    def _resign(self) -> None:
        if self._leader:
            self._leader.close()
            self._leader = None
            log.info("this controller no longer leads")
