"""Asks Prometheus while this controller leads, and stores the reports as if the caches had posted them."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from controller.loop.controller import Controller
from controller.prometheus.client import Prometheus, remark
from controller.prometheus.labels import INSTANCE
from controller.prometheus.survey import Survey, survey
from steering.config.config import Config
from steering.model.errors import SteeringError
from steering.store.errors import StoreError
from steering.store.reports import TooManyInstances

log = logging.getLogger(__name__)

TICK_S = 0.1


class Poller:
    """Runs in a thread of its own while it is entered. It follows the controller's config."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._stopping = threading.Event()
        self._reported: dict[str, float] = {}
        """By cache, the time of the sample behind its last report."""
        self._complaints: Sequence[str] = ()

    def __enter__(self) -> Self:
        # A daemon, so that a query that hangs cannot hold up the controller's exit.
        threading.Thread(target=self._run, name="prometheus", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    def _run(self) -> None:
        asked_at = -float("inf")
        while not self._stopping.wait(TICK_S):
            config = self._controller.config
            period = min(config.allocation.interval, config.health.report_timeout / 3)
            if self._controller.leads and time.monotonic() - asked_at >= period:
                asked_at = time.monotonic()
                try:
                    self._complain(self._poll(config))
                except StoreError:
                    pass  # The controller's loop logs that.
                except SteeringError as error:
                    self._complain([str(error)])
                except Exception:
                    log.exception("cannot make reports from Prometheus; trying again")

    def _poll(self, config: Config) -> Sequence[str]:
        """Returns what is amiss."""
        if config.prometheus is None:
            return ()
        with Prometheus(config.prometheus) as prometheus:
            found = survey(prometheus, config.prometheus, config, self._controller.network)
        self._store(found, config)
        return found.warnings or (() if found.samples else [remark("load", "gives no series")])

    def _store(self, found: Survey, config: Config) -> None:
        reports, arrivals = self._controller.store.reports, self._controller.mirror.view.arrivals
        # A cache's reports are summed, so one that posts its own would be counted twice.
        since = time.monotonic() - config.health.report_timeout
        posting = {
            s.cache for s, arrival in arrivals.items() if s.instance != INSTANCE and arrival.at > since
        }
        reports.remove(
            {s: a.summary for s, a in arrivals.items() if s.instance == INSTANCE and s.cache in posting}
        )
        caches = self._controller.network.caches
        self._reported = {cache: at for cache, at in self._reported.items() if cache in caches}
        for cache, sample in found.samples.items():
            # Store a report only for a new sample. Prometheus goes on answering from old samples for a while,
            # and a cache's silence must start when they stop coming.
            if cache not in posting and sample.sampled_at != self._reported.get(cache):
                with suppress(TooManyInstances):
                    reports.put(sample.report)
                    self._reported[cache] = sample.sampled_at

    def _complain(self, complaints: Sequence[str]) -> None:
        """Log each when it starts, and not at every round."""
        for complaint in complaints:
            if complaint not in self._complaints:
                log.warning("%s", complaint)
        if self._complaints and not complaints:
            log.info("reports from Prometheus are in order again")
        self._complaints = complaints
