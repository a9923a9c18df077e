"""Looks at a running `steering up` from outside."""

import threading
import time
from contextlib import suppress
from pathlib import Path

import httpx

from tests.support.processes import descendants

PERIOD_S = 0.25


def pss_mb(pid: int) -> float:
    """Of a process and all below it, with shared pages counted once."""
    total = 0
    for member in (pid, *descendants(pid)):
        with suppress(OSError, IndexError):
            total += int(Path(f"/proc/{member}/smaps_rollup").read_text().partition("Pss:")[2].split()[0])
    return total * 1024 / 1e6


class Watcher(threading.Thread):
    def __init__(self, pid: int, node_socket: Path, api_url: str) -> None:
        super().__init__(daemon=True)
        self._pid, self._done = pid, threading.Event()
        self._node = httpx.Client(transport=httpx.HTTPTransport(uds=str(node_socket)), timeout=30)
        self._api = httpx.Client(base_url=api_url, trust_env=False, timeout=30)
        self.peak_mb = self.slowest_probe_s = 0.0
        self.in_use_since: dict[int, float] = {}
        """By the plan's version, in Unix time."""

    def run(self) -> None:
        while not self._done.wait(PERIOD_S):
            self.peak_mb = max(self.peak_mb, pss_mb(self._pid))
            lines = self._node.get("http://node/metrics").text.splitlines()
            gauges = dict(line.split() for line in lines if line.startswith("steering_dns_plan_"))
            if age := gauges.get("steering_dns_plan_age_seconds"):
                version, since = int(float(gauges["steering_dns_plan_version"])), time.time() - float(age)
                self.in_use_since[version] = min(since, self.in_use_since.get(version, since))
            asked = time.monotonic()
            self._api.get("/healthz").raise_for_status()
            self.slowest_probe_s = max(self.slowest_probe_s, time.monotonic() - asked)

    def stop(self) -> None:
        assert self.is_alive(), "the service stopped answering"
        self._done.set()
        self.join()
