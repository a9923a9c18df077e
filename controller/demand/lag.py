"""How soon clients follow a new plan.

Resolvers keep an answer for its TTL, so load should turn to a new plan over that time. Yet some clients turn
at once, and others hold on for longer. Assuming too short a lag reads old traffic as new demand, and the plan
swings; too long a lag leaves a cache overloaded. So several guesses are tried side by side, and those that
predict the reports worst are set aside.
"""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, ratio
from controller.demand.evidence import MIN_EXPOSURE, Evidence

# A guess is a number of TTLs and a number of planning intervals. The intervals cover the plan's way to the
# DNS nodes and the report's way back.
TTLS, INTERVALS = np.array([(0, 0), (0, 1), (1, 0), (1, 1), (1.5, 2)]).T[:, :, np.newaxis]
TOLERANCE = 1.3
"""A guess stays in play while its error is within this factor of the least."""
FALL_PENALTY = 3.0
"""Plans change most in a surge, where a guess that needs demand to have dropped is the less likely one."""


def guessed_lags(ttls: Floats, interval: float) -> Floats:
    """In seconds: a row for each guess, the longest last."""
    return np.asarray(TTLS * ttls + INTERVALS * interval)


class Bounds(NamedTuple):
    """By flow: the demand that the plausible guesses imply, and their least exposure."""

    least: Floats
    most: Floats
    exposure: Floats
    certain: Floats
    """The least that any guess implies, plausible or not."""


class LagJudge:
    def __init__(self, demand: Floats) -> None:
        self._implied = np.tile(demand, (len(TTLS), 1))
        self._errors = np.zeros(len(TTLS))

    def bounds(self, evidence: Evidence, prior: Floats, fresh: bool) -> Bounds:
        in_doubt = np.ptp(evidence.exposure, axis=0) > 1e-6
        implied = np.empty_like(self._implied)
        shares = np.empty_like(implied)
        errors = np.empty_like(self._errors)
        for guess, exposure in enumerate(evidence.exposure):
            served = evidence.served(guess, prior)
            share, load = evidence.by_flow(exposure), evidence.by_flow(served)
            implied[guess] = np.where(share >= MIN_EXPOSURE, ratio(load, share), np.maximum(prior, load))
            shares[guess] = share
            surprise = (served - self._implied[guess, evidence.flows] * exposure)[in_doubt]
            errors[guess] = np.maximum(surprise, -FALL_PENALTY * surprise).sum()
        if fresh:
            self._implied = implied
            self._errors = self._errors / 2 + errors if in_doubt.any() else errors
        plausible = self._errors <= TOLERANCE * self._errors.min()
        least, most = implied[plausible].min(axis=0), implied[plausible].max(axis=0)
        return Bounds(least, most, shares[plausible].min(axis=0), implied.min(axis=0))
