"""A controller for simulations and tests: the core's own `step`, with its effects applied in memory."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

from controller.core.effects import DropReports, Effect, Enter, Publish, SaveHealth
from controller.core.heartbeats import Listener
from controller.core.jobs import Job, Planner, Result
from controller.core.step import Inputs, State, step
from controller.core.view import Settings, View
from steering.model.drains import in_force, with_drains
from steering.model.edition import Edition
from steering.model.grid import Flow
from steering.model.lww_map import LwwMap
from steering.model.network import Network
from steering.model.report import QueryCounts, ReceivedReport, Report, Source, Summary


class SimulatedController:
    """It always holds the lease. To change the fleet or the config, replace its `view`."""

    def __init__(
        self, network: Network, settings: Settings, now: float = 0.0, clock_offset: float = 0.0
    ) -> None:
        self.view = View(network, settings, clock_offset=clock_offset)
        self.job_s = 0.0
        """How long a job takes."""
        self.queries: Mapping[Flow, float] = {}
        """DNS queries a second."""
        self._reports: dict[Source, Report] = {}
        self._summaries: dict[Source, Summary] = {}
        self._epochs = (f"simulated-{number}" for number in count())
        self.restart()
        self.tick(now)

    @property
    def edition(self) -> Edition:
        assert self.view.edition, "the first job has not ended"
        return self.view.edition

    def restart(self) -> None:
        """Forget all but what the store has, as when another controller takes over."""
        self.state: State | None = None
        self._listener, self._planner = Listener(), Planner()
        self._result: Result | None = None

    def enter(self, entries: LwwMap) -> None:
        entries = {**self.view.entries, **entries}
        self.view = replace(
            self.view, entries=entries, network=with_drains(self.view.network, in_force(entries))
        )

    def report(self, report: Report, at: float) -> None:
        source = Source(report.cache, report.instance)
        self._reports[source], self._summaries[source] = report, Summary(at, report.load, report.hit_ratio)

    def inputs(self, now: float) -> Inputs:
        has_ended = self._result and now >= self._result.job_at + self._result.duration_s
        return Inputs(self.view, True, next(self._epochs), result=self._result if has_ended else None)

    def tick(self, now: float) -> list[Effect]:
        """Step until there is nothing more to do at this moment. Returns what was done."""
        heartbeats = self._listener.look(self._summaries, now, now)
        self.view, done = replace(self.view, arrivals=self._listener.arrivals, heartbeats=heartbeats), []
        while True:
            self.state, effects = step(self.state, self.inputs(now), now)
            for effect in effects:
                self._carry_out(effect, now)
            done += effects
            if not any(isinstance(effect, Job | Publish) for effect in effects):
                return done

    def _carry_out(self, effect: Effect, now: float) -> None:
        match effect:
            case Enter(entries):
                self.enter(entries)
            case SaveHealth(health):
                self.view = replace(self.view, health=health)
            case Publish(edition, health):
                self.view = replace(
                    self.view, edition=edition, head=edition.head, health=health, published_at=now
                )
            case DropReports(summaries):
                for source in summaries:
                    self._summaries.pop(source, None)
            case Job():
                reports = [
                    ReceivedReport(self._reports[s], at) for s, (_, at) in (effect.arrivals or {}).items()
                ]
                conditions = self._planner.estimate(effect, reports, [QueryCounts("node", 1.0, self.queries)])
                self._result = Result(effect.at, conditions, self._planner.plan(), None, self.job_s)
