"""Reloads nginx for what it reads only when it loads its config: certificates, and origins' addresses."""

import logging
import threading

from steering.edge.fault_log import FaultLog
from steering.edge.nginx import origins
from steering.edge.nginx.certificates import check_pair
from steering.edge.nginx.folder import NginxFolder
from steering.model.errors import SteeringError

log = logging.getLogger(__name__)


class Reloader:
    """Works without a controller.

    The folder records what nginx has loaded, so a change is noticed even if the agent was stopped at the
    time.
    """

    def __init__(self, folder: NginxFolder, interval: float) -> None:
        self._folder, self._interval = folder, interval
        self._lookups = FaultLog(log, "every origin's name resolves again")
        self._reloads = FaultLog(log, "nginx has the latest certificates and origin addresses again")

    def run(self, stopping: threading.Event) -> None:
        while True:
            try:
                self._follow_origins()
                self._reload_if_changed()
                self._reloads.note(None)
            except SteeringError as error:
                self._reloads.note(f"nginx keeps its certificates and origin addresses: {error}")
            if stopping.wait(self._interval):
                return

    def _follow_origins(self) -> None:
        # Wait while nginx indexes its disk: each reload restarts that, and some names change at every
        # look-up.
        if (started_at := self._folder.started_at()) and self._folder.is_indexing(started_at):
            return
        faults = []
        for origin in self._folder.named_origins:
            try:
                addresses = origins.look_up(origin)
            except SteeringError as error:
                faults.append(f"{error}; nginx keeps its last addresses")
                continue
            if self._folder.write(origins.servers_file(origin), origins.render_servers(origin, addresses)):
                log.info("the origin %s is at %s", origin.host, ", ".join(addresses))
        self._lookups.note(faults[0] if faults else None)

    def _reload_if_changed(self) -> None:
        latest = self._folder.watched_digest()
        if latest == self._folder.loaded_watched_digest():
            return
        # A renewal may have written the certificate, and not yet its key.
        for chain, key in self._folder.certificates:
            check_pair(chain, key)
        self._folder.check()
        self._folder.reload()
        self._folder.note_loaded(latest)
        log.info("reloaded nginx for a new certificate or origin address")
