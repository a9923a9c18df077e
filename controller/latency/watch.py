"""Notices when a group's load vanishes from a cache that it is planned on.

That is only a suspicion, for the users may have gone. It goes by reported load alone, never by queries.
"""

from array import array
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, look_up, ratio, run_starts
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from controller.demand.sent_load import Sent
from controller.latency.traffic import Traffic
from steering.model.paths import Habit, Paths, Trial

HABIT = np.dtype([(name, np.float64) for name in Habit._fields])
NEW_HABIT = Habit(load=0.0, unevenness=0.5, reports=0, wait=5)
WAIT_AFTER_GAP = 30
"""A group whose load has stopped once is judged again after this many reports in a row with load."""
VANISHED = 0.05
"""The part of its usual load below which a path is silent."""
STEADY, TOO_UNEVEN = 0.1, 0.2
"""Of a path's `Habit.unevenness`. A steady path is suspect after two silent reports, and others after three.

With requests that come at random, these stand for about 120 and 30 requests in a report.
"""
TOO_SMALL = 0.0005
"""Of all load on the cache."""
KEPT = 0.9
"""A flow's usual load follows a rise at once, and a fall by at most this factor in each interval."""
LINGER = 30
"""For this many intervals after a group was last sent to a cache, that may still report its round trip."""
# What a pair of cache and group has shown since the plans last began to send load there.
UNSEEN, CARRIES, ASTRAY = range(3)
_PAIR = np.dtype([(name, np.float64) for name in ("sent_at", "since", "shown", "silences")])


class Silence(NamedTuple):
    group: str
    cache: str
    load: float
    """What has vanished."""


class Watch:
    def __init__(self, index: FlowIndex, demand: Floats, known: Paths) -> None:
        self._index = index
        habits = np.append(np.frombuffer(known.habits.tobytes(), HABIT), np.array([NEW_HABIT], HABIT))
        self._habits = habits[[known.grid.row_numbers.get(name, -1) for name in index.grid.rows]]
        self.demand = demand.astype(np.float32)
        """By flow: the estimate of its demand, from before any load vanished."""
        by_group = demand.reshape(len(index.grid.rows), -1)
        part = ratio(self._habits["load"], by_group.sum(axis=1)).clip(max=1)
        self._usual = (by_group * part[:, np.newaxis]).astype(np.float32).ravel()
        """By flow: the same for the load that caches report under its name."""
        self._pairs, self._states = np.zeros(0, np.int64), np.zeros(0, _PAIR)
        self.lacking = np.zeros(len(index.grid.rows), bool)
        """By group: whether load is missing from one of its paths, or a path is suspect."""

    def moved(self, index: FlowIndex, known: Paths) -> "Watch":
        """For another fleet or topology."""
        change = Renumbering(self._index, index)
        other = Watch(index, np.zeros(len(index.grid)), known)
        other.demand, other._usual = (
            carried(own, change.flows) if change.moves_flows else own for own in (self.demand, self._usual)
        )
        return other

    def habits(self) -> "array[float]":
        return array("d", self._habits.tobytes())

    def was_sent(self, pairs: Ints) -> Bools:
        """Whether a recent plan has sent the group to the cache. Only then can that have measured it."""
        return np.isin(pairs, self._pairs, assume_unique=True)

    def give_up(self, group: str) -> None:
        """The group's users have gone."""
        number = self._index.grid.row_numbers[group]
        self.demand[self._index.grid.row(number)] = self._usual[self._index.grid.row(number)] = 0
        self._habits["wait"][number], self.lacking[number] = WAIT_AFTER_GAP, False

    def ttl(self, group: str) -> float:
        """The mean TTL of the group's demand."""
        index = self._index
        demand = self.demand[index.grid.row(index.grid.row_numbers[group])].astype(float) + 1e-100
        return float(np.average(index.ttl_values[index.ttl_of], weights=demand))

    def update(
        self,
        traffic: Traffic,
        sent: Sent,
        demand: Floats,
        trials: Sequence[Trial],
        on_trial: Ints,
        suspects: Collection[str],
    ) -> list[Silence]:
        """The paths that have been silent for long enough.

        `on_trial` has each trial's flow, and `suspects` are groups.
        """
        index, groups = self._index, len(self._index.grid.rows)
        pairs, due, missing = self._due(traffic, sent, trials, on_trial)
        (cache, group), seen = np.divmod(pairs, groups), traffic.load_of(pairs)
        whole = self._usual.reshape(groups, -1).sum(axis=1, dtype=np.float64)
        habits, is_due = self._habits[group], due > 0
        unevenness = habits["unevenness"] / np.sqrt(ratio(due, whole[group]).clip(1e-6, 1))
        is_judged = is_due & (habits["wait"] <= 0) & (unevenness < TOO_UNEVEN) & traffic.measures[cache]
        is_judged &= due > TOO_SMALL * float_sum_by(cache, due, len(index.caches))[cache]
        is_silent, is_lost = is_due & (seen < VANISHED * due), 2 * missing >= due
        # If all of a cache's groups vanish at once, the fault is with the cache or its log.
        serving, expecting = (
            np.bincount(cache[own], minlength=len(index.caches))[cache]
            for own in (is_due & ~is_silent, is_judged)
        )
        is_judged &= (serving > 0) | (expecting == 1)

        states = np.zeros(len(pairs), _PAIR)
        for name in _PAIR.names or ():
            states[name] = look_up(pairs, self._pairs, self._states[name], traffic.now * (name == "since"))
        states[~is_due] = traffic.now, traffic.now, UNSEEN, 0
        states["sent_at"] = traffic.now
        # Load that turns up elsewhere follows another group's answers: its resolver sits in that group.
        is_lacking = is_judged & is_silent & is_lost & (states["shown"] != ASTRAY)
        is_settled = states["shown"] == CARRIES
        for n in np.flatnonzero(is_silent & (states["shown"] == UNSEEN)).tolist():
            wait = traffic.time_to_show(self.ttl(index.grid.rows[group[n]])) - traffic.period
            is_settled[n] = traffic.now - states["since"][n] >= wait
        is_fresh = traffic.is_fresh[cache]
        states["shown"][is_due & ~is_silent] = CARRIES
        states["shown"][is_fresh & is_silent & is_settled & ~is_lost] = ASTRAY
        states["silences"] = (states["silences"] + (is_fresh & is_settled)) * is_lacking
        self._remember(pairs, states, traffic.now - LINGER * traffic.period)

        self.lacking = np.bincount(group[is_lacking], minlength=groups) > 0
        self.lacking[[index.grid.row_numbers[name] for name in suspects]] = True
        self._follow(traffic, demand, on_trial)
        found = np.flatnonzero(states["silences"] >= np.where(unevenness < STEADY, 2, 3))
        return [Silence(index.grid.rows[group[n]], index.names[cache[n]], float(due[n])) for n in found]

    def _due(
        self, traffic: Traffic, sent: Sent, trials: Sequence[Trial], on_trial: Ints
    ) -> tuple[Ints, Floats, Floats]:
        """The pairs of the plan, with the load that each should have, and how much of that no cache has.

        A flow that answers share out by chance is left out: it may be away from any of its caches for long.
        But a trial of one unit only adds an address to some answers, so the rest of its flow still counts.
        """
        index, usual = self._index, self._usual * (sent.deviation == 0)
        tried = defaultdict[int, list[int]](list)
        for trial, flow in zip(trials, on_trial.tolist(), strict=True):
            tried[index.caches.get(trial.cache, -1)].append(flow)
            if sent.caches[flow] <= 2 and index.network.domains[trial.domain].answer != "single":
                usual[flow] = self._usual[flow]
        pairs, due, missing = [np.zeros(0, np.int64)], [np.zeros(0)], [np.zeros(0)]
        for cache, (flows, parts) in enumerate(sent.shares):
            starts, whole = run_starts(group := index.group_of(flows)), usual[flows]
            if cache in tried:
                whole[np.isin(flows, tried[cache])] = 0
            pairs.append(cache * len(index.grid.rows) + group[starts])
            due.append(np.add.reduceat(own := whole * parts, starts))
            missing.append(np.add.reduceat(np.clip(whole - traffic.by_flow[flows], 0, own), starts))
        return np.concatenate(pairs), np.concatenate(due), np.concatenate(missing)

    def _remember(self, pairs: Ints, states: np.ndarray, oldest: float) -> None:
        lingers = (self._states["sent_at"] > oldest) & ~np.isin(self._pairs, pairs, assume_unique=True)
        left = self._states[lingers]
        left["since"], left["shown"], left["silences"] = states["sent_at"].max(initial=0), UNSEEN, 0
        order = np.argsort(pairs := np.append(pairs, self._pairs[lingers]))
        self._pairs, self._states = pairs[order], np.append(states, left)[order]

    def _follow(self, traffic: Traffic, demand: Floats, on_trial: Ints) -> None:
        """Bring the usual loads and the habits up to date, but for those of the `lacking` groups."""
        kept = np.where(self.lacking, 1.0, KEPT).astype(np.float32)[:, np.newaxis]
        for usual, now in ((self._usual, traffic.by_flow), (self.demand, demand)):
            tried = usual[on_trial]
            usual.reshape(len(kept), -1)[:] *= kept
            usual[on_trial] = tried
            np.maximum(usual, now, out=usual, casting="same_kind")

        habits, load = self._habits, traffic.by_group
        is_news = np.bincount(traffic.group[traffic.is_fresh[traffic.cache]], minlength=len(load)) > 0
        is_news &= ~self.lacking
        change = ratio(abs(load - habits["load"]), np.maximum(load, habits["load"]))
        change = np.minimum(change, 3 * habits["unevenness"] + 0.05)
        pull = is_news * (habits["reports"] > 0) * np.maximum(1 / (habits["reports"] + 1), 0.05)
        habits["unevenness"] += pull * (change - habits["unevenness"])
        habits["reports"] += is_news
        habits["wait"] = np.maximum(0, habits["wait"] - is_news)
        is_gap = (load == 0) & (habits["reports"] > 0) & ~self.lacking & traffic.is_fresh.any()
        habits["wait"][is_gap] = WAIT_AFTER_GAP
        habits["load"] = np.where(is_news | is_gap, load, habits["load"])
