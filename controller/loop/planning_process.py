"""Has the core's jobs done in another process, where they can be timed out and cannot hold up the loop."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from controller.core.heartbeats import Arrival
from controller.core.jobs import Job, Planner, Result
from steering.config.config import Config
from steering.config.sections.redis import RedisSettings
from steering.model.conditions import Conditions
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport, Source, Summary
from steering.model.topology import Topology
from steering.processes.background import Background
from steering.processes.offload import Worker
from steering.processes.supervisor import ChildOverran
from steering.store.errors import StoreError
from steering.store.store import Store

log = logging.getLogger(__name__)

ESTIMATE_BUDGET_S = 60.0
NICENESS = 10
"""On a shared machine, a routine plan gives way to a drain's patch, and to a node that takes that in."""


class PlanningProcess:
    def __init__(self, config: Config, wake: Callable[[], None]) -> None:
        self.result: Result | None = None
        self.failures = Counter({"error": 0, "overrun": 0})
        self._store, self._wake = (config.redis, config.state_dir), wake
        self._worker, self._thread = Worker([__name__], NICENESS), Background("planning")
        self._child: object = None
        self._topology: Topology | None = None
        """The one that `_child` has. With a table of latencies it is too large to send with each job."""
        self._closed = False

    def warm_up(self) -> None:
        self._thread.submit(self._worker.ready)

    def close(self) -> None:
        self._closed = True
        self._worker.close()

    def start(self, job: Job) -> None:
        self._thread.submit(lambda: self._do(job))

    def _do(self, job: Job) -> None:
        conditions, plan, failure, began = job.unchanged(), None, None, job.at
        try:
            if (child := self._worker.ready()) is not self._child:
                self._worker.call(ESTIMATE_BUDGET_S, _Child.open, *self._store)
                self._child, self._topology, began = child, None, time.monotonic()
            is_known, self._topology = job.network.topology is self._topology, job.network.topology
            sent = job._replace(network=replace(job.network, topology=Topology({}))) if is_known else job
            conditions, failure = self._worker.call(ESTIMATE_BUDGET_S, _Child.estimate, sent, is_known)
            if failure:
                self._note(None, f"{failure}; keeping the last estimate")
        except Exception as error:  # Whatever it is, the core must get a result, or it would wait for ever.
            failure = f"cannot estimate demand: {error}"
            self._note(error, f"{failure}; patching the last plan")
        else:
            try:
                plan = self._worker.call(job.settings.time_budget, _Child.plan)
            except Exception as error:
                failure = str(error)
                self._note(error, f"the {job.settings.policy} policy failed: {error}; patching the last plan")
        self.result = Result(job.at, conditions, plan, failure, time.monotonic() - began)
        self._wake()

    def _note(self, error: Exception | None, message: str) -> None:
        if not self._closed:  # A controller that stops ends the worker itself.
            self.failures["overrun" if isinstance(error, ChildOverran) else "error"] += 1
            log.error("%s", message)


class ReportReader:
    """Reads the reports of one job after another, and gives each report one time of arrival.

    A report can come in *early*: after its job has looked at the store, and before it is read. It then gets
    the time of reading, and keeps that when later jobs list its true arrival. With two different times, it
    would be counted twice, and its cache taken for one that repeats its figures.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._early: dict[Source, Arrival] = {}
        """The stamp of a summary here is 0 until a job lists it."""

    def read(self, arrivals: Mapping[Source, Arrival]) -> list[ReceivedReport]:
        reports = self._store.reports.get(sorted(arrivals))
        received, now, before, self._early = [], time.monotonic(), self._early, {}
        for report in reports:
            listed = arrivals[source := Source(report.cache, report.instance)]
            unstamped = Summary(0.0, report.load, report.hit_ratio)
            if unstamped != listed.summary._replace(stamp=0.0):
                self._early[source] = Arrival(unstamped, now)
            elif source in before and before[source].summary in (unstamped, listed.summary):
                self._early[source] = Arrival(listed.summary, before[source].at)
            received.append(ReceivedReport(report, self._early.get(source, listed).at))
        return received


class _Child:
    """What the other process keeps between calls. It reads the reports itself, so that they travel once."""

    store: Store
    reader: ReportReader
    network: Network
    planner = Planner()

    @classmethod
    def open(cls, redis: RedisSettings | None, state_dir: Path) -> None:
        logging.disable()  # The controller meets the same store errors, and logs them itself.
        cls.store = Store.open(redis, state_dir)
        cls.reader = ReportReader(cls.store)

    @classmethod
    def estimate(cls, job: Job, has_topology: bool) -> tuple[Conditions, str | None]:
        """The conditions, and why they are still the last plan's if the store fails."""
        if not has_topology:
            cls.network = job.network
        elif job.network.fleet != cls.network.fleet:
            cls.network = cls.network.with_fleet(job.network.fleet)
        job = job._replace(network=cls.network)
        try:
            reports = [] if job.arrivals is None else cls.reader.read(job.arrivals)
            counts = () if job.arrivals is None else cls.store.take_query_counts()
            bandwidths = {} if job.arrivals is None else cls.store.reports.take_bandwidths()
        except StoreError as error:
            return cls.planner.estimate(
                job._replace(arrivals=None), (), ()
            ), f"cannot estimate demand: {error}"
        finally:
            cls.store.rest()
        return cls.planner.estimate(job, reports, counts, bandwidths), None

    @classmethod
    def plan(cls) -> Plan:
        return cls.planner.plan()
