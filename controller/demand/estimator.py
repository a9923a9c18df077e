"""From reports, query counts and the plans that were published, to the conditions for the next plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, as_cells, as_floats, float_sum_by
from controller.demand.evidence import Evidence, Sighting
from controller.demand.filters import MIN_EXPOSURE, Levels, steadied
from controller.demand.flow_index import FlowIndex
from controller.demand.lags import TTLS, blend
from controller.demand.load_model import Model
from controller.demand.overflow import Overflow
from controller.demand.readings import Reading, read_reports
from controller.demand.sent_load import Exposure, History, Sent, Shares
from controller.feedback.reserves import Reserves
from controller.feedback.unlisted import Unlisted
from controller.feedback.unruly import Unruly
from steering.model.conditions import Conditions, Feedback
from steering.model.grid import Grid, HitRatios
from steering.model.nearest import nearest_table
from steering.model.network import Flow, Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport

QUERY_HALF_LIFE = 3.0
"""In planning intervals."""
NO_QUERIES = 1e-3
"""Queries a second at which a fading count is dropped."""
NEGLIGIBLE = 0.01
"""A flow whose estimate falls below this part of its last demand in one step is set to 0."""
MAX_BAND = 0.05
"""The planner is told of a change once it exceeds the figure's noise, or this part of it if that is less."""
HIT_RATIO_BAND = 0.03
"""The planner is told of a hit ratio's change once it is this large."""
LONGEST_WINDOW = 120.0
"""The longest report window allowed for, in seconds. Plans are kept this long beyond the longest lag."""


class _Heard(NamedTuple):
    """The latest from one cache."""

    reports: Sequence[ReceivedReport]
    reading: Reading
    history: History
    """The plans that had been published when the cache first gave these very figures."""
    repeated: bool = False
    """Whether these reports have exactly the figures of the ones before."""


class DemandEstimator:
    """Works out each flow's demand, also the part of it that no reporting cache saw. It does no I/O.

    Times are seconds on one clock. All clients are taken to follow `plan` already, and its demand is the
    first estimate. `feedback` is the feedback that `plan` was made with.
    """

    def __init__(
        self,
        network: Network,
        interval: float,
        plan: Plan | None,
        now: float,
        max_utilization: float = 0.9,
        feedback: Feedback | None = None,
    ) -> None:
        self._index = index = FlowIndex(network)
        self._interval, self._now = interval, now
        self._memory = float(TTLS.max() * index.ttl_values.max(initial=0)) + interval + LONGEST_WINDOW
        # DNS nodes that have never had a plan answer with the nearest cache.
        table = (plan.table if plan else nearest_table(network)).on(index.grid)
        self._sent = Sent(table, index)
        self._histories = dict(zip(index.caches, map(History, self._sent.shares), strict=True))
        self._heard: dict[str, _Heard] = {}
        self._demand = as_floats(table.demand)
        self._background = np.zeros(len(index.caches))
        self._queries = np.zeros(len(self._demand))
        self._active = self._demand > 0
        """The flows that the reports may bear on. No time is spent on the others."""
        self._model, self._backgrounds = Model(index, self._demand), Levels(self._background, 1)
        self._overflow = Overflow(network, index, self._demand)
        self._conditions = Conditions(index.to_mapping(self._demand), feedback=feedback or Feedback())
        self._reserves = Reserves(network, max_utilization, self._conditions.feedback)
        self._unruly = Unruly(network, index, self._conditions.feedback)
        self._unlisted = Unlisted(network)

    def readdress(self, network: Network) -> None:
        """Go on with the same network, in which caches have other addresses."""
        self._index.slots = FlowIndex(network).slots

    def record_plan(self, plan: Plan, now: float) -> None:
        """Note that a plan has just been published."""
        self._sent = Sent(plan.table, self._index)
        for name, shares in zip(self._index.caches, self._sent.shares, strict=True):
            self._histories[name] = self._histories[name].then(shares, now, self._memory)

    def estimate(
        self, reports: Sequence[ReceivedReport], queries: Mapping[Flow, float], now: float
    ) -> Conditions:
        """The demand, background load, hit ratios and feedback. With no reports, they stay as they were.

        `reports` holds the latest report of each instance of each cache; `queries` is DNS queries a second.
        """
        index, intervals = self._index, max(0.0, now - self._now) / self._interval
        self._now = now
        by_cache: dict[str, list[ReceivedReport]] = defaultdict(list)
        for received in reports:
            if received.report.cache in index.caches:
                by_cache[received.report.cache].append(received)
        if not by_cache:
            return self._conditions
        fresh = {name for name, received in by_cache.items() if self._hear(name, received)}
        readings = self._unlisted.reassign({name: self._heard[name].reading for name in by_cache})
        stuck = any(self._heard[name].repeated and reading.steered for name, reading in readings.items())
        self._follow_queries(index.to_array(queries), intervals)
        self._active = self._find_active(readings)
        sightings = [
            Sighting(index.caches[name], reading, name in fresh) for name, reading in readings.items()
        ]
        exposures = (self._assumed_exposure(name, reading, stuck) for name, reading in readings.items())
        evidence = Evidence(sightings, exposures, index, self._model.demand, self._model.weights)
        self._follow_demand(evidence, intervals)
        self._follow_background([sighting for sighting in sightings if sighting.fresh], evidence)
        for number, (name, sighting) in enumerate(zip(readings, sightings, strict=True)):
            if sighting.fresh:
                # Corrections compare load with the plans that were really published, even if it repeats.
                exposure = self._true_exposure(name, sighting.reading) if stuck else evidence.exposure(number)
                self._compare(sighting, exposure, evidence)

        last = self._conditions
        self._conditions = Conditions(
            demand=index.to_mapping(self._demand),
            background={
                n: load for n, load in zip(index.caches, self._background.tolist(), strict=True) if load
            },
            hit_ratios=_steadied(
                {name: r.hit_ratio for name, r in readings.items() if r.hit_ratio is not None},
                last.hit_ratios,
            ),
            domain_hit_ratios=self._domain_hit_ratios(readings),
            feedback=self._feedback(evidence, intervals),
        )
        return self._conditions

    def _hear(self, name: str, reports: Sequence[ReceivedReport]) -> bool:
        """Take in a cache's reports; True if any is new."""
        last = self._heard.get(name)
        if last and last.reports == reports:
            return False
        reading = read_reports(reports, self._index)
        if last and reading.repeats(last.reading):
            self._heard[name] = _Heard(reports, reading, last.history, repeated=True)
        else:
            self._heard[name] = _Heard(reports, reading, self._histories[name].until(reading.at))
        return True

    def _assumed_exposure(self, name: str, reading: Reading, stuck: bool) -> Exposure:
        """The exposure to estimate demand from. It ignores plans since the cache began to repeat its figures.

        Such figures, as from a constant test report, do not react to plans. If a plan halved the cache's
        share and the load stayed, the estimate would double, and again after every plan.

        An idle cache repeats 0 truthfully, so it gets its true exposure, unless some cache with load repeats
        itself too (`stuck`). In that case a flow counts only if it was sent to this cache both when the
        zeros began and now.
        """
        history = self._heard[name].history
        if reading.steered:
            return self._exposure(history, reading)
        if stuck:
            flows, parts = history.sent
            still = Shares(flows, parts * np.isin(flows, self._histories[name].sent.flows))
            return self._exposure(History(still), reading)
        return self._true_exposure(name, reading)

    def _true_exposure(self, name: str, reading: Reading) -> Exposure:
        return self._exposure(self._histories[name].until(reading.at), reading)

    def _exposure(self, history: History, reading: Reading) -> Exposure:
        return history.exposure(reading.at, reading.window or 0.0, self._index, self._interval, self._active)

    def _find_active(self, readings: Mapping[str, Reading]) -> Bools:
        """The flows that have demand or queries, are named in a report, or may be part of a pool."""
        active = (self._model.demand > 0) | (self._queries > 0)
        for name, reading in readings.items():
            sent = self._heard[name].history.sent.flows
            active[reading.flows] = True
            if reading.unitemized and not self._queries[sent].any():
                active[sent] = True
            elif reading.ungrouped.any():
                active[sent] |= reading.ungrouped[self._index.domain_of[sent]] > 0
        return active

    def _domain_hit_ratios(self, readings: Mapping[str, Reading]) -> Mapping[tuple[str, str], float]:
        rows = {name: r.domain_hit_ratios for name, r in readings.items() if r.domain_hit_ratios is not None}
        if not rows:
            return {}
        grid, new = Grid(tuple(rows), self._index.domains), np.concatenate(list(rows.values()))
        old = as_floats(HitRatios.of(self._conditions.domain_hit_ratios, grid).cells)
        return HitRatios(grid, as_cells(np.where(abs(new - old) < HIT_RATIO_BAND, old, new)))

    def _follow_queries(self, queries: Floats, intervals: float) -> None:
        """Smooth the query rates. If all are 0, the counts may have been lost, so the last rates stand."""
        if queries.any():
            pull = 1 - 0.5 ** (intervals / QUERY_HALF_LIFE) if self._queries.any() else 1.0
            self._queries += (queries - self._queries) * pull
            self._queries[(queries == 0) & (self._queries < NO_QUERIES)] = 0

    def _follow_demand(self, evidence: Evidence, intervals: float) -> None:
        model, pairs = self._model, evidence.pairs
        model.update(pairs, self._queries, self._sent.stray)
        seen = float_sum_by(pairs.flow, pairs.likely, len(model.demand)) >= MIN_EXPOSURE
        unseen = ~seen & (self._sent.caches == 0)
        carried = self._overflow.carry(unseen, model.demand, self._queries, evidence.believed > 0, intervals)
        ended = model.demand < NEGLIGIBLE * (self._demand - evidence.believed)
        model.assume((carried != model.demand) | ended, carried * ~ended)
        self._demand = steadied(
            model.demand + evidence.believed, self._demand, np.minimum(model.noise, MAX_BAND)
        )

    def _follow_background(self, sightings: Sequence[Sighting], evidence: Evidence) -> None:
        caches = np.array([sighting.cache for sighting in sightings], np.int64)
        loads = evidence.unclaimed[caches] + [sum(s.reading.unlisted.values()) for s in sightings]
        whole = np.ones((1, len(caches)))
        self._backgrounds.update(caches, loads, whole, np.zeros_like(loads), whole)
        band = np.minimum(self._backgrounds.errors.noise, MAX_BAND)
        self._background = steadied(self._backgrounds.level[0], self._background, band)

    def _compare(self, sighting: Sighting, exposure: Exposure, evidence: Evidence) -> None:
        """Tell the reserves how much of a cache's reported load the estimated demand does not explain."""
        flows, parts, turning = exposure
        cache, reading, demand = sighting.cache, sighting.reading, self._model.demand[flows]
        explained = blend(self._model.weights, self._index.domain_of[flows], parts) @ demand
        self._reserves.note(
            cache, reading.steered - evidence.unclaimed[cache] - explained, float(abs(turning) @ demand)
        )

    def _feedback(self, evidence: Evidence, intervals: float) -> Feedback:
        listed = (self._sent.caches > 1) & (self._sent.stray == 0)
        unruly = self._unruly.judge(evidence.pairs, listed, self._model.demand, intervals)
        # A domain that has just proved unruly looked as if it had a long lag, since its clients never moved
        # to a list's other addresses. Its lag is learnt anew.
        self._model.lags.forget(
            [self._index.domain_numbers[d] for d in unruly - self._conditions.feedback.unruly]
        )
        excess, swing = self._reserves.after(intervals)
        self._unlisted.release(excess)
        return Feedback(excess, swing, unruly, self._unlisted.busiest)


def _steadied(ratios: Mapping[str, float], last: Mapping[str, float]) -> dict[str, float]:
    """Hit ratios, each left at its last value unless it has moved by more than noise."""
    return {
        key: old if (old := last.get(key)) is not None and abs(new - old) < HIT_RATIO_BAND else new
        for key, new in ratios.items()
    }
