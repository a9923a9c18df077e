"""Random histories of joins, drains, renames, reloads, silences, slow jobs, takeovers and lost stores."""

import pickle
import random
from dataclasses import replace

import pytest

from controller.core.effects import Publish
from controller.core.step import PATCH_AFTER_S, step
from steering.model.drains import in_force, wholly_drained
from steering.model.grid import Flow
from tests.control.bench import TIMEOUT, Bench, cache, network


class History(Bench):
    """It keeps its own account of the fleet and the drains, and holds every published plan to that."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.listed, self.members, self.drained = {f"c{n}": n for n in range(4)}, set(), set()
        self.groups, self.domains, self.names = 3, ("d0", "d1"), (f"new{n}" for n in range(1000))
        super().__init__(self._file())
        flows = [Flow(f"g{g}", f"d{d}") for g in range(4) for d in range(3)]
        self.demand = {flow: self.random.uniform(20, 500) for flow in flows}

    def _file(self):
        return network([cache(n, name) for name, n in self.listed.items()], self.groups, self.domains)

    def _any(self, names):
        return self.random.choice(sorted(names))

    @property
    def fleet(self):
        return self.members | self.listed.keys()

    def tick(self, seconds=0.25):
        effects = super().tick(seconds)
        for effect in effects:
            if isinstance(effect, Publish):
                self.check(effect.edition.plan)
        return effects

    def check(self, plan):
        named = {name for planned in plan.flows.values() for name in planned.units}
        assert named <= self.fleet - self.drained
        assert plan.fleet.caches.keys() == self.fleet
        assert {name for name, state in plan.states().items() if state == "drained"} == self.drained
        assert wholly_drained(in_force(plan.entries), plan.fleet).keys() == self.drained

    def drain_or_restore(self):
        name = self._any(self.fleet)
        self.drained ^= {name}
        self.drain(name, name in self.drained)
        if name in self.drained:
            self.tick(0.01), self.tick(PATCH_AFTER_S + 0.01)
            self.check(self.plan)

    def join_or_leave(self):
        number = self.random.randrange(3)
        self.members ^= {name := f"m{number}"}
        if name in self.members:
            self.join(name, addresses=[f"198.18.0.{number + 1}"], capacity="700", location=["0", "5"])
        else:
            self.leave(name)
            self.drained.discard(name)

    def edit_the_file(self):
        name = self._any(self.listed)
        self.tick(0.01), self.tick(PATCH_AFTER_S + 0.01)
        match self.random.randrange(4):
            case 0 if name in self.plan.fleet.caches:
                self.listed[new := next(self.names)] = self.listed.pop(name)
                self.drained = {new if other == name else other for other in self.drained}
            case 1 if len(self.listed) > 2:
                del self.listed[name]
                self.drained.discard(name)
            case 2:
                self.listed[next(self.names)] = self._any({*range(12)} - {*self.listed.values()} or {200})
            case _:
                self.groups = self.random.randint(2, 4)
                self.domains = tuple(self.random.sample(["d0", "d1", "d2"], self.random.randint(1, 3)))
        self.reload(self._file())

    def fall_silent_or_speak(self):
        self.silent ^= {self._any(self.fleet)}

    def change_pace(self):
        self.control.job_s = self.random.choice([0, 0, 0.1, 3, 25])

    def take_over(self):
        self.control.restart()

    def lose_the_store(self):
        self.control.view = replace(self.view, head=None)

    def wait(self):
        self.run(self.random.choice([1, 5, 12, TIMEOUT + 5]))

    def step_twice(self):
        """The same state and inputs give the same effects, and the state stays as it was."""
        state, inputs = self.control.state, self.control.inputs(self.now + 11)
        before = state and pickle.dumps((state.tracker, state.waiting, state.urgent, state.due, state.job_at))
        first, second = (step(state, inputs, self.now + 11)[1] for _ in range(2))
        assert list(map(repr, first)) == list(map(repr, second))
        assert before == (
            state and pickle.dumps((state.tracker, state.waiting, state.urgent, state.due, state.job_at))
        )

    def unfold(self, length):
        events = [self.drain_or_restore, self.join_or_leave, self.edit_the_file, self.fall_silent_or_speak]
        events += [
            self.change_pace,
            self.take_over,
            self.lose_the_store,
            self.step_twice,
            self.wait,
            self.wait,
        ]
        for event in self.random.choices(events, k=length):
            event()
            if self.random.random() < 0.7:
                self.tick(self.random.choice([0.01, 0.1, 1]))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 60))]
)
def test_no_plan_names_a_drained_or_removed_cache_no_drain_is_lost_and_a_takeover_moves_nothing(seed):
    history = History(seed)
    for _ in range(2):
        history.unfold(20)
        history.control.job_s = 0
        history.run(30)
        while history.published[-1].conditions.ramps or history.view.health.ramps():
            history.run(10)
        history.check(history.plan)

        before, count = history.plan, len(history.published)
        history.take_over()
        history.tick(0.01)
        assert len(history.published) == count + 1
        assert history.published[-1].record.moved_share == 0
        assert history.plan.states() == before.states()
    versions = [edition.plan.version for edition in history.published]
    assert versions == sorted(set(versions))
