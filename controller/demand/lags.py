"""How soon clients follow a new plan: a few guesses, each weighted by how well it has predicted the reports.

Resolvers keep an answer for its TTL, and players keep an address for much longer. Too short a lag reads old
traffic as new demand, and the plan swings. Too long a lag leaves a cache overloaded.
"""

from collections.abc import Iterable

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by

TTLS = np.array([0, 1, 1.5, 3, 6, 11, 17, 24, 32])[:, np.newaxis]
"""The lags, in TTLs. All but the first two get half an interval more, for the plan to reach the DNS nodes."""
BLENDS = np.vstack((np.eye(len(TTLS)), [0, 0.75, 0, 0, 0, 0.25, 0, 0, 0]))
"""By guess and lag: the part of the clients with that lag. Only the last guess mixes two lags.

It stands for a few resolvers that keep answers far beyond the TTL.
"""
GUESSES = len(BLENDS)
# A guess's *regret* is how much worse it has predicted than the best guess, as a negative log-likelihood. Its
# weight is proportional to exp(−regret). This is the prior, which favours a lag of one TTL.
FIRST_REGRET = np.array([2, 0, 1, 2, 3, 3, 3, 3, 3, 2])[:, np.newaxis]
MAX_REGRET = 20.0
"""A cap, so that a guess can regain weight when clients change."""
MAX_SHARED_REGRET = 3.5
"""The most regret that a domain takes over from the other domains. Its own reports can outweigh that."""


def still_to_turn(ages: Floats, window: float, ttls: Floats, interval: float) -> Floats:
    """By guess and change: the part of the clients that had not yet followed it, averaged over a window.

    `ages` are the seconds from each change of plan to the window's end. Answers and sessions expire at an
    even rate, so that part falls linearly from 1 at the change to 0 one lag later.
    """
    # A window or lag of 0 counts as a millisecond, to avoid dividing by zero.
    window, lags = max(window, 1e-3), np.maximum(TTLS * ttls + (TTLS > 1) * interval / 2, 1e-3)

    def behind(age: Floats) -> Floats:
        """The integral of that part from `age` onward, in seconds."""
        return np.asarray(np.clip(lags - age, 0, lags) ** 2 / (2 * lags) - np.minimum(age, 0))

    return np.asarray(BLENDS @ np.clip((behind(ages - window) - behind(ages)) / window, 0, 1))


def turning_time(ttls: Floats, interval: float) -> Floats:
    """The seconds after a change within which all resolvers that respect the TTL have followed it."""
    return ttls + interval / 2


class Lags:
    """How well each guess has predicted each domain's reports."""

    def __init__(self, domains: int) -> None:
        self._regret = np.zeros((GUESSES, domains))

    def judge(self, domains: Ints, misses: Iterable[Floats], parts: Floats | float = 1.0) -> None:
        """Add to the regrets. `misses` has a row for each guess, of squared errors divided by their variance.

        Column i counts against the domain `domains[i]`, with the weight `parts[i]`.
        """
        # The log-likelihood of Student's t with 3 degrees of freedom. Its tails are heavy, so a surge that
        # every guess misses adds about the same to each.
        added = [
            float_sum_by(domains, parts * 2 * np.log1p(row / 3), self._regret.shape[1]) for row in misses
        ]
        regret = self._regret + added
        self._regret = np.minimum(regret - regret.min(axis=0), MAX_REGRET)

    def forget(self, domains: list[int]) -> None:
        self._regret[:, domains] = 0

    def weights(self) -> Floats:
        """By guess and domain."""
        others = self._regret.sum(axis=1, keepdims=True) - self._regret
        shared = np.minimum(others - others.min(axis=0), MAX_SHARED_REGRET)
        likelihood = np.exp(-(self._regret + shared + FIRST_REGRET))
        return np.asarray(likelihood / likelihood.sum(axis=0))


def blend(weights: Floats, domains: Ints, values: Floats) -> Floats:
    """The weighted mean of `values` over the guesses (rows). Column i has the weights of `domains[i]`.

    It sums differences from the first row, so that equal rows give exactly their value.
    """
    change = np.zeros(len(domains))
    for weight, row in zip(weights[1:], values[1:], strict=True):
        change += weight[domains] * (row - values[0])
    return np.asarray(values[0] + change)
