"""Keeps nginx on the controller's latest catalog."""

import logging
import threading
from collections import deque

from steering.edge.api_client import ControllerApi
from steering.edge.fault_log import FaultLog
from steering.edge.nginx.catalog_config import catalog_digest, usable_entries
from steering.edge.nginx.folder import NginxFolder
from steering.edge.prefetch import Prefetcher
from steering.model.errors import SteeringError

log = logging.getLogger(__name__)


class Applier:
    def __init__(
        self, api: ControllerApi, folder: NginxFolder, prefetcher: Prefetcher | None, interval: float
    ) -> None:
        """It asks once in `interval` seconds, so that is also the least time between two reloads."""
        self._api, self._folder, self._prefetcher, self._interval = api, folder, prefetcher, interval
        self._applied = ""
        self._reload_due = False
        self._indexed_start: float | None = None
        self._trouble = FaultLog(log, "following the catalog again")

    def run(self, stopping: threading.Event) -> None:
        while True:
            try:
                self._apply_latest()
                self._trouble.note(None)
            except SteeringError as error:
                self._trouble.note(f"nginx keeps its catalog: {error}")
            if stopping.wait(self._interval):
                return

    def _apply_latest(self) -> None:
        catalog = self._api.get_catalog()
        if catalog is None:
            return
        text = self._folder.render(catalog)
        digest = catalog_digest(text)
        if digest != catalog_digest("".join(deque(self._folder.catalog_lines(), maxlen=3))):
            self._need_index()
            self._folder.install(text)
            self._reload_due = True
        elif not self._applied and self._folder.running_digest() not in (None, digest):
            self._reload_due = True  # An earlier agent was stopped between installing and reloading.
        if self._reload_due:
            self._folder.reload()
            self._reload_due = False
        if digest != self._applied:
            self._applied = digest
            entries = usable_entries(catalog)
            kept = [entry for entry in entries if entry.is_kept]
            counts = len(kept), len(entries) - len(kept), len(catalog.peers)
            log.info("applied a catalog: %d objects here, %d at %d peers", *counts)
            if self._prefetcher:
                self._prefetcher.want(digest, kept)

    def _need_index(self) -> None:
        """Raise, to put off a reload, while nginx has yet to index the objects on its disk.

        nginx starts on that a minute after it loads its config, and over again after each reload. If reloads
        always came sooner, it would never know of those objects, and never evict them.
        """
        started_at = self._folder.started_at()
        if started_at is not None and started_at != self._indexed_start:
            if self._folder.is_indexing(started_at):
                raise SteeringError("it has yet to index the objects from before it started")
            self._indexed_start = started_at
