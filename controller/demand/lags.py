"""How soon clients follow a new plan: ten lag hypotheses, weighted by how well they predict the reports.

Resolvers keep an answer for its TTL, and players keep an address for much longer. Too short a lag reads old
traffic as new demand, and the plan swings. Too long a lag leaves a cache overloaded.
"""

from collections.abc import Iterable

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by
from controller.demand.flow_index import carried

TTLS = np.array([0, 1, 1.5, 3, 6, 11, 17, 24, 32])[:, np.newaxis]
"""The lags, in TTLs. All but the first two get half an interval more, for the plan to reach the DNS nodes."""
BLENDS = np.vstack((np.eye(len(TTLS)), [0, 0.75, 0, 0, 0, 0.25, 0, 0, 0]))
"""By hypothesis and lag: the part of the clients with that lag. Only the last hypothesis mixes two lags.

It stands for a few resolvers that keep answers far beyond the TTL.
"""
HYPOTHESES = len(BLENDS)
# Each hypothesis is scored by its negative log-likelihood (NLL), less that of the best one. Its
# weight is proportional to exp(−NLL). This is the prior, which favours a lag of one TTL.
PRIOR_NLL = np.array([2, 0, 1, 2, 3, 3, 3, 3, 3, 2])[:, np.newaxis]
MAX_NLL = 20.0
"""A cap, so that a hypothesis can regain weight when clients change."""
MAX_SHARED_NLL = 3.5
"""The most NLL that a domain takes over from the other domains. Its own reports can outweigh that."""
SLICE = 8192
"""The flows that are worked on at a time, so that their rows for all hypotheses stay in the CPU's cache."""


def still_to_turn(ages: Floats, window: Floats, ttls: Floats, interval: float) -> Floats:
    """By hypothesis and change: the part of the clients that had not yet followed it, averaged over a window.

    `ages` are the seconds from each change of plan to the window's end. Answers and sessions expire at an
    even rate, so that part falls linearly from 1 at the change to 0 one lag later.
    """
    # A window or lag of 0 counts as a millisecond, to avoid dividing by zero.
    window, lags = np.maximum(window, 1e-3), np.maximum(TTLS * ttls + (TTLS > 1) * interval / 2, 1e-3)

    def behind(age: Floats) -> Floats:
        """The integral of that part from `age` onward, in seconds."""
        return np.asarray(np.minimum(np.maximum(lags - age, 0), lags) ** 2 / (2 * lags) - np.minimum(age, 0))

    return np.asarray(BLENDS @ np.clip((behind(ages - window) - behind(ages)) / window, 0, 1))


def turning_time(ttls: Floats, interval: float) -> Floats:
    """The seconds after a change within which all resolvers that respect the TTL have followed it."""
    return ttls + interval / 2


class Lags:
    """How well each hypothesis has predicted each domain's reports."""

    def __init__(self, domains: int) -> None:
        self._nll = np.zeros((HYPOTHESES, domains))

    def judge(self, domains: Ints, misses: Iterable[Floats], parts: Floats | float = 1.0) -> None:
        """Add to the NLLs. `misses` has a row for each hypothesis, of squared errors over their variance.

        Column i counts against the domain `domains[i]`, with the weight `parts[i]`.
        """
        # The log-likelihood of Student's t with 3 degrees of freedom. Its tails are heavy, so a surge that
        # every hypothesis misses adds about the same to each.
        added = [float_sum_by(domains, parts * 2 * np.log1p(row / 3), self._nll.shape[1]) for row in misses]
        nll = self._nll + added
        self._nll = np.minimum(nll - nll.min(axis=0), MAX_NLL)

    def renumber(self, sources: Ints) -> None:
        self._nll = carried(self._nll, sources)

    def forget(self, domains: list[int]) -> None:
        self._nll[:, domains] = 0

    def weights(self) -> Floats:
        """By hypothesis and domain."""
        others = self._nll.sum(axis=1, keepdims=True) - self._nll
        shared = np.minimum(others - others.min(axis=0), MAX_SHARED_NLL)
        likelihood = np.exp(-(self._nll + shared + PRIOR_NLL))
        return np.asarray(likelihood / likelihood.sum(axis=0))


def blend(weights: Floats, domains: Ints, values: Floats) -> Floats:
    """The weighted mean of `values` over the hypotheses (rows). Column i has the weights of `domains[i]`.

    It sums differences from the first row, so that equal rows give exactly their value.
    """
    mean = values[0].copy()
    for start in range(0, len(domains), SLICE):
        own = slice(start, start + SLICE)
        mean[own] += np.einsum(
            "hi,hi->i", weights.take(domains[own], axis=1), values[:, own] - values[0, own]
        )
    return np.asarray(mean)
