"""Replays requests through caches, under plans from the production planner.

The planner is told each interval's true demand. `closed_loop` is where it has to find that out.
"""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, ratio
from controller.allocation.measures import measure_plan
from controller.allocation.planner import make_plan
from controller.demand.flow_index import FlowIndex
from controller.simulation import scores
from controller.simulation.replay_caches import Caches, Fetches, Requests
from controller.simulation.scenario import Curve, Run
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, Plan


class Replay:
    """One run. In arrays by cache, the origin is one more, the last. Its requests count as unserved."""

    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        caches: Caches,
        seed: int,
        slices: int,
        quality: Callable[[str, str], float] | None = None,
    ) -> None:
        """The hit ratio is sampled `slices` times an interval. `quality` scores a group and a cache."""
        self._network, self._settings = network, settings
        self._index = FlowIndex(network)
        self._names = list(network.caches)
        self._capacities = np.array([cache.capacity for cache in network.caches.values()])
        self._prices = np.array([cache.price for cache in network.caches.values()])
        self._caches = caches
        self._random = np.random.default_rng([seed, 1])
        self._rtts = self._by_group_and_cache(network.rtt_ms)
        self._qualities = self._by_group_and_cache(quality) if quality else None
        self._plan: Plan | None = None
        self._served = np.zeros((len(self._names), len(network.domains)))
        self._hits = np.zeros_like(self._served)
        self._sums: Counter[str] = Counter()
        self._served_by_slice, self._hits_by_slice = np.zeros(slices), np.zeros(slices)

    def interval(self, demand: Floats, batches: Iterable[Requests], measured: bool = True) -> None:
        """Plan for `demand`, which is by flow, and serve the interval's requests."""
        previous = self._plan
        self._plan = plan = make_plan(self._network, self._settings, self._conditions(demand), previous)
        targets, counts = self._unit_table(plan)
        loads = float_sum_by(
            targets.ravel(),
            (
                demand[:, np.newaxis] / counts[:, np.newaxis] * (np.arange(MAX_UNITS) < counts[:, np.newaxis])
            ).ravel(),
            len(self._names) + 1,
        )[:-1]
        # A cache that is offered more than its capacity turns the excess away, at random.
        admitted = np.append(np.minimum(1.0, ratio(self._capacities, loads, 1.0)), 0.0)
        self._served[:] = self._hits[:] = 0
        prefetches = self._caches.start_interval()
        requests = 0
        for batch in batches:
            size = len(batch.flows)
            requests += size
            caches = targets[batch.flows, (self._random.random(size) * counts[batch.flows]).astype(int)]
            served = np.flatnonzero(self._random.random(size) < admitted[caches])
            batch, caches = Requests(*(column[served] for column in batch)), caches[served]  # type: ignore[arg-type]
            hits, fetches = self._serve(batch, caches)
            if measured:
                self._count(batch, caches, hits)
                self._sums.update(vars(fetches))
        if measured:
            self._sums.update(vars(prefetches), prefetched=prefetches.from_origin)
            sums: dict[str, float] = {"requests": requests, "intervals": 1}
            sums["spending"] = float(np.minimum(loads, self._capacities) @ self._prices)
            sums["spread"] = requests * float(np.minimum(loads / self._capacities, 1.0).std())
            if previous:
                measures = measure_plan(self._network, plan, previous)
                sums |= {"replanned": requests, "cold": requests * measures.cold_share}
                sums["moved"] = requests * measures.moved_share
            self._sums.update(sums)

    def result(self, interval: float) -> Run:
        def share(part: str, whole: str) -> float | None:
            return self._sums[part] / self._sums[whole] if self._sums[whole] else None

        def rest(part: str, whole: str) -> float | None:
            return None if (value := share(part, whole)) is None else 1 - value

        profile = ratio(self._hits_by_slice, self._served_by_slice, np.nan)
        seconds = (np.arange(len(profile)) + 0.5) * interval / len(profile)
        drop = float(profile[-1] - profile[0])
        self._sums["spared"] = self._sums["served"] - self._sums["from_origin"]
        values = {
            scores.UNSERVED: rest("served", "requests"),
            scores.MISS_RATIO: rest("hits", "served"),
            scores.TO_ORIGIN: rest("spared", "requests"),
            scores.PREFETCH: share("prefetched", "requests"),
            scores.TO_PEERS: share("from_peers", "requests"),
            scores.PEER_BYTES: share("bytes_from_peers", "bytes"),
            scores.LATENCY: share("rtt", "timed"),
            scores.QUALITY: share("quality", "requests"),
            scores.COLD: share("cold", "replanned"),
            scores.MOVED: share("moved", "replanned"),
            scores.HIT_DROP: None if np.isnan(drop) else drop,
            scores.UTILIZATION_SD: share("spread", "requests"),
            scores.SPENDING: share("spending", "intervals") if self._prices.any() else None,
        }
        return Run(
            values, [Curve(scores.HIT_RATIO, "Seconds after a replan", seconds.tolist(), profile.tolist())]
        )

    def _conditions(self, demand: Floats) -> Conditions:
        """With the last interval's hit ratios, as the caches would report them."""
        served, hits = self._served.sum(axis=1), self._hits.sum(axis=1)
        return Conditions(
            demand=self._index.to_mapping(demand),
            hit_ratios={self._names[c]: float(hits[c] / served[c]) for c in np.flatnonzero(served)},
            domain_hit_ratios={
                (self._names[c], self._index.domains[d]): float(self._hits[c, d] / self._served[c, d])
                for c, d in np.argwhere(self._served).tolist()
            },
        )

    def _unit_table(self, plan: Plan) -> tuple[Ints, Ints]:
        """The cache of each unit of each flow, and each flow's number of units."""
        numbers = {name: number for number, name in enumerate(self._names)}
        flows = [plan.flows[flow] for flow in self._index.flows]
        units = [[numbers[name] for name, count in f.units.items() for _ in range(count)] for f in flows]
        table = np.array([row + [len(numbers)] * (MAX_UNITS - len(row)) for row in units])
        return table, np.array([max(1, planned.total_units) for planned in flows])

    def _serve(self, requests: Requests, caches: Ints) -> tuple[Bools, Fetches]:
        missed, fetches = self._caches.serve(requests, caches)
        hits = np.ones(len(caches), dtype=bool)
        hits[missed] = False
        cells = caches * self._served.shape[1] + self._index.domain_of[requests.flows]
        self._served += np.bincount(cells, minlength=self._served.size).reshape(self._served.shape)
        self._hits += np.bincount(cells[hits], minlength=self._hits.size).reshape(self._hits.shape)
        return hits, fetches

    def _count(self, served: Requests, caches: Ints, hits: Bools) -> None:
        count = len(self._served_by_slice)
        slices = np.minimum((served.phases * count).astype(int), count - 1)
        self._served_by_slice += np.bincount(slices, minlength=count)
        self._hits_by_slice += np.bincount(slices[hits], minlength=count)
        groups = served.flows // len(self._index.domains)
        rtts = self._rtts[groups, caches]
        sums = {"served": len(caches), "hits": int(hits.sum()), "timed": int(np.isfinite(rtts).sum())}
        self._sums.update(
            {**sums, "rtt": float(np.nansum(rtts)), "bytes": float(served.sizes.sum(dtype=float))}
        )
        if self._qualities is not None:
            self._sums.update({"quality": float(np.nansum(self._qualities[groups, caches]))})

    def _by_group_and_cache(self, measure: Callable[[str, str], float | None]) -> Floats:
        return np.array([[measure(g, c) for c in self._names] for g in self._network.groups], dtype=float)
