"""The demand of flows that are reported only in sums: one Kalman filter over all of them.

A sum says nothing of its parts, until a plan moves one. What that reveals is kept as the covariance of the
largest flows. The others share the rest of each sum in proportion, and drift toward the DNS query counts.
"""

import numpy as np

from controller.arrays import Bools, Floats, Ints, float_sum_by, float_sums_by, ratio
from controller.demand.evidence import Pairs
from controller.demand.filters import JUMP, MIN_EXPOSURE, TURNING_DOUBT, WANDER, Errors
from controller.demand.index import FlowIndex
from controller.demand.lags import GUESSES, Lags, blend

TRACKED = 96
GUESSED = 0.7
"""The standard deviation of a flow's guessed demand, as a part of it."""
HINT_DOUBT = 3.0
"""And of what one interval's query counts say of it. A resolver asks once, however many clients it has."""
KINSHIP = 0.8
"""The correlation of guesses at one domain's flows, and of changes in one group's."""
HINT_PULL = 0.2
REST_WANDER = 0.02
"""`WANDER` for the sum of a pool's untracked flows."""


class Pools:
    def __init__(self, index: FlowIndex) -> None:
        self._index = index
        self.errors = Errors(len(index.caches) * (len(index.domains) + 1), sequel=0)
        self._tracked = np.zeros(0, np.int64)
        self._covariance = np.zeros((GUESSES, 0, 0))

    def update(
        self, level: Floats, pairs: Pairs, known: Bools, queries: Floats, stray: Floats, lags: Lags
    ) -> None:
        """Change `level` in place, but for the flows that are `known` by name."""
        pools, first, row = np.unique(pairs.pool, return_index=True, return_inverse=True)
        flow, exposure, seen, count = pairs.flow, pairs.exposure, pairs.load[first], level.shape[1]
        weights = lags.weights()[:, self._index.domain_of]
        reach = float_sum_by(flow, pairs.likely, count)
        free = ~known & (reach >= MIN_EXPOSURE)

        def by_pool(values: Floats) -> Floats:
            return float_sums_by(row, values, len(pools))

        def dealt(loads: Floats) -> Floats:
            """The demand of each free flow, if loads are split by query counts; else evenly, `default` last."""
            parts = np.zeros(len(flow))
            for hint in (free[flow], self._index.in_named_group[flow], queries[flow]):
                claims = hint * pairs.likely * free[flow]
                parts = ratio(claims, by_pool(claims)[row], parts)
            return ratio(float_sum_by(flow, np.maximum(loads, 0)[row] * parts, count), reach)

        mean = blend(weights, level)
        asked = dealt(seen - by_pool(pairs.likely * (mean * ~free)[flow]))
        level += (mean == 0) * dealt(seen - by_pool(pairs.likely * mean[flow]))
        mean = blend(weights, level)
        size = np.maximum(mean, asked)
        tracked = self._track(np.where(known, 0, mean), free, size)
        rest = free & ~np.isin(np.arange(count), tracked)
        if queries.any():
            hinted = dealt(by_pool(pairs.likely * (mean * free)[flow]))
            level += HINT_PULL * rest * (hinted - level)

        # Only the pools that hold a tracked flow need dense arrays.
        mine = np.isin(flow, tracked)
        touched, place = np.unique(row[mine], return_inverse=True)
        sees = np.zeros((GUESSES, len(touched), len(tracked)))
        sees[:, place, np.searchsorted(tracked, flow[mine])] = exposure[:, mine]
        loads = exposure * level[:, flow]
        predicted, of_rest = by_pool(loads), by_pool(loads * rest[flow])
        error, scale = seen - predicted, np.maximum(seen, predicted)
        luck = np.square(TURNING_DOUBT * pairs.turning) + np.square(stray[flow]) * np.sqrt(
            pairs.likely.clip(min=0)
        )
        doubt = by_pool(luck * np.square(mean[flow]))
        noise = (
            np.square(self.errors.noise[pools] * scale)
            + doubt
            + np.square(1e-4 * by_pool(size[flow]))
            + 1e-60
        )
        open_ = np.square(REST_WANDER * of_rest)
        spread = open_ + noise
        spread[:, touched] += np.einsum("grk,grk->gr", sees @ self._covariance, sees).clip(min=0)

        in_doubt = np.ptp(exposure, axis=0) * mean[flow]
        misses = (error**2 / spread.mean(axis=0))[:, row]
        lags.judge(self._index.domain_of[flow], misses, ratio(in_doubt, by_pool(in_doubt)[row]))
        likely = seen - by_pool(blend(weights[:, flow], loads))
        trend = self.errors.trend(
            pools, ratio(likely, scale.mean(axis=0)), ratio(np.sqrt(doubt), scale.mean(axis=0))
        )

        # A change of demand may be any flow's, in proportion to its load.
        change = np.where(error**2 > JUMP**2 * spread, 10 * error**2, np.square(trend * scale))
        per_load = ratio(change, by_pool(exposure * (size * free)[flow]))
        open_ += per_load * of_rest
        grown = np.einsum("grk,gr->gk", sees, per_load[:, touched]) * size[tracked]
        grown += np.square(WANDER * size[tracked])
        self._covariance += _related(np.sqrt(grown), self._index.group_of[tracked])

        weighted = sees.transpose(0, 2, 1) / (noise + open_)[:, np.newaxis, touched]
        hint = queries.any() * free[tracked] / (np.square(HINT_DOUBT * np.where(queries > 0, size, size / 50)[tracked]) + 1e-60)
        precision = weighted @ sees + np.diag(hint)
        covariance = np.linalg.solve(np.eye(len(tracked)) + self._covariance @ precision, self._covariance)
        self._covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        pull = np.einsum("gkr,gr->gk", weighted, error[:, touched]) + hint * (
            asked[tracked] - level[:, tracked]
        )
        level[:, tracked] = np.maximum(0, level[:, tracked] + np.einsum("gjk,gk->gj", self._covariance, pull))

        left = (seen - by_pool(exposure * level[:, flow])) * open_ / (open_ + noise)
        growth = float_sums_by(flow, exposure * ratio(left, of_rest)[:, row], count)
        level *= np.maximum(0, 1 + rest * ratio(growth, float_sums_by(flow, exposure, count)))

    def _track(self, demand: Floats, free: Bools, size: Floats) -> Ints:
        """Choose the largest flows, in ascending order, and carry over what is known of them."""
        old = self._tracked
        candidates = np.union1d(old, np.flatnonzero(free))
        candidates = candidates[demand[candidates] > 0]
        self._tracked = new = np.sort(candidates[np.argsort(-demand[candidates], kind="stable")[:TRACKED]])
        _, here, there = np.intersect1d(new, old, return_indices=True)
        covariance = np.tile(
            _related(GUESSED * size[new] * ~np.isin(new, old), self._index.domain_of[new]), (GUESSES, 1, 1)
        )
        covariance[:, here[:, np.newaxis], here] = self._covariance[:, there[:, np.newaxis], there]
        self._covariance = covariance
        return new


def _related(deviations: Floats, kin: Ints) -> Floats:
    correlation = np.maximum(np.eye(len(kin)), KINSHIP * (kin[:, np.newaxis] == kin))
    return np.asarray(deviations[..., np.newaxis] * deviations[..., np.newaxis, :] * correlation)
