"""How demand rises and falls over a month."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats
from steering.model.contracts import DAY_S

DAYS = 30
START = datetime(2030, 4, 1, tzinfo=UTC).timestamp()
"""A Monday, and the first of a month of 30 days."""
PEAK_HOUR = 20
DAY_NOISE, HOUR_NOISE = 0.05, 0.03
"""The standard deviations by which each day, and each hour, differs from the pattern."""

Series = tuple[Sequence[float], Sequence[float]]
"""Times in seconds, and the demand at each."""


class Shape(NamedTuple):
    """Demand as a part of an ordinary weekday's peak."""

    daily: float
    """The peak of a day over its trough."""
    weekend: float
    """A day of the weekend over a weekday."""
    profile: Series | None = None
    """In place of those two and of the noise. It is repeated to fill the month, and its peak is 1."""
    surge: Series | None = None
    """Laid over the rest from a random day on, with `surge_peak` as its peak."""
    surge_peak: float = 2.0

    def factors(self, step_s: float, hours_ahead: Floats, seed: int) -> Floats:
        """By step, and by each of `hours_ahead`, which are offsets from UTC."""
        random = np.random.default_rng(seed)
        at = (np.arange(round(DAYS * DAY_S / step_s)) + 0.5) * step_s
        local = at[:, None] + hours_ahead * 3600
        if self.profile:
            times, counts = np.array(self.profile)
            length = (times[-1] - times[0]) * len(times) / (len(times) - 1)
            # Within a long step, the profile is averaged, so that its volume stays as it is.
            within = (np.arange(12) - 5.5) / 12 * step_s
            shaped = sum(np.interp(local + by, times - times[0], counts, period=length) for by in within)
            factors = np.asarray(shaped / len(within) / counts.max())
        else:
            wave = (1 + np.cos(2 * np.pi * (local / DAY_S - PEAK_HOUR / 24))) / 2
            factors = (1 + (self.daily - 1) * wave) / self.daily
            factors *= np.where((local / DAY_S - 1 / 3) % 7 >= 5, self.weekend, 1.0)
            for length, spread in ((DAY_S, DAY_NOISE), (3600, HOUR_NOISE)):
                knots = np.arange(0, (DAYS + 1) * DAY_S, length)
                factors *= np.exp(np.interp(at, knots, random.normal(0, spread, len(knots))))[:, None]
        if self.surge:
            times, counts = np.array(self.surge)
            begins = random.integers(DAYS) * DAY_S
            surge = np.interp(at - begins, times - times[0], counts / counts.max(), left=0, right=0)
            factors = np.maximum(factors, self.surge_peak * surge[:, None])
        return factors
