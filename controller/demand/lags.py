"""How soon clients follow a new plan: a few guesses, each weighted by how well it has predicted the reports.

Resolvers keep an answer for its TTL, and players keep an address for much longer. Too short a lag reads old
traffic as new demand, and the plan swings. Too long a lag leaves a cache overloaded.
"""

from collections.abc import Iterable

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by

TTLS = np.array([0, 1, 1.5, 3, 6, 11, 17, 24, 32])[:, np.newaxis]
"""The lags. All but the first two are half an interval longer, for the plan's way to the DNS nodes."""
BLENDS = np.vstack((np.eye(len(TTLS)), [0, 0.75, 0, 0, 0, 0.25, 0, 0, 0]))
"""The part of the clients that each guess gives each lag. In the last, a few resolvers stretch the TTL."""
GUESSES = len(BLENDS)
# Regrets are negative logarithms of likelihood, less the best guess's.
FIRST_REGRET = np.array([2, 0, 1, 2, 3, 3, 3, 3, 3, 2])[:, np.newaxis]
MAX_REGRET = 20.0
"""So that a guess can come back when clients change."""
MAX_SHARED_REGRET = 3.5
"""What a domain takes over from the others. Its own reports can outweigh that."""


def still_to_turn(ages: Floats, window: float, ttls: Floats, interval: float) -> Floats:
    """By guess: the part of changes of these ages that clients had not followed, averaged over a window.

    Answers and sessions end at an even rate, so traffic turns along a straight line that is one lag long.
    """
    # Millisecond floors stand in for the limits at zero.
    window, lags = max(window, 1e-3), np.maximum(TTLS * ttls + (TTLS > 1) * interval / 2, 1e-3)

    def behind(age: Floats) -> Floats:
        """The seconds' worth of traffic that the older plan is still to get."""
        return np.asarray(np.clip(lags - age, 0, lags) ** 2 / (2 * lags) - np.minimum(age, 0))

    return np.asarray(BLENDS @ np.clip((behind(ages - window) - behind(ages)) / window, 0, 1))


def turning_time(ttls: Floats, interval: float) -> Floats:
    """The seconds within which resolvers that keep to the TTL turn, each at a moment of its own."""
    return ttls + interval / 2


class Lags:
    def __init__(self, domains: int) -> None:
        self._regret = np.zeros((GUESSES, domains))

    def judge(self, domains: Ints, misses: Iterable[Floats], parts: Floats | float = 1.0) -> None:
        """`misses` are squared errors over their variance, by guess. `parts` of them are the `domains'`."""
        # The heavy tails of Student's t: a surge that surprises every guess condemns none.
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
    """The mean over the guesses, with the weights of each value's domain; exact where they agree."""
    change = np.zeros(len(domains))
    for weight, row in zip(weights[1:], values[1:], strict=True):
        change += weight[domains] * (row - values[0])
    return np.asarray(values[0] + change)
