"""The slow part of a step: estimating demand, and running the policy on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from controller.allocation.planner import make_plan
from controller.budget.keeper import Moment, keep_budgets
from controller.core.heartbeats import Arrival
from controller.demand import DemandEstimator
from controller.demand.query_rates import QueryRates
from controller.latency.learner import Learner
from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.model.conditions import Conditions, conditions_of
from steering.model.health import Health
from steering.model.lww_map import LwwMap
from steering.model.network import Network
from steering.model.paths import Paths
from steering.model.plan import Plan
from steering.model.report import QueryCounts, ReceivedReport, Source


class Job(NamedTuple):
    at: float
    """When it was handed out, which also identifies it."""
    term: float
    """When its leader's term began."""
    network: Network
    settings: AllocationSettings
    health: Health
    plan: Plan | None
    """The last that was published."""
    conditions: Conditions
    """Those of `plan`, but for the demand, which that has."""
    known_until: float
    """The reports up to this time have gone into `plan`."""
    published: Sequence[tuple[Plan, float]]
    """The plans since the last job, and when each was published."""
    arrivals: Mapping[Source, Arrival] | None
    """The reports to read. With None, demand stays as it is."""
    latency: LatencySettings = LatencySettings()
    clock_offset: float = 0.0
    """The store's clock minus the leader's. Periods of contracts go by the store's."""
    usages: LwwMap = {}  # noqa: RUF012
    """The entries by which the operator has set a contract's usage."""

    def unchanged(self) -> Conditions:
        """The conditions if nothing is estimated."""
        last = conditions_of(self.plan, self.conditions) if self.plan else self.conditions
        return replace(last, paths=last.paths if self.latency.learn else Paths()).with_health(self.health)


class Result(NamedTuple):
    job_at: float
    conditions: Conditions
    plan: Plan | None
    """None if the job made none. The last plan is then patched."""
    failure: str | None = None
    duration_s: float = 0.0


class Planner:
    """Does the jobs, one after another, and keeps all that the estimator learns for as long as a term lasts.

    Like `step`, it depends on its arguments alone. It changes in place, since its arrays are too large to
    copy.
    """

    def __init__(self) -> None:
        self._term: float | None = None
        self._queries = QueryRates()

    def estimate(
        self,
        job: Job,
        reports: Sequence[ReceivedReport],
        counts: Iterable[QueryCounts],
        bandwidths: Mapping[Source, float] | None = None,
    ) -> Conditions:
        """`reports` are those of the job's `arrivals`, and `counts` are the DNS nodes' since the last job.

        `bandwidths` are the means of all reports since then, of which `reports` has only the last.
        """
        self._job, self._conditions, term, self._term = job, job.unchanged(), self._term, None
        if job.term != term:
            self._learner: Learner | None = None
            self._estimator = DemandEstimator(
                job.network, job.settings, job.plan, job.at, self._conditions, job.known_until
            )
        else:
            self._estimator.use(job.network, job.settings)
            for plan, at in job.published:
                self._estimator.record_plan(plan, at)
        if job.arrivals is not None:
            queries = self._queries.update(counts, job.network.grid, job.at)
            self._conditions = self._estimator.estimate(reports, queries, job.at).with_health(job.health)
            self._learn(job)
        self._keep_budgets(job, reports, bandwidths)
        self._term = job.term  # Last, so that an estimator that has failed halfway is not used again.
        return self._conditions

    def _learn(self, job: Job) -> None:
        """There is no learner, and so no cost, until a report has carried a round trip."""
        scene = self._estimator.scene()
        is_measured = job.conditions.paths or any(sighting.reading.rtt_ms for sighting in scene.sightings)
        if not (job.latency.learn and job.plan and (is_measured or self._learner)):
            self._learner, self._conditions = None, replace(self._conditions, paths=Paths())
            return
        if self._learner is None:
            self._learner = Learner(
                scene.index, job.unchanged(), job.known_until if job.known_until > -inf else job.at
            )
        self._conditions = self._learner.learn(
            scene, job.settings, job.latency.explore, self._conditions, job.plan, job.at
        )

    def _keep_budgets(
        self, job: Job, reports: Sequence[ReceivedReport], bandwidths: Mapping[Source, float] | None
    ) -> None:
        """A plan that is taken over is first made again from its own budgets."""
        conditions = replace(self._conditions, budgets=job.conditions.budgets)
        if not (conditions.budgets and job.at == job.term):
            moment = Moment(job.at, job.clock_offset, job.term)
            budgets = keep_budgets(
                job.network, job.settings, conditions, job.plan, reports, job.usages, moment, bandwidths
            )
            conditions = replace(conditions, budgets=budgets)
        self._conditions = conditions

    def plan(self) -> Plan:
        """For the job and the conditions of the last `estimate`."""
        return make_plan(self._job.network, self._job.settings, self._conditions, self._job.plan)
