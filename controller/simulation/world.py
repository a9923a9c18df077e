"""The closed loop, second by second: clients, caches, reports, the control core and resolvers."""

from collections import deque

import numpy as np

from controller.allocation.arrays import Floats
from controller.core.effects import Publish
from controller.core.view import Settings
from controller.demand.flow_index import FlowIndex
from controller.simulation.control import SimulatedController
from controller.simulation.reporters import Reporters
from controller.simulation.resolvers import Habits, Resolvers
from steering.config.sections.allocation import AllocationSettings
from steering.config.sections.control import HealthSettings
from steering.model.network import Network
from steering.model.plan import Plan

LIVES = (0.6, 0.8, 1.0, 1.2, 1.4)
"""With `Habits.stay`, a fifth of the clients stay for each of these multiples of the average time."""


class World:
    """The controller starts out knowing nothing."""

    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        seed: int,
        resolvers: int,
        misplaced: float,
        habits: Habits,
        by_flow: bool,
    ) -> None:
        random = np.random.default_rng(seed)
        self.index = FlowIndex(network)
        self.interval = max(1, round(settings.interval))
        settings = settings.model_copy(update={"interval": self.interval})
        health = HealthSettings(report_timeout=3 * self.interval)
        self.control = SimulatedController(network, Settings(settings, health))
        self.moved = 0.0
        """The parts of the demand that plans have moved, summed."""
        self._now = 0
        self._resolvers = Resolvers(network, resolvers, misplaced, self.plan, random, habits)
        self._reporters = Reporters(network, self.interval, by_flow, random)
        self._sessions = _Sessions(habits.stay * self.index.ttls) if habits.stay else None

    @property
    def plan(self) -> Plan:
        return self.control.edition.plan

    @property
    def estimate(self) -> float:
        """All demand, as the controller sees it."""
        return self.control.edition.record.demand

    def tick(self, demand: Floats) -> Floats:
        """Run one second. Returns its load by flow and cache, with a last column for the origin."""
        self._now += 1
        self._resolvers.tick(self._now)
        loads = self._resolvers.splits * demand[:, np.newaxis]
        if self._sessions:
            loads = self._sessions.admit(loads)
        self._reporters.count(loads[:, :-1], self._now)
        for report, at in self._reporters.arrived(self._now):
            self.control.report(report, at)
        if self._now % self.interval == 0:
            self.control.queries = self.index.to_mapping(self._resolvers.query_rates(demand))
        for effect in self.control.tick(self._now):
            if isinstance(effect, Publish):
                self._resolvers.publish(effect.edition.plan)
                self.moved += effect.edition.record.moved_share
        return loads


class _Sessions:
    """Clients that stay where they were first sent. `stays` is each flow's average, in seconds."""

    def __init__(self, stays: Floats) -> None:
        self._lives = np.maximum(1, np.rint(np.outer(LIVES, stays))).astype(int)
        self._arrivals: deque[tuple[tuple[np.ndarray, ...], Floats]] = deque(maxlen=int(self._lives.max()))
        self._loads: Floats | float = 0.0

    def admit(self, demand: Floats) -> Floats:
        """The load, once this second's clients have come and those whose time is up have gone."""
        arriving = demand / self._lives.mean(axis=0)[:, np.newaxis]
        loads = self._loads + arriving
        for lives in self._lives:
            for life in np.unique(lives[lives <= len(self._arrivals)]).tolist():
                cells, arrived = self._arrivals[-life]
                loads[cells] -= arrived * (lives[cells[0]] == life) / len(LIVES)
        cells = np.nonzero(arriving)
        self._arrivals.append((cells, arriving[cells]))
        self._loads = loads
        return np.where(loads > 1e-9 * demand.max(), loads, 0.0)
