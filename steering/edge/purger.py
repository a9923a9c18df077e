"""Follows the controller's log of purges, carries each out, and confirms it."""

import logging
import threading
import time
from contextlib import suppress

from steering.config.errors import counted
from steering.edge.api_client import ApiError, ControllerApi
from steering.edge.fault_log import FaultLog
from steering.edge.purge_targets import Target
from steering.model.errors import SteeringError
from steering.model.purges import LONGEST_POLL_S

log = logging.getLogger(__name__)

RETRY_S, RETRY_REFUSED_S, RETRY_FAULT_S = 1.0, 10.0, 5.0
PREPARE_S = 10.0
PREPARE_SHARE = 0.05
"""The most of its time that the agent spends on being ready for a purge."""


class Purger:
    def __init__(self, api: ControllerApi, target: Target, instance: str) -> None:
        self._api, self._target, self._instance = api, target, instance
        self._done, self._trouble = target.last_done(), ""
        self._lock = threading.Lock()
        self._faults = FaultLog(log, "purges work again")

    def run(self, stopping: threading.Event) -> None:
        """Each request confirms the purges so far, and waits at the controller for the next."""
        pause, wait_s = 0.0, 0
        while not stopping.wait(pause):
            try:
                before = self._trouble
                self._step(wait_s)
                pause, wait_s = RETRY_FAULT_S * bool(self._trouble and before), LONGEST_POLL_S
            except ApiError as error:  # The reporter logs it. A controller of an earlier release answers 404.
                pause, wait_s = RETRY_REFUSED_S if error.is_refusal else max(RETRY_S, error.retry_after), 0

    def catch_up(self) -> None:
        """Return once nothing is left to do, or nothing can be done."""
        with suppress(ApiError):
            while self._step(0) and not self._trouble:
                pass

    def stay_prepared(self, stopping: threading.Event) -> None:
        pause, faults = 0.0, FaultLog(log, "the stored objects can be read again")
        while not stopping.wait(pause):
            began = time.monotonic()
            try:
                with self._lock:
                    self._target.prepare()
                faults.note(None)
            except SteeringError as error:
                faults.note(f"purges will fail: {error}")
            pause = max(PREPARE_S, (time.monotonic() - began) / PREPARE_SHARE)

    def _step(self, wait_s: float) -> bool:
        """Whether there was anything to do."""
        done, offered = self._api.get_purges(self._done, self._instance, self._trouble, wait_s)
        if self._done is None:
            self._done = done
        if not offered:  # Without the lock, so that no report waits while the index is first built.
            return False
        with self._lock:
            done = self._done
            if not (purges := [purge for purge in offered if purge.id > done]):
                return True
            has_missed_some = purges[0].previous > done
            try:
                self._target.purge(purges[-1].id, None if has_missed_some else purges)
            except SteeringError as error:
                self._trouble = str(error)[:300]
            else:
                self._done, self._trouble = purges[-1].id, ""
                if has_missed_some:
                    log.warning("emptied the cache, since it has missed purges that are no longer kept")
                count = counted(sum(len(purge.urls) for purge in purges), "URL")
                log.info("purged %s, up to purge %d", count, self._done)
            self._faults.note(self._trouble and f"cannot purge: {self._trouble}")
        return True
