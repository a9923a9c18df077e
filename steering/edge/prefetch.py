"""Loads the objects that the catalog says to keep, by requesting them from the local nginx."""

import logging
import re
import threading
import time
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException
from typing import NamedTuple

from steering.edge.fault_log import FaultLog
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.headers import USUAL_ENCODINGS
from steering.edge.nginx.peer_port import connect, head, loaded_digest
from steering.model.catalog import Entry, can_list

log = logging.getLogger(__name__)

HITS_PER_SECOND = 500
TIMEOUT_S = 120.0
MAX_REVISIT_S = 20.0
_UNSTORED = re.compile("private|no-store|no-cache", re.IGNORECASE)


class _Job(NamedTuple):
    digest: str
    entries: Sequence[Entry]


class Prefetcher:
    def __init__(self, folder: NginxFolder, rate: float) -> None:
        """`rate` is the most fetches a second, of objects or of slices."""
        self._port, self._source = folder.store or folder.peer_port, folder.peer_port.host
        self._slices, self._rate = folder.slicing, rate
        # Of an object that varies by encoding, browsers get this copy. Earlier releases spelt it otherwise.
        self._encodings = USUAL_ENCODINGS if folder.can_purge else "gzip"
        self._job: _Job | None = None
        self._visited: set[str] = set()
        self._trouble = FaultLog(log, "prefetching again")

    def want(self, digest: str, entries: Sequence[Entry]) -> None:
        """Replace the objects to load. Work starts once nginx runs the catalog with this digest."""
        allowed = (e for e in entries if can_list(e.host, e.path) and self._slices.serves(e.host))
        self._job = _Job(digest, sorted(allowed, key=lambda entry: -entry.rate))

    def run(self, stopping: threading.Event) -> None:
        done = None
        while not stopping.wait(0.2):
            job = self._job
            if job is None or job is done:
                continue
            try:
                with connect(self._port, self._source, TIMEOUT_S) as nginx:
                    if loaded_digest(nginx) == job.digest:
                        self._visit_all(nginx, job, stopping)
                        done = job
                self._trouble.note(None)
            except (OSError, HTTPException) as error:
                self._trouble.note(f"cannot prefetch through nginx at {self._port}: {error}")
                stopping.wait(1)

    def _visit_all(self, nginx: HTTPConnection, job: _Job, stopping: threading.Event) -> None:
        """Request every object, in three passes.

        1. The objects that were loaded before. That marks them as recently used, so that nginx makes room by
           evicting those that the catalog has dropped. This pass stops at the first miss, or after
           `MAX_REVISIT_S`, so as not to hold up the next.
        2. The new objects.
        3. Whatever the first pass left.
        """
        self._visited &= {entry.url for entry in job.entries}
        old = iter([entry for entry in job.entries if entry.url in self._visited])
        new = [entry for entry in job.entries if entry.url not in self._visited]
        fetched, deadline = 0, time.monotonic() + MAX_REVISIT_S
        for entries, until_fetch in ((old, True), (new, False), (old, False)):
            for entry in entries:
                hit = self._visit(nginx, entry, job, stopping)
                fetched += not hit
                if stopping.wait(1 / HITS_PER_SECOND if hit else 0) or self._job is not job:
                    return
                if until_fetch and (not hit or time.monotonic() > deadline):
                    break
        log.info("prefetch is done: %d of %d kept objects had to be fetched", fetched, len(job.entries))

    def _visit(self, nginx: HTTPConnection, entry: Entry, job: _Job, stopping: threading.Event) -> bool:
        """Request each slice of an object, and return whether all were hits.

        A new object that a change of catalog interrupts is not marked as visited.
        """
        was_new, hit = entry.url not in self._visited, True
        self._visited.add(entry.url)
        for slice_range in self._slices.ranges(entry):
            if not hit and (stopping.is_set() or self._job is not job):
                if was_new:
                    self._visited.remove(entry.url)
                break
            response = head(nginx, entry.host, entry.path, slice_range, self._encodings)
            if response.getheader("X-Cache") != "HIT":
                hit = False
                stopping.wait(1 / self._rate)
            # The origin sent all of it at once, or it has gone or shrunk, or it is no longer to be stored.
            if response.status != 206 or _UNSTORED.search(response.getheader("Cache-Control", "")):
                break
        return hit
