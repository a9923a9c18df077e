"""The trials that are running: when each ends, and which start, within the budget of `latency.explore`."""

from collections.abc import Collection, Iterable
from itertools import islice
from math import isnan

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.latency.closures import Closures
from controller.latency.round_trips import RoundTrips
from controller.latency.traffic import Seen, Traffic
from controller.latency.trial_maker import TrialMaker
from steering.model.conditions import Conditions
from steering.model.grid import Grid
from steering.model.paths import Paths, Trial
from steering.model.plan import MAX_UNITS

REPORTS_IN_A_TRIAL = 3
CLEARLY_SLOWER = 1.25
"""A trial ends at its first report if that is this many times the group's round trip."""
OF_BUDGET = 0.9
"""New trials fill this much of the budget, since their load may grow."""
MOST_TRIALS, MOST_LOOKED_AT = 200, 400
"""The trials at one time, and the paths that are considered for one in each round. Both bound the work."""
SAVED_FOR = 8
"""A trial larger than the budget waits until enough has gone unspent to pay for so many intervals."""


class Trials:
    """A group has one at a time. Those on closed paths are listed first, and are the last to lose room."""

    def __init__(self, known: Paths, closures: Closures) -> None:
        self.listed, self.credit, self._closures = list(known.trials), known.credit, closures
        self._total = self._budget = 0.0

    @property
    def _running(self) -> list[Trial]:
        return [trial for trial in self.listed if not trial.is_over]

    def begin_round(self, grid: Grid) -> None:
        self.listed = [t for t in self._running if grid.number((t.group, t.domain)) is not None]

    def flows(self, grid: Grid) -> Ints:
        return np.array([grid.number((trial.group, trial.domain)) for trial in self.listed], np.int64)

    def end(self, trials: Collection[Trial]) -> None:
        self.listed = [trial._replace(is_over=True) if trial in trials else trial for trial in self.listed]

    def follow(
        self, traffic: Traffic, conditions: Conditions, in_use_ms: Floats, round_trips: RoundTrips
    ) -> None:
        """Take in what each has shown, and end those that have shown enough."""
        index, ended = traffic.index, []
        for n, trial in enumerate(self.listed):
            seen, place = traffic.of(trial.group).get(trial.cache), index.network.places.get(trial.cache)
            is_live = trial.cache in index.caches and conditions.state(trial.cache) == "up"
            usual_ms = float(in_use_ms[index.grid.row_numbers[trial.group]])
            if trial.is_over or not is_live:
                trial = trial._replace(is_over=True)
            elif place is None or self._closures.of(trial):
                trial = self._closures.note_trial(trial, seen, usual_ms, traffic.now)
            else:
                trial = _after(trial, seen, usual_ms, traffic.now)
                ended += [round_trips.key(trial.group, place)] * trial.is_over
            self.listed[n] = trial
        round_trips.note_trials(ended, traffic.now)

    def make_way(self, proved: Collection[str]) -> None:
        """A suspect path needs its group's one trial, until it has `proved` broken."""
        suspects = self._closures.suspects

        def is_in_the_way(trial: Trial) -> bool:
            closure = self._closures.of(trial)
            return trial.group in suspects and not (closure and closure.state == "suspect")

        self.end([trial for trial in self.listed if trial.group in proved or is_in_the_way(trial)])

    def count(self, grid: Grid, demand: Floats, explore: float, intervals: float) -> None:
        """Bring the loads and the budget up to date."""
        loads = zip(self.listed, demand[self.flows(grid)].tolist(), strict=True)
        self.listed = [trial._replace(load=load * trial.units / MAX_UNITS) for trial, load in loads]
        self._total = float(demand.sum()) or 1.0
        self._budget = explore * self._total
        unspent = (self._budget - sum(trial.load for trial in self._running)) / self._total
        self.credit = min(max(0.0, self.credit + unspent * intervals), SAVED_FOR / MAX_UNITS)

    def retry(self, maker: TrialMaker, due: Iterable[tuple[str, str]]) -> None:
        """Trials on closed paths need no budget, or no path might ever reopen. Others end to pay for them."""
        # A flow whose trial has just ended is not at home yet, so its group waits for the next round.
        busy = {trial.group for trial in self.listed}
        for group, cache in due:
            if group not in busy and (trial := maker.retrying(group, cache, self._budget)):
                self.listed.insert(0, trial)
                maker.book(trial)
                busy.add(group)
        running, ended = self._running, []
        spent = sum(trial.load for trial in running)
        is_saved_for = len(running) == 1 and running[0].units == 1 and self.credit > 0
        for trial in reversed(running):
            if spent > self._budget and not is_saved_for and not self._closures.of(trial):
                ended.append(trial)
                spent -= trial.load
        self.end(ended)

    def explore(
        self, maker: TrialMaker, paths: Iterable[tuple[str, str]], round_trips: RoundTrips
    ) -> list[int]:
        """Try these groups and places in turn. Returns the keys of those for which no flow can be had."""
        for trial in self.listed:
            if trial.is_over:
                maker.book(trial)
        closed = {(closure.group, cache) for closure in self._closures.listed for cache in closure.caches}
        busy = {trial.group for trial in self.listed} | {
            c.group for c in self._closures.listed if c.state != "broken"
        }
        most, spent, refused = OF_BUDGET * self._budget, sum(trial.load for trial in self._running), []
        for group, place in islice((path for path in paths if path[0] not in busy), MOST_LOOKED_AT):
            caches = [cache for cache in round_trips.caches_at[place] if (group, cache) not in closed]
            if (new := maker.exploring(group, caches, most)) is None:
                refused.append(round_trips.key(group, place))
            elif spent + new.load <= most or (
                not spent and self.credit >= SAVED_FOR * new.load / self._total
            ):
                self.listed.append(new)
                maker.book(new)
                busy.add(group)
                spent += new.load
                if len(self._running) >= MOST_TRIALS:
                    break
            elif new.load <= most:
                break  # Smaller trials must not keep a more promising one waiting for ever.
        return refused


def _after(trial: Trial, seen: Seen | None, in_use_ms: float, now: float) -> Trial:
    rtt = seen.rtt_ms if seen and seen.is_fresh else np.nan
    reports = trial.reports + (not isnan(rtt))
    is_over = rtt > CLEARLY_SLOWER * in_use_ms or reports >= REPORTS_IN_A_TRIAL or now >= trial.ends_at
    return trial._replace(reports=reports, is_over=is_over)
