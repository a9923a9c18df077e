"""The estimator's memory: recent plans, the last reading of each cache, and the estimate itself."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from controller.arrays import Bools, Floats
from controller.demand.evidence import MIN_EXPOSURE, Evidence, Sighting
from controller.demand.history import NOTHING_SENT, History, sent_by_cache
from controller.demand.index import FlowIndex
from controller.demand.lag import LagJudge, guessed_lags
from controller.demand.overflow import Overflow
from controller.demand.readings import Reading, read_reports
from controller.demand.smoothing import Smoothed
from steering.model.conditions import Conditions
from steering.model.nearest import nearest_plan
from steering.model.network import Flow, Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport

QUERY_HALF_LIFE = 3.0
"""In planning intervals: how fast query counts are followed, and how fast they shift a guessed split."""
NO_QUERIES = 1e-3
"""Queries a second at which a fading count is dropped."""
TRUSTED_EXPOSURE = 0.4
JUMP = 1.25
"""Where caches saw less than the trusted part of a flow, a rise beyond this factor is taken in steps."""
HIT_RATIO_BAND = 0.03
LONGEST_WINDOW = 120.0
"""Seconds. Plans are remembered this long after their last answers expired."""

Key = TypeVar("Key")


class _Heard(NamedTuple):
    reports: Sequence[ReceivedReport]
    reading: Reading
    history: History
    """The plans that had been published when the cache first gave these very figures."""


class DemandEstimator:
    """Works out each flow's demand, also the part of it that no reporting cache saw. It does no I/O.

    Times are seconds on one clock. `plan` is taken to have been in force for long, and its demand is the
    first estimate.
    """

    def __init__(self, network: Network, interval: float, plan: Plan | None, now: float) -> None:
        self._index = index = FlowIndex(network)
        self._caches = {name: number for number, name in enumerate(network.caches)}
        self._interval = interval
        self._now = now
        self._lags = guessed_lags(index.ttls, interval)
        self._memory = float(self._lags.max(initial=0)) + LONGEST_WINDOW
        # DNS nodes that have never had a plan answer with the nearest cache.
        plan = plan or Plan("", {flow: nearest_plan(network, flow, {}) for flow in index.flows}, {})
        sent = sent_by_cache(plan, index)
        self._histories = {name: History.settled(sent.get(name, NOTHING_SENT)) for name in network.caches}
        self._at_origin = self._wholly_at_origin(plan)
        self._heard: dict[str, _Heard] = {}
        demand = index.to_array({flow: planned.demand for flow, planned in plan.flows.items()})
        self._demand = Smoothed(demand)
        self._background = Smoothed(np.zeros(len(network.caches)))
        self._judge = LagJudge(demand)
        self._unsure = np.zeros_like(demand)
        self._queries = np.zeros_like(demand)
        self._overflow = Overflow(network, index, demand)
        self._only_believed = np.zeros(len(demand), dtype=bool)
        self._conditions = Conditions(index.to_mapping(demand))

    def record_plan(self, plan: Plan, now: float) -> None:
        """Note that a plan has just been published."""
        sent = sent_by_cache(plan, self._index)
        for name, history in self._histories.items():
            self._histories[name] = history.then(sent.get(name, NOTHING_SENT), now, self._memory)
        self._at_origin = self._wholly_at_origin(plan)

    def estimate(
        self, reports: Sequence[ReceivedReport], queries: Mapping[Flow, float], now: float
    ) -> Conditions:
        """The demand, background load and hit ratios. With no reports, they stay as they were.

        `reports` holds the latest report of each instance of each cache; `queries` is DNS queries a second.
        """
        intervals = max(0.0, now - self._now) / self._interval
        self._now = now
        by_cache: dict[str, list[ReceivedReport]] = defaultdict(list)
        for received in reports:
            if received.report.cache in self._caches:
                by_cache[received.report.cache].append(received)
        if not by_cache:
            return self._conditions
        fresh = sum(self._hear(name, received) for name, received in by_cache.items()) > 0
        sightings = [self._sighting(name) for name in by_cache]
        self._follow_queries(self._index.to_array(queries), intervals)
        evidence = Evidence(sightings, self._index, self._demand.level, self._queries)
        self._follow_demand(evidence, intervals, fresh)

        background = self._background.level.copy()
        background[[self._caches[name] for name in by_cache]] = evidence.background
        self._background.follow(background, intervals, fresh)
        readings = {name: self._heard[name].reading for name in by_cache}
        self._conditions = Conditions(
            demand=self._index.to_mapping(self._demand.shown),
            background={
                name: load
                for name, load in zip(self._caches, self._background.shown.tolist(), strict=True)
                if load > 0
            },
            hit_ratios=_steadied(
                {name: r.hit_ratio for name, r in readings.items() if r.hit_ratio is not None},
                self._conditions.hit_ratios,
            ),
            domain_hit_ratios=_steadied(
                {(name, d): hit for name, r in readings.items() for d, hit in r.domain_hit_ratios.items()},
                self._conditions.domain_hit_ratios,
            ),
        )
        return self._conditions

    def _hear(self, name: str, reports: Sequence[ReceivedReport]) -> bool:
        """Take in a cache's reports; True if any is new."""
        last = self._heard.get(name)
        if last and last.reports == reports:
            return False
        reading = read_reports(reports, self._index)
        # Figures that repeat to the last digit have not answered to the plans published since. Holding them
        # against those plans would raise the estimate at every turn.
        if last and reading.repeats(last.reading):
            self._heard[name] = _Heard(reports, reading, last.history)
        else:
            self._heard[name] = _Heard(reports, reading, self._histories[name].until(reading.at))
        return True

    def _sighting(self, name: str) -> Sighting:
        _, reading, history = self._heard[name]
        exposure = history.exposure(reading.at, reading.window or 0.0, self._lags[:, history.flows])
        if reading.is_idle:
            # An idle cache repeats itself too, and says nothing of flows that have since left it.
            exposure = exposure * np.isin(history.flows, self._histories[name].current_flows())
        return Sighting(reading, history.flows, exposure)

    def _follow_queries(self, queries: Floats, intervals: float) -> None:
        """No counts at all may only mean that they were lost, so the last ones stand."""
        if queries.any():
            self._queries += (queries - self._queries) * (_pull(intervals) if self._queries.any() else 1.0)
            self._queries[(queries == 0) & (self._queries < NO_QUERIES)] = 0

    def _follow_demand(self, evidence: Evidence, intervals: float, fresh: bool) -> None:
        prior = evidence.hinted(self._demand.level, _pull(intervals))
        believed = evidence.believed
        least, most, exposure, certain = self._judge.bounds(evidence, np.maximum(prior - believed, 0), fresh)

        # A rise that only some lags call for may be old answers counted twice. If it passes, it goes at once.
        sure = np.maximum(prior - self._unsure, certain + believed)
        prior = self._demand.level = np.minimum(prior, np.maximum(sure, most + believed))
        observed = np.clip(prior, least + believed, most + believed)
        seen = exposure >= MIN_EXPOSURE

        # Scaling up a sliver of a flow also scales up the luck of a few resolvers.
        trust = np.minimum(1.0, exposure / TRUSTED_EXPOSURE)
        jumped = seen & (prior > 0) & (observed > prior * JUMP)
        observed = np.where(jumped, prior + trust * (observed - prior), observed)

        # A flow that only strays have ever shown is as large as they say.
        self._only_believed = ~seen & (self._only_believed | (believed >= prior) & (believed > 0))
        observed = np.where(self._only_believed & (believed > 0), believed, observed)
        unseen = self._at_origin & ~seen & ~self._only_believed & (observed <= prior * (1 + 1e-9))
        carried = self._overflow.carry(unseen, prior, self._queries, believed > 0, intervals)
        self._demand.follow(np.where(unseen, np.maximum(carried, believed), observed), intervals, fresh)
        self._unsure = np.where(seen, np.maximum(self._demand.level - sure, 0), 0)
        self._overflow.note(unseen, self._demand.level, self._queries)

    def _wholly_at_origin(self, plan: Plan) -> Bools:
        return self._index.to_array({f: 1.0 for f, planned in plan.flows.items() if not planned.units}) > 0


def _pull(intervals: float) -> float:
    return float(1 - 0.5 ** (intervals / QUERY_HALF_LIFE))


def _steadied(ratios: Mapping[Key, float], last: Mapping[Key, float]) -> dict[Key, float]:
    """Hit ratios, each left at its last value unless it has moved by more than noise."""
    return {
        key: old if (old := last.get(key)) is not None and abs(new - old) < HIT_RATIO_BAND else new
        for key, new in ratios.items()
    }
