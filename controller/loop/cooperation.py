"""Works out the caches' catalogs for the leader, in a thread and a process that no plan waits for."""

import logging
import time
from collections.abc import Mapping

from controller.core.heartbeats import current_arrivals
from controller.core.view import View
from controller.placement.catalogs import make_catalogs
from steering.model.catalog import Catalog
from steering.model.errors import SteeringError
from steering.model.plan import CacheState
from steering.processes.background import Background
from steering.processes.offload import Worker
from steering.store.plans import Lease
from steering.store.store import Store

log = logging.getLogger(__name__)

TIME_BUDGET_S = 120.0


class CatalogKeeper:
    def __init__(self, store: Store, lease: Lease) -> None:
        self._store, self._lease = store, lease
        self._worker, self._thread = Worker([make_catalogs.__module__], niceness=5), Background("placement")

    def close(self) -> None:
        self._worker.close()

    def place(self, view: View, states: Mapping[str, CacheState]) -> None:
        self._thread.submit(lambda: self._place(view, states))

    def _place(self, view: View, states: Mapping[str, CacheState]) -> None:
        network, catalogs = view.network, dict[str, Catalog]()
        try:
            if any(cache.storage for cache in network.caches.values()):
                arrivals = current_arrivals(
                    view.arrivals, view.settings.health.report_timeout, time.monotonic()
                )
                reports = self._store.reports.get(sorted(s for s in arrivals if s.cache in network.caches))
                last = {name: Catalog.from_json(data) for name, data in self._store.plans.catalogs().items()}
                arguments = network, view.settings.cooperation, reports, states, last
                catalogs |= self._worker.call(TIME_BUDGET_S, make_catalogs, *arguments)
            self._lease.write_catalogs({name: catalog.to_json() for name, catalog in catalogs.items()})
        except SteeringError as error:
            log.error("placement failed (%s); the last catalogs stand", error)
