"""Fills the local cache with what its catalog says to keep. It asks nobody else."""

import logging
import threading
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException
from typing import NamedTuple

from steering.config.sections.values import Endpoint
from steering.edge.nginx.peer_port import connect, head, loaded_digest
from steering.edge.trouble import Trouble
from steering.model.catalog import Entry, can_list
from steering.model.network import Domain, Network

log = logging.getLogger(__name__)

HITS_PER_SECOND = 500
TIMEOUT_S = 120.0


class _Job(NamedTuple):
    digest: str
    entries: Sequence[Entry]


class Prefetcher:
    def __init__(self, peer_port: Endpoint, domains: Sequence[str], rate: float) -> None:
        """`rate` is the most fetches a second."""
        self._peer_port, self._rate = peer_port, rate
        self._domains = Network({name: Domain(name) for name in domains}, {})
        self._job: _Job | None = None
        self._visited: set[str] = set()
        self._trouble = Trouble(log, "prefetching again")

    def want(self, digest: str, entries: Sequence[Entry]) -> None:
        """Turn to these objects, as soon as nginx runs the catalog with this digest."""
        allowed = (e for e in entries if can_list(e.host, e.path) and self._domains.steered_domain(e.host))
        self._job = _Job(digest, sorted(allowed, key=lambda entry: -entry.rate))

    def run(self, stopping: threading.Event) -> None:
        done = None
        while not stopping.wait(0.2):
            job = self._job
            if job is None or job is done:
                continue
            try:
                with connect(self._peer_port, TIMEOUT_S) as nginx:
                    if loaded_digest(nginx) == job.digest:
                        self._visit_all(nginx, job, stopping)
                        done = job
                self._trouble.note(None)
            except (OSError, HTTPException) as error:
                self._trouble.note(f"cannot prefetch through nginx at {self._peer_port}: {error}")
                stopping.wait(1)

    def _visit_all(self, nginx: HTTPConnection, job: _Job, stopping: threading.Event) -> None:
        """First ask again for what is there, which leaves the objects that the catalog dropped as the least
        recently used: those are then the ones that nginx evicts for the new. Once that costs a fetch, as it
        does for an expired object, the new ones go first.
        """
        self._visited &= {entry.url for entry in job.entries}
        old = iter([entry for entry in job.entries if entry.url in self._visited])
        new = [entry for entry in job.entries if entry.url not in self._visited]
        fetched = 0
        for entries, until_fetch in ((old, True), (new, False), (old, False)):
            for entry in entries:
                self._visited.add(entry.url)
                hit = head(nginx, entry.host, entry.path).getheader("X-Cache") == "HIT"
                fetched += not hit
                if stopping.wait(1 / (HITS_PER_SECOND if hit else self._rate)) or self._job is not job:
                    return
                if until_fetch and not hit:
                    break
        log.info("prefetch is done: %d of %d kept objects had to be fetched", fetched, len(job.entries))
