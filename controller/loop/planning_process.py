"""The leader's side of the planning process, where demand is estimated and the policy runs."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from controller.loop.arrivals import Arrival
from controller.loop.observer import Observer, Outlook
from steering.config.config import Config
from steering.model.conditions import Conditions
from steering.model.health import Health
from steering.model.plan import Plan
from steering.processes.offload import Resident, Worker, WorkerFailed, WorkerOverran
from steering.store.reports import Source

log = logging.getLogger(__name__)

ESTIMATE_BUDGET_S = 60.0


class JobResult(NamedTuple):
    conditions: Conditions
    plan: Plan | None
    """None if the job made none. The leader then patches the last plan."""
    failure: str | None = None
    duration_s: float = 0.0


def with_health(conditions: Conditions, health: Health) -> Conditions:
    return replace(
        conditions, states=health.states(), ramps=health.ramps(), dead_addresses=health.dead_addresses
    )


class Planning:
    """One job at a time. The controller's own process only waits for it, and so stays free."""

    def __init__(self, worker: Worker, failures: Counter[str]) -> None:
        self._worker, self._failures = worker, failures
        self._thread = ThreadPoolExecutor(1, "planning")
        self._observer: Resident | None = None
        self._outlook: Outlook | None = None
        self._published: list[tuple[Plan, float]] = []
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    def record(self, plan: Plan) -> None:
        """Note that a plan has just been published."""
        self._published.append((plan, time.monotonic()))

    def start(
        self,
        config: Config,
        plan: Plan | None,
        conditions: Conditions,
        health: Health,
        arrivals: Mapping[Source, Arrival] | None,
    ) -> Future[JobResult]:
        """Start a job for the plan after `plan`. Without `arrivals`, demand stays as in `conditions`."""
        now, outlook, published, self._published = time.monotonic(), Outlook.of(config), self._published, []
        known, caches = self._outlook, config.network.caches
        if not (self._observer and self._worker.holds(self._observer) and known and outlook.is_like(known)):
            known = outlook
            self._observer, published = Resident(Observer, outlook, plan, conditions.feedback, now), []
        self._outlook, observer = outlook, self._observer
        moved = caches != known.network.caches

        def estimate() -> Conditions:
            if moved:
                self._worker.submit(ESTIMATE_BUDGET_S, Observer.use_caches, observer, caches).result()
            self._worker.submit(ESTIMATE_BUDGET_S, Observer.record_plans, observer, published).result()
            if arrivals is None:
                return conditions
            last = replace(conditions, demand={})
            return self._worker.submit(
                ESTIMATE_BUDGET_S, Observer.observe, observer, arrivals, last, now
            ).result()

        def work() -> JobResult:
            observed, plan, failure, settings, began = conditions, None, None, config.allocation, now
            try:
                if not self._worker.holds(observer):
                    self._worker.warm_up().result()
                    began = time.monotonic()
                observed = estimate()
            except WorkerFailed as error:
                failure = f"cannot estimate demand: {error}"
                self._note(error, f"{failure}; keeping the last estimate")
            observed = with_health(observed, health)
            if not failure or self._worker.holds(observer):
                try:
                    call = self._worker.submit(
                        settings.time_budget, Observer.plan, observer, settings, observed
                    )
                    plan = call.result()
                except WorkerFailed as error:
                    failure = str(error)
                    self._note(error, f"the {settings.policy} policy failed: {error}; patching the last plan")
            return JobResult(observed, plan, failure, time.monotonic() - began)

        return self._thread.submit(work)

    def _note(self, error: WorkerFailed, message: str) -> None:
        if not self._closed:  # A controller that stops ends the worker itself.
            self._failures["overrun" if isinstance(error, WorkerOverran) else "error"] += 1
            log.error("%s", message)
