"""Keeps the caches' catalogs up to date for the leader, apart from the plan, which never waits for them."""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from controller.loop.mirror import View
from controller.loop.observer import Outlook, current_reports
from controller.placement.catalogs import make_catalogs
from steering.config.config import Config
from steering.model.catalog import Catalog
from steering.model.errors import SteeringError
from steering.model.plan import CacheState
from steering.processes.offload import Worker
from steering.store.plans import Lease
from steering.store.store import Store

log = logging.getLogger(__name__)

TIME_BUDGET_S = 120.0


class CatalogKeeper:
    def __init__(self, store: Store, lease: Lease) -> None:
        self._store, self._lease = store, lease
        self._worker = Worker([make_catalogs.__module__], niceness=5)
        self._thread = ThreadPoolExecutor(1, "catalogs")
        self._job: Future[None] | None = None
        self._placed_for: tuple[object, ...] = ()
        self._due = 0.0

    def close(self) -> None:
        self._worker.close()
        self._thread.shutdown(cancel_futures=True)

    def step(self, config: Config, view: View, states: Mapping[str, CacheState]) -> None:
        """Place objects anew if it is time, or anything that placement goes by has changed."""
        now = time.monotonic()
        if (self._job and not self._job.done()) or view.health.held_s is not None:
            return
        # Keep the newest objects even if they equal the old, so that the next comparison is a quick identity
        # check.
        before, self._placed_for = self._placed_for, (config.network, config.cooperation, states)
        if now >= self._due or before != self._placed_for:
            self._due = now + config.cooperation.interval
            self._job = self._thread.submit(self._place, config, view, states, now)

    def _place(self, config: Config, view: View, states: Mapping[str, CacheState], now: float) -> None:
        try:
            catalogs: Mapping[str, Catalog] = {}
            if any(cache.storage for cache in config.network.caches.values()):
                reports = [
                    got.report for got in current_reports(Outlook.of(config), self._store, view.arrivals, now)
                ]
                previous = {
                    name: Catalog.from_json(data) for name, data in self._store.plans.catalogs().items()
                }
                catalogs = self._worker.submit(
                    TIME_BUDGET_S,
                    make_catalogs,
                    config.network,
                    config.cooperation,
                    reports,
                    states,
                    previous,
                ).result()
            self._lease.write_catalogs({name: catalog.to_json() for name, catalog in catalogs.items()})
        except Exception as error:
            log.error(
                "placement failed (%s); the last catalogs stand",
                error,
                exc_info=not isinstance(error, SteeringError),
            )
