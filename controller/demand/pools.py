"""The demand of flows that are reported only in sums (*pools*): one Kalman filter over all of them.

A sum says nothing of its parts until a plan moves one. If a flow moves from cache A to B, and A's load falls
by 30 while B's rises by 30, its demand is 30. A covariance matrix keeps what such moves reveal, but only for
the largest flows, which are *tracked*. The *rest* share what is left of each sum in proportion to their
estimates, and drift toward the proportions of the query counts (the *hint*).
"""

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, distinct, float_sum_by, ratio
from controller.demand.evidence import Pairs
from controller.demand.filters import MIN_EXPOSURE, TURNING_DOUBT, WANDER, Errors
from controller.demand.flow_index import FlowIndex, Renumbering, crossed
from controller.demand.lags import HYPOTHESES, Lags, blend

TRACKED = 96
GUESSED = 0.7
"""The standard deviation of a flow's guessed demand, as a part of it."""
HINT_DOUBT = 3.0
"""The same for demand derived from query counts. A resolver asks once, however many clients it has."""
HINT_PULL = 0.2
"""The part of the way to the hint that an untracked flow moves at each update."""
KINSHIP = 0.8
"""The assumed correlation of first estimates within one domain, and of changes in demand within one group."""
REST_WANDER = 0.02
"""The part by which the untracked load in a pool is expected to drift from one report to the next."""
JUMP = 6.0
"""An error of this many standard deviations is a change of demand; a smaller one must first show a trend.

That is twice as many as for a named flow, since a false alarm unsettles every flow in the pool.
"""
CANCELLING = 0.95
"""The part of a flow's doubt that cancels in the sum over its caches, which report at different times."""
UNSETTLED = 0.15
"""Process noise for each unit of a flow's deviation.

A flow that seems too large for any cache is split by chance, which hides its size. This lets its estimate
move.
"""
TINY = 1e-60


class _Sums:
    """One round's pools. A flow is *free* if it is exposed in them and no report names it.

    Only free flows are estimated from pools. `row` is each pair's position in `pools`, and `seen` is each
    pool's reported load.
    """

    def __init__(self, pairs: Pairs, known: Bools, hints: list[Bools | Floats]) -> None:
        self.pools, self.row = distinct(pairs.pool)
        self.pairs, self.seen = pairs, np.zeros(len(self.pools))
        self.seen[self.row] = pairs.load
        self._reach = float_sum_by(pairs.flow, pairs.likely, len(known))
        self.free = ~known & (self._reach >= MIN_EXPOSURE)
        self._parts = np.zeros(len(self.row))
        for hint in (self.free, *hints):
            claims = (hint * self.free)[pairs.flow] * pairs.likely
            self._parts = ratio(claims, self.total(claims)[self.row], self._parts)

    def total(self, by_pair: Floats) -> Floats:
        return float_sum_by(self.row, by_pair, len(self.pools))

    def loads(self, demand: Floats, of: Bools | None = None) -> Floats:
        """By hypothesis and pool: the load that `demand` predicts, from all flows or just those in `of`.

        It goes hypothesis by hypothesis to keep the temporary arrays small.
        """
        flow = self.pairs.flow
        rows = zip(self.pairs.exposure, np.broadcast_to(demand, (HYPOTHESES, len(self.free))), strict=True)
        return np.array([self.total(part * (row if of is None else row * of)[flow]) for part, row in rows])

    def likely(self, demand: Floats) -> Floats:
        """By pool: the load that `demand` predicts under the weighted mean of the hypotheses."""
        return self.total(self.pairs.likely * demand[self.pairs.flow])

    def dealt(self, loads: Floats) -> Floats:
        """Each free flow's demand, if each pool's entry in `loads` is divided among its free flows.

        A pool is divided by the last of the `hints` that is not all zero there, or else by exposure alone.
        """
        own = np.maximum(loads, 0)[self.row] * self._parts
        return ratio(float_sum_by(self.pairs.flow, own, len(self.free)), self._reach)


class Pools:
    def __init__(self, index: FlowIndex) -> None:
        self._index = index
        self.errors = Errors(len(index.caches) * (len(index.domains) + 1), sequel=0)
        self.tracked = np.zeros(0, np.int64)
        self._covariance = np.zeros((HYPOTHESES, 0, 0))

    def renumber(self, change: Renumbering, kept: Ints) -> None:
        """`kept` are the model's columns that stay, in ascending order."""
        count, self._index = len(self._index.domains), change.index
        self.errors.renumber(crossed(change.caches, np.append(change.domains, count), count + 1))
        stays = np.flatnonzero(np.isin(self.tracked, kept))
        self.tracked = np.searchsorted(kept, self.tracked[stays])
        self._covariance = self._covariance[:, stays[:, np.newaxis], stays]

    def update(
        self,
        flows: Ints,
        level: Floats,
        pairs: Pairs,
        known: Bools,
        queries: Floats,
        deviation: Floats,
        lags: Lags,
    ) -> None:
        """Update `level`, the demand by hypothesis and flow, in place. `known` marks the named flows.

        `flows` are the model's columns. The other arrays, and `pairs.flow`, go by position in it.
        """
        domains, groups = self._index.domain_of[flows], self._index.group_of(flows)
        sums, flow = _Sums(pairs, known, [groups != self._index.default_group, queries]), pairs.flow
        weights = lags.weights()
        mean = blend(weights, domains, level)
        # `asked` is the demand that the hint alone gives. A flow with no estimate yet starts with its share
        # of the load that the others leave unexplained.
        asked = sums.dealt(sums.seen - sums.likely(mean * ~sums.free))
        level += (new := (mean == 0) * sums.dealt(sums.seen - sums.likely(mean)))
        mean += new
        size = np.maximum(mean, asked)
        rest = self._track(np.where(known, 0, mean), sums.free, size, domains)
        if queries.any():
            hinted, pull = sums.dealt(sums.likely(mean * sums.free)), HINT_PULL * rest
            for row in level:
                row += pull * (hinted - row)

        # Each pool's prediction error, and its expected variance (`spread`), by hypothesis and pool. That
        # comes from report noise, turning or deviating load (`doubt`), the rest's drift (`loose`) and the
        # tracked flows.
        tracked, (touched, sees) = self.tracked, self._view(sums, pairs.exposure)
        error, of_rest = sums.seen - sums.loads(level), sums.loads(level, rest)
        scale = sums.seen - np.minimum(error, 0)
        variance = (TURNING_DOUBT * pairs.turning) ** 2 + deviation[flow] ** 2 * np.sqrt(pairs.likely.clip(0))
        doubt = sums.total(variance := variance * mean[flow] ** 2)
        noise = (
            (self.errors.noise[sums.pools] * scale) ** 2 + doubt + (1e-4 * sums.total(size[flow])) ** 2 + TINY
        )
        loose = (REST_WANDER * of_rest) ** 2
        spread = loose + noise
        spread[:, touched] += (sees @ self._covariance * sees).sum(axis=2).clip(min=0)

        # Score the hypotheses. A pool's error counts for each domain by how much the hypotheses differ on its
        # load.
        decisive = np.ptp(pairs.exposure, axis=0) * mean[flow]
        decisive = ratio(decisive, sums.total(decisive)[sums.row])
        cells, cell = distinct((sums.row * len(weights[0]) + domains[flow])[decisive > 0])
        row, domain = np.divmod(cells, len(weights[0]))
        misses = (error**2 / spread.mean(axis=0)).take(row, axis=1)
        lags.judge(domain, misses, float_sum_by(cell, decisive[decisive > 0], len(cells)))
        hypotheses = zip(weights, pairs.exposure, level, strict=True)
        likely = sums.seen - sum(
            sums.total(part * (weight[domains] * row)[flow]) for weight, part, row in hypotheses
        )
        trend = self.errors.trend(sums.pools, *ratio(np.array([likely, np.sqrt(doubt)]), scale.mean(axis=0)))

        # After a jump or a trend, add variance. The change may be any flow's, in proportion to its load.
        jumped = error**2 > JUMP**2 * spread
        per_load = ratio(np.where(jumped, 2 * error**2, (trend * scale) ** 2), sums.loads(size * sums.free))
        loose += per_load * of_rest
        wander = (WANDER + UNSETTLED * deviation[tracked]) * size[tracked]
        grown = np.einsum("grk,gr->gk", sees, per_load[:, touched]) * size[tracked] + wander**2
        self._covariance += _related(np.sqrt(grown), groups[tracked])

        # Correct the tracked flows. The hint counts as one more measurement of each: a weak one, unless the
        # flow has no queries at all, which is good evidence that it has no demand.
        hint_doubt = HINT_DOUBT * size[tracked] * np.where(queries[tracked] > 0, 1, 0.02)
        hint = queries.any() * sums.free[tracked] / (hint_doubt**2 + TINY)
        # Load that a draw or a slow resolver keeps from one cache is at another, so a flow's errors cancel.
        _, (varies,) = self._view(sums, variance[np.newaxis])
        net, seen = (float_sum_by(flow, by_pair, len(mean)) for by_pair in (pairs.turning, pairs.likely))
        elsewhere = ((TURNING_DOUBT * net) ** 2 + deviation**2 * np.sqrt((1 - seen).clip(min=0))) * mean**2
        cancels = varies * np.sqrt(CANCELLING / (varies.sum(axis=0) + elsewhere[tracked] + TINY))
        weighted = _weigh(sees, (noise + loose)[:, touched], cancels)
        pull = np.einsum("gkr,gr->gk", weighted, error[:, touched]) + hint * (
            asked[tracked] - level[:, tracked]
        )
        level[:, tracked] = np.maximum(
            0, level[:, tracked] + self._correct(weighted @ sees + np.diag(hint), pull)
        )

        # Scale the untracked flows to take up their part of the error that is left.
        growth = ratio((sums.seen - sums.loads(level)) * loose / (loose + noise), of_rest)
        for row, part, by_pool in zip(level, pairs.exposure, growth, strict=True):
            grows, reach = (
                float_sum_by(flow, figure, len(rest)) for figure in (part * by_pool[sums.row], part)
            )
            row *= np.maximum(0, 1 + rest * ratio(grows, reach))

    def _track(self, demand: Floats, free: Bools, size: Floats, domains: Ints) -> Bools:
        """Choose the largest flows to track, and keep the covariance of those that stay. Returns the rest."""
        old, rest, eligible = self.tracked, free.copy(), free.copy()
        eligible[old] = True
        candidates = np.flatnonzero(eligible & (demand > 0))
        if len(candidates) > TRACKED:
            candidates = candidates[
                demand[candidates] >= np.partition(demand[candidates], -TRACKED)[-TRACKED]
            ]
        self.tracked = new = np.sort(candidates[np.argsort(-demand[candidates], kind="stable")[:TRACKED]])
        _, here, there = np.intersect1d(new, old, return_indices=True)
        guessed = _related(GUESSED * size[new] * ~np.isin(new, old), domains[new])
        covariance = np.tile(guessed, (HYPOTHESES, 1, 1))
        covariance[:, here[:, np.newaxis], here] = self._covariance[:, there[:, np.newaxis], there]
        self._covariance, rest[new] = covariance, False
        return rest

    def _view(self, sums: _Sums, by_pair: Floats) -> tuple[Ints, Floats]:
        """The pools that hold tracked flows, and each row of `by_pair` as a matrix of pools by flows."""
        mine = np.isin(sums.pairs.flow, self.tracked)
        touched, place = np.unique(sums.row[mine], return_inverse=True)
        sees = np.zeros((len(by_pair), len(touched), len(self.tracked)))
        sees[:, place, np.searchsorted(self.tracked, sums.pairs.flow[mine])] = by_pair[:, mine]
        return touched, sees

    def _correct(self, precision: Floats, pull: Floats) -> Floats:
        """The Kalman update in information form, with `precision` = HᵀR⁻¹H and `pull` = HᵀR⁻¹ × error.

        It updates the covariance, and returns the change in the tracked flows' demand.
        """
        covariance = np.linalg.solve(np.eye(pull.shape[1]) + self._covariance @ precision, self._covariance)
        self._covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        return np.asarray(np.einsum("gjk,gk->gj", self._covariance, pull))


def _weigh(sees: Floats, variances: Floats, cancels: Floats) -> Floats:
    """HᵀR⁻¹ by hypothesis, for H = `sees` and R = diag(`variances`) − CCᵀ with C = `cancels` (Woodbury)."""
    plain, common = (part.swapaxes(-1, -2) / variances[:, np.newaxis] for part in (sees, cancels))
    inner = np.eye(cancels.shape[1]) - common @ cancels
    return np.asarray(plain + plain @ cancels @ np.linalg.solve(inner, common))


def _related(deviations: Floats, kin: Ints) -> Floats:
    """A covariance matrix with these standard deviations. Flows of equal `kin` correlate by KINSHIP."""
    correlation = np.maximum(np.eye(len(kin)), KINSHIP * (kin[:, np.newaxis] == kin))
    return np.asarray(deviations[..., np.newaxis] * deviations[..., np.newaxis, :] * correlation)
