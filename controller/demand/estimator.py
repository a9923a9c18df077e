"""From reports, query counts and the plans that were published, to the conditions for the next plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, as_cells, as_floats, float_sum_by
from controller.demand.evidence import Evidence, Sighting
from controller.demand.excess import Excess
from controller.demand.filters import MAX_BAND, MIN_EXPOSURE, Levels, with_deadband
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from controller.demand.hired import HiredFlows
from controller.demand.ignored_weights import IgnoredWeights
from controller.demand.ipv6_shares import Ipv6Shares
from controller.demand.lags import TTLS, blend
from controller.demand.load_model import Model
from controller.demand.overflow import Overflow
from controller.demand.readings import SUSPECT_LOAD, Reading, sum_reports
from controller.demand.sent_load import Exposure, History, Sent, Shares, Window, exposures
from controller.demand.unlisted import Unlisted
from controller.demand.unlisted_ipv6 import with_ipv6_regrouped
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions, Feedback
from steering.model.grid import Flow, Grid, HitRatios
from steering.model.nearest import nearest_table
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.report import ReceivedReport

QUERY_HALF_LIFE = 3.0
"""In planning intervals."""
NO_QUERIES = 1e-3
"""Queries a second at which a fading count is dropped."""
NEGLIGIBLE = 0.01
"""A flow whose estimate falls below this part of its last demand in one step is set to 0."""
HIT_RATIO_BAND = 0.03
"""The planner is told of a hit ratio's change once it is this large."""
NOTABLE_DISBELIEF = 0.1
"""The part of a cache's capacity above which load that is not believed is shown to the operator."""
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


@dataclass(frozen=True)
class Scene:
    index: FlowIndex
    sightings: Sequence[Sighting]
    sent: Sent
    """By the last plan."""


class DemandEstimator:
    """Works out each flow's demand, also the part of it that no reporting cache saw. It does no I/O.

    Times are seconds on one clock. All clients are taken to follow `plan` already. It was made for the
    conditions `last`, from the reports up to `known_until`, and those are the first estimate.
    """

    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        plan: Plan | None,
        now: float,
        last: Conditions | None = None,
        known_until: float = -inf,
    ) -> None:
        self._index = index = FlowIndex(network)
        self._settings, self._now, self._known_until = settings, now, known_until
        # DNS nodes that have never had a plan answer with the nearest cache.
        self._table = plan.table if plan else nearest_table(network)
        self._sent = Sent.of(self._table, index, (last or Conditions()).feedback.weights_ignored)
        self._histories = dict(zip(index.caches, map(History, self._sent.shares), strict=True))
        """Also of caches that have left, for as long as clients may linger there: they may come back."""
        self._heard: dict[str, _Heard] = {}
        self._sightings: Sequence[Sighting] = ()
        self._drained = _drained_in(plan)
        self._demand = index.to_array(self._table.whole_demand)
        self._conditions = last = replace(last or Conditions(), demand=index.to_mapping(self._demand))
        self._background = np.array([last.background.get(name, 0.0) for name in index.caches])
        self._suspects: dict[str, Mapping[Flow, float]] = {}
        """By cache that was last not believed, or far beyond its capacity: the flows that it had a say in."""
        self._queries = np.zeros(len(self._demand))
        self._model, self._backgrounds = Model(index, self._demand), Levels(self._background, 1)
        self._overflow, self._unlisted, self._ipv6 = Overflow(index), Unlisted(), Ipv6Shares(last.ipv6_shares)
        self._hired = HiredFlows(index)
        self._excess, self._ignored_weights = (
            Excess(index, last.feedback),
            IgnoredWeights(index, last.feedback),
        )

    def use(self, network: Network, settings: AllocationSettings) -> None:
        """Go on with another fleet or topology. Nothing is forgotten of the flows and caches that stay."""
        self._settings = settings
        if network is self._index.network:
            return
        change = Renumbering(self._index, FlowIndex(network))
        self._index = index = change.index
        for part in (self._model, self._overflow, self._hired, self._excess, self._ignored_weights):
            part.renumber(change)
        self._backgrounds.renumber(change.caches)
        self._background = carried(self._background, change.caches)
        self._heard = {name: heard for name, heard in self._heard.items() if name in index.caches}
        if change.moves_flows:
            self._demand, self._queries = (
                carried(self._demand, change.flows),
                carried(self._queries, change.flows),
            )
            self._histories = {
                name: own.renumbered(change.new_flows) for name, own in self._histories.items()
            }
        for name, heard in self._heard.items():
            if change.moves_flows or heard.reading.capacity != network.caches[name].capacity:
                history = heard.history.renumbered(change.new_flows) if change.moves_flows else heard.history
                self._heard[name] = heard._replace(reading=sum_reports(heard.reports, index), history=history)
        self._histories = dict.fromkeys(index.caches, History(Shares())) | self._histories
        self._sent = Sent.of(self._table, index, self._conditions.feedback.weights_ignored)

    def record_plan(self, plan: Plan, now: float) -> None:
        """Note that a plan has just been published."""
        index, self._table, self._drained = self._index, plan.table, _drained_in(plan)
        memory = (
            float(TTLS.max() * index.ttl_values.max(initial=0)) + self._settings.interval + LONGEST_WINDOW
        )
        self._sent = Sent.of(plan.table, index, self._conditions.feedback.weights_ignored)
        sent = dict(zip(index.caches, self._sent.shares, strict=True))
        later = {
            name: own.then(sent.get(name, Shares()), now, memory) for name, own in self._histories.items()
        }
        self._histories = {name: own for name, own in later.items() if name in sent or own.changes}

    def estimate(
        self, reports: Sequence[ReceivedReport], queries: Mapping[Flow, float], now: float
    ) -> Conditions:
        """The demand, background load, hit ratios and feedback. With no reports, they stay as they were.

        `reports` holds the latest report of each instance of each cache; `queries` is DNS queries a second.
        A drained cache has no say, since a drain is how an operator stops one that misbehaves.
        """
        index, intervals = self._index, max(0.0, now - self._now) / self._settings.interval
        self._now, self._sightings = now, ()
        self._drop_suspects()
        by_cache: dict[str, list[ReceivedReport]] = defaultdict(list)
        for received in reports:
            if received.report.cache in index.caches and received.report.cache not in self._drained:
                by_cache[received.report.cache].append(received)
        by_cache = {
            name: own for name, own in by_cache.items() if max(at for _, at in own) > self._known_until
        }
        if not by_cache:
            return replace(self._conditions, demand=index.to_mapping(self._demand))
        fresh = {name for name, received in by_cache.items() if self._hear(name, received)}
        claims = self._unlisted.reassign({name: self._heard[name].reading for name in by_cache})
        readings = with_ipv6_regrouped(
            {name: claim.bounded() for name, claim in claims.items()}, index, self._table
        )
        stuck = any(self._heard[name].repeated and reading.steered for name, reading in readings.items())
        self._follow_queries(index.to_array(queries), intervals)
        active = self._find_active(readings)
        self._sightings = sightings = [
            Sighting(index.caches[name], reading, name in fresh) for name, reading in readings.items()
        ]
        assumed = (self._assumed_window(name, reading, stuck) for name, reading in readings.items())
        exposed = exposures(assumed, index, self._settings.interval, active)
        evidence = Evidence(sightings, exposed, index, self._model.demand, self._model.weights)
        self._follow_demand(evidence, intervals)
        arrived = [number for number, sighting in enumerate(sightings) if sighting.fresh]
        self._follow_background([sightings[number] for number in arrived], evidence)
        # Corrections compare load with the plans that were really published, even if it repeats.
        true = (self._true_window(name, reading) for name, reading in readings.items() if name in fresh)
        exposed = (
            exposures(true, index, self._settings.interval, active)
            if stuck
            else map(evidence.exposure, arrived)
        )
        for number, exposure in zip(arrived, exposed, strict=True):
            self._compare(sightings[number], exposure, evidence)

        last = self._conditions
        disbelieved = {
            name: load
            for name, claim in claims.items()
            if (
                load := claim.steered
                - readings[name].steered
                + float(evidence.implausible[index.caches[name]])
            )
            > NOTABLE_DISBELIEF * claim.capacity
        }
        for number, (name, claim) in enumerate(claims.items()):
            if name in disbelieved or claim.steered > SUSPECT_LOAD * claim.capacity:
                flows = [*evidence.exposure(number).flows, *claim.flows[evidence.believed[claim.flows] > 0]]
                self._suspects[name] = {Flow(*index.grid.pair(int(flow))): 1.0 for flow in flows}
            else:
                self._suspects.pop(name, None)
        hit_ratios = {
            name: ratio
            for name, ratio in last.hit_ratios.items()
            if name in index.caches and name not in readings
        }
        for name, reading in readings.items():
            if (new := reading.hit_ratio) is not None:
                hit_ratios[name] = (
                    old if abs(new - (old := last.hit_ratios.get(name, inf))) < HIT_RATIO_BAND else new
                )
        backgrounds = zip(index.caches, self._background.tolist(), strict=True)
        self._conditions = Conditions(
            demand=index.to_mapping(self._demand),
            background={name: load for name, load in backgrounds if load and name not in self._drained},
            hit_ratios=hit_ratios,
            domain_hit_ratios=self._domain_hit_ratios(readings),
            feedback=replace(self._feedback(evidence, intervals), disbelieved=disbelieved),
            ipv6_shares=self._ipv6.update(index, self._table, sightings, intervals),
        )
        return self._conditions

    def scene(self) -> Scene:
        """What the last `estimate` went by."""
        return Scene(self._index, self._sightings, self._sent)

    def _drop_suspects(self) -> None:
        """Once a suspect cache is drained or removed, have the flows that it had a say in measured anew.

        One that it has made too large for any cache would otherwise stay at the origin, where none sees it.
        Their domains' lags were fitted to its figures too, so those are learnt anew.
        """
        index, last = self._index, self._conditions
        for name in [name for name in self._suspects if name in self._drained or name not in index.caches]:
            flows = index.to_array(self._suspects.pop(name)) > 0
            self._overflow.doubt(flows)
            self._model.lags.forget(np.unique(index.domain_of[flows]).tolist())
        left = {name: load for name, load in last.feedback.disbelieved.items() if name not in self._drained}
        self._conditions = replace(last, feedback=replace(last.feedback, disbelieved=left))

    def _hear(self, name: str, reports: Sequence[ReceivedReport]) -> bool:
        """Take in a cache's reports; True if any is new."""
        last = self._heard.get(name)
        if last and last.reports == reports:
            return False
        reading = sum_reports(reports, self._index)
        if last and reading.repeats(last.reading):
            self._heard[name] = _Heard(reports, reading, last.history, repeated=True)
        else:
            self._heard[name] = _Heard(reports, reading, self._histories[name].until(reading.at))
        return True

    def _assumed_window(self, name: str, reading: Reading, stuck: bool) -> Window:
        """The one to estimate demand from. It ignores the plans since the cache began to repeat its figures.

        Such figures, as from a constant test report, do not react to plans. If a plan halved the cache's
        share and the load stayed, the estimate would double, and again after every plan.

        An idle cache repeats 0 truthfully, so it gets its true window, unless some cache with load repeats
        itself too (`stuck`). In that case a flow counts only if it was sent to this cache both when the
        zeros began and now.
        """
        history, window = self._heard[name].history, reading.window or 0.0
        if reading.steered:
            return Window(history, reading.at, window)
        if stuck:
            flows, parts = history.sent
            still = Shares(flows, parts * np.isin(flows, self._histories[name].sent.flows))
            return Window(History(still), reading.at, window)
        return self._true_window(name, reading)

    def _true_window(self, name: str, reading: Reading) -> Window:
        return Window(self._histories[name].until(reading.at), reading.at, reading.window or 0.0)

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
        """A cache that has not reported keeps its last."""
        index, last = self._index, HitRatios.of(self._conditions.domain_hit_ratios)
        rows = {name: r.domain_hit_ratios for name, r in readings.items() if r.domain_hit_ratios is not None}
        unheard = (name for name in last.grid.rows if name in index.caches and name not in readings)
        if not len(grid := Grid((*rows, *unheard), index.domains)):
            return {}
        old = as_floats(HitRatios.of(last, grid).cells)
        new = np.concatenate([*rows.values(), old[len(rows) * len(index.domains) :]])
        return HitRatios(grid, as_cells(np.where(abs(new - old) < HIT_RATIO_BAND, old, new)))

    def _follow_queries(self, queries: Floats, intervals: float) -> None:
        """Smooth the query rates. If all are 0, the counts may have been lost, so the last rates stand."""
        if queries.any():
            pull = 1 - 0.5 ** (intervals / QUERY_HALF_LIFE) if self._queries.any() else 1.0
            self._queries += (queries - self._queries) * pull
            self._queries[(queries == 0) & (self._queries < NO_QUERIES)] = 0

    def _follow_demand(self, evidence: Evidence, intervals: float) -> None:
        model, pairs = self._model, evidence.pairs
        model.update(pairs, self._queries, self._sent.deviation)
        seen = float_sum_by(pairs.flow, pairs.likely, len(model.demand)) >= MIN_EXPOSURE
        unseen = ~seen & (self._sent.caches == 0)
        hired = self._hired.among(unseen, self._sent)
        kept = self._overflow.carry(unseen & ~hired, model.demand, evidence.believed > 0, intervals)
        kept = self._hired.follow(hired, seen, kept, self._queries)
        ended = model.demand < NEGLIGIBLE * (self._demand - evidence.believed)
        model.assume((kept != model.demand) | ended, kept * ~ended)
        self._demand = with_deadband(
            model.demand + evidence.believed, self._demand, model.deadbands(pairs, self._demand)
        )

    def _follow_background(self, sightings: Sequence[Sighting], evidence: Evidence) -> None:
        caches = np.array([sighting.cache for sighting in sightings], np.int64)
        loads = evidence.unclaimed[caches] + [sum(s.reading.unlisted.values()) for s in sightings]
        whole = np.ones((1, len(caches)))
        self._backgrounds.update(caches, loads, whole, np.zeros_like(loads), whole)
        band = np.minimum(self._backgrounds.errors.noise, MAX_BAND) * self._background
        self._background = with_deadband(self._backgrounds.level[0], self._background, band)

    def _compare(self, sighting: Sighting, exposure: Exposure, evidence: Evidence) -> None:
        """Note how much of a cache's reported load the estimated demand does not explain."""
        flows, parts, turning = exposure
        cache, reading, demand = sighting.cache, sighting.reading, self._model.demand[flows]
        explained = blend(self._model.weights, self._index.domain_of[flows], parts) @ demand
        # Load that is turning, or that answers share out by chance, may be here at any one time.
        uncertain = float((abs(turning) + self._sent.deviation[flows]) @ demand)
        self._excess.note(cache, reading.steered - evidence.unclaimed[cache] - explained - uncertain)

    def _feedback(self, evidence: Evidence, intervals: float) -> Feedback:
        listed = (self._sent.caches > 1) & (self._sent.deviation == 0)
        ignored = self._ignored_weights.judge(evidence.pairs, listed, self._model.demand, intervals)
        # A domain whose clients have just proved to ignore weights looked as if it had a long lag, since its
        # clients never moved to a list's other addresses. Its lag is learnt anew.
        self._model.lags.forget(
            [self._index.domain_numbers[d] for d in ignored - self._conditions.feedback.weights_ignored]
        )
        self._unlisted.release(excess := self._excess.after(intervals))
        return Feedback(excess, ignored, self._unlisted.busiest)


def _drained_in(plan: Plan | None) -> set[str]:
    return {name for name, cache in plan.caches.items() if cache.state == "drained"} if plan else set()
