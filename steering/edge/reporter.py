"""Reads the access log as it grows, and reports each window of it."""

import logging
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from typing import Any

from steering.config.sections.edge import HEALTH_PATH
from steering.config.sections.values import Endpoint
from steering.edge.access_log import missing_keys
from steering.edge.api_client import ApiError, ControllerApi
from steering.edge.fault_log import FaultLog
from steering.edge.log_follower import LogFollower
from steering.edge.report_body import Load, make_report
from steering.edge.tally import Tally

log = logging.getLogger(__name__)

POLL_S = 0.05
PROBE_TIMEOUT_S = 2.0
# Half the default report_timeout, so that a controller that comes back hears from every cache in time.
MAX_BACKOFF_S = 15.0
MAX_BACKLOG_BYTES = 4 * 1024 * 1024
MAX_NAMED_HOSTS = 20


@dataclass(frozen=True)
class ReportSettings:
    interval: float
    load: Load
    objects: int
    """How many of the most requested objects to report."""
    probe: Endpoint | None = None
    instance: str = ""


def probe_fault(endpoint: Endpoint) -> str | None:
    """Why the cache does not answer; None if it does. Any HTTP status is an answer."""
    connection = HTTPConnection(*endpoint, timeout=PROBE_TIMEOUT_S)
    try:
        connection.request("GET", HEALTH_PATH)
        connection.getresponse()
    except (OSError, HTTPException, UnicodeError) as error:
        return str(error)
    finally:
        connection.close()
    return None


def backoff(failures: int, interval: float) -> float:
    """The seconds without a report after some failures in a row. The jitter keeps a fleet out of step."""
    return min(MAX_BACKOFF_S, interval * 2.0 ** min(failures - 1, 20)) * random.uniform(0.5, 0.9)


class Reporter:
    """`read_log` and `send_reports` each need a thread, so that a slow controller never stops the reading."""

    def __init__(
        self,
        follower: LogFollower,
        api: ControllerApi,
        settings: ReportSettings,
        before_return: Callable[[], object] = lambda: None,
    ) -> None:
        """`before_return` is called before a report that may put the cache back into the answers."""
        self._before_return, self._is_away = before_return, True
        self._follower, self._api, self._settings = follower, api, settings
        self._tally = Tally()
        self._lock = threading.Lock()
        self._waiting = False
        self._window_start = time.monotonic()
        self._failures, self._quiet_until, self._accepted = 0, 0.0, False
        self._named: set[str] = set()
        self._cache = FaultLog(log, "the cache answers again")
        self._controller = FaultLog(log, "the controller takes reports again")
        self._garbage = FaultLog(log, "the access log is readable again")
        self._overload = FaultLog(log, "keeping up with the access log again")

    def read_log(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            with self._lock:
                lines = self._follower.read()
                self._tally.add(lines)
            # Python's locks are not fair: without the pause, `_close_window` might never get the lock.
            if not lines or self._waiting:
                stopping.wait(POLL_S)

    def send_reports(self, stopping: threading.Event) -> None:
        """A report that cannot be sent now is dropped, not queued, since the next will be more current."""
        interval, probe = self._settings.interval, self._settings.probe
        while not stopping.wait(self._window_start + interval - time.monotonic()):
            fault = probe_fault(probe) if probe else None
            self._cache.note(
                fault and f"not reporting, because the cache at {probe} does not answer: {fault}"
            )
            is_due = not fault and time.monotonic() >= self._quiet_until
            if is_due and self._is_away:
                self._before_return()
            report, self._is_away = self._close_window(), True
            if report and is_due:
                self._send(report)

    def _close_window(self) -> dict[str, Any] | None:
        """End the window and return its report. None if the log is not open, or wholly unreadable."""
        settings = self._settings
        self._waiting = True
        with self._lock:
            self._waiting = False
            self._tally.add(self._follower.read())
            skipped = self._follower.skip_backlog(MAX_BACKLOG_BYTES)
            now = time.monotonic()
            seconds, self._window_start = now - self._window_start, now
            window, is_open = self._tally.take(seconds), self._follower.is_open
            objects = self._tally.objects.top(settings.objects)
        unreadable = window.garbled > window.lines / 2
        if window.lines:
            lacking = ", ".join(f'"{key}"' for key in missing_keys(window.example))
            cause = f": the JSON has no key {lacking}" if lacking else ""
            advice = f"most lines of the access log are not in the agent's format{cause}; see docs/edge.md"
            self._garbage.note(advice if unreadable else None)
        self._overload.note(
            "the access log grows too fast to read; reports are from a sample" if skipped else None
        )
        if not is_open or (unreadable and window.garbled == window.lines > 1):
            return None
        scale = 1 + skipped / max(1, window.bytes_read)
        report = make_report(window.flows, objects, settings.load, seconds, scale, window.rtts_ms())
        return report | {"instance": settings.instance} if settings.instance else report

    def _send(self, report: dict[str, Any]) -> None:
        try:
            ignored = self._api.post_report(report)
        except ApiError as error:
            if error.is_refusal and not self._accepted:
                raise
            self._controller.note(str(error))
            self._failures += 1
            wait = max(error.retry_after, backoff(self._failures, self._settings.interval))
            self._quiet_until = time.monotonic() + wait
            return
        self._controller.note(None)
        if not self._accepted:
            log.info("the controller took the first report")
        self._failures, self._accepted, self._is_away = 0, True, False
        for host in ignored:
            if host not in self._named and len(self._named) < MAX_NAMED_HOSTS:
                self._named.add(host)
                log.info("%s is not a steered domain; its requests count as background load", host)
