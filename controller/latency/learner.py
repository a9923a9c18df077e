"""One round of learning: from the reports to the `Paths` that the next plan goes by."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_floats
from controller.demand.estimator import Scene
from controller.demand.flow_index import FlowIndex
from controller.latency.belief import Belief
from controller.latency.closures import Closures
from controller.latency.prospects import Prospects
from controller.latency.round_trips import Doubling, RoundTrips
from controller.latency.traffic import Traffic
from controller.latency.trial_maker import TrialMaker
from controller.latency.trials import Trials
from controller.latency.watch import Silence, Watch
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Loads
from steering.model.paths import Paths
from steering.model.plan import Plan

NEWS, NEWS_EVERY = 0.003, 5
"""Figures that change by this part of the mean round trip are news, at most once in this many intervals."""
HIDDEN = 0.7
"""A flow on a doubtful path keeps its usual demand if the estimate falls below this part of that."""


class Learner:
    """Like the estimator, it changes in place. All that must outlast it is in `Paths`.

    Times are seconds on the caller's clock, on which `conditions` were those of `known_at`.
    """

    def __init__(self, index: FlowIndex, conditions: Conditions, known_at: float) -> None:
        self._paths, self._at = conditions.paths, known_at
        self._closures = Closures(self._paths.closures)
        self._trials = Trials(self._paths, self._closures)
        self._watch = Watch(index, index.to_array(conditions.demand), self._paths)
        self._news, self._news_at = 0.0, -inf
        self._start_on(index)

    def _start_on(self, index: FlowIndex) -> None:
        self._index, self._round_trips = index, RoundTrips(index, self._paths)
        self._belief = Belief(index, self._paths.distrusted)
        self._prospects = Prospects(index, self._round_trips)

    def learn(
        self,
        scene: Scene,
        settings: AllocationSettings,
        explore: float,
        conditions: Conditions,
        plan: Plan,
        now: float,
    ) -> Conditions:
        """The estimator's `conditions`, with the paths, and with the demand that a bad path hides."""
        elapsed, self._at = max(0.0, now - self._at), now
        index, closures, trials = scene.index, self._closures, self._trials
        traffic = Traffic(scene, self._paths.clock + elapsed, settings.interval)
        conditions = replace(conditions, paths=self._paths)
        closures.begin_round(traffic, conditions)
        trials.begin_round(index.grid)
        if index is not self._index:
            self._watch = self._watch.moved(index, self._paths)
            self._start_on(index)
            # The rules that they were chosen by may have changed. Those do not bind a closed path's trial.
            trials.end([trial for trial in trials.listed if not closures.of(trial)])

        trips, estimate = self._round_trips, as_floats(Loads.of(conditions.demand, index.grid).cells)
        believed = self._belief.judge(traffic)
        if liars := self._belief.distrusted.keys() - self._paths.distrusted.keys():
            trips.forget(liars)
        silences = self._watch.update(
            traffic, scene.sent, estimate, trials.listed, trials.flows(index.grid), closures.suspects
        )
        doublings = trips.take(traffic, believed & self._watch.was_sent(traffic.pair))
        in_use_ms = self._prospects.in_use_ms(traffic)
        trials.follow(traffic, conditions, in_use_ms, trips)
        proved = closures.judge(traffic, plan.table, self._watch, trips)
        self._suspect(silences, doublings, traffic, conditions)
        trials.make_way(proved)
        trips.fade(traffic.now, elapsed, settings.interval)
        is_news = self._weigh_news(trips.settle_figures(), traffic, in_use_ms)

        demand = self._with_hidden(estimate)
        maker = TrialMaker(traffic, settings, conditions, plan, demand)
        trials.count(index.grid, demand, explore, elapsed / settings.interval)
        trials.retry(maker, closures.due_for_trial(traffic, conditions))
        if explore:
            is_full = np.array(list(map(maker.is_full, trips.caches_at.values())), bool)
            paths = self._prospects.best_first(
                traffic, np.where(self._watch.lacking, np.nan, in_use_ms), is_full
            )
            self._prospects.put_off(trials.explore(maker, paths, trips), traffic)
        self._paths = Paths(
            clock=traffic.now,
            grid=trips.grid,
            round_trips=trips.cells(),
            habits=self._watch.habits(),
            closures=tuple(closures.listed),
            trials=tuple(trials.listed),
            credit=trials.credit,
            distrusted=self._belief.distrusted,
            is_news=is_news,
        )
        planned_for = conditions.demand if demand is estimate else index.to_mapping(demand)
        return replace(conditions, demand=planned_for, paths=self._paths)

    def _suspect(
        self,
        silences: Sequence[Silence],
        doublings: Sequence[Doubling],
        traffic: Traffic,
        conditions: Conditions,
    ) -> None:
        """Only of groups that have been measured: the others use caches that take no part in learning."""
        index, trips = self._index, self._round_trips
        measured = {index.grid.rows[group] for group in np.unique(trips.groups).tolist()} if silences else ()
        of_measured = [silence for silence in silences if silence.group in measured]
        for group in self._closures.suspect_silent(of_measured, traffic, conditions):
            self._watch.give_up(group)
        tried = {(trial.group, index.network.places.get(trial.cache)) for trial in self._trials.listed}
        in_use = [doubling for doubling in doublings if (doubling.group, doubling.place) not in tried]
        self._closures.suspect_slow(in_use, traffic, conditions, trips)

    def _weigh_news(self, changes_ms: Floats, traffic: Traffic, in_use_ms: Floats) -> bool:
        """Changes are gathered, since each plan that reconsiders its large flows moves some traffic."""
        whole = float(np.nansum(in_use_ms * traffic.by_group))
        self._news += float(changes_ms @ traffic.by_group) / whole if whole else 0.0
        if self._news < NEWS or traffic.now < self._news_at + NEWS_EVERY * traffic.interval:
            return False
        self._news, self._news_at = 0.0, traffic.now
        return True

    def _with_hidden(self, estimate: Floats) -> Floats:
        """Load that is lost on its way still needs room, for when it is sent elsewhere."""
        grid, usual = self._index.grid, self._watch.demand
        groups = {grid.row_numbers[closure.group] for closure in self._closures.listed}
        groups.update(np.flatnonzero(self._watch.lacking).tolist())
        doubtful: list[slice | Ints] = [*map(grid.row, groups), self._trials.flows(grid)]
        if not any((estimate[own] < HIDDEN * usual[own]).any() for own in doubtful):
            return estimate
        demand = estimate.copy()
        for own in doubtful:
            demand[own] = np.where(demand[own] < HIDDEN * usual[own], usual[own], demand[own])
        return demand
