"""Follow a rise at once and a fall slowly, and stand still through noise."""

import numpy as np

from controller.arrays import Floats

FALL_HALF_LIFE = 3.0
RISE_HALF_LIFE = 1.5
"""In planning intervals. Only a rise that could be noise is followed gradually."""
FALL_BAND = 0.05
RISE_BAND = 1e-4
"""A change smaller than this part of the value is not passed on, even without noise."""
MAX_MARGIN = 0.025
"""A noisy value is shown higher by its noise, up to this part of it, so that it seldom has to be raised."""
MAX_NOISE = 0.2
NEGLIGIBLE = 0.01
"""A value that is heading for zero gets there once it is down to this part of where it started."""


class Noise:
    """Each value's standard deviation, judged only by its zigzags, so that steps and ramps do not count."""

    def __init__(self, start: Floats) -> None:
        self.deviation = np.zeros_like(start)
        self._last = start
        self._steps = (np.zeros_like(start), np.zeros_like(start))

    def add(self, observed: Floats) -> None:
        first, second, third = *self._steps, observed - self._last
        zigzag = (first * second < 0) & (second * third < 0)
        least = np.minimum(np.minimum(abs(first), abs(second)), abs(third))
        # In white noise, the least step of a zigzag times the chance of one is about 0.4 deviations.
        self.deviation += 0.15 * (np.where(zigzag, least / 0.4, 0.0) - self.deviation)
        self._last, self._steps = observed, (second, third)


class Smoothed:
    """An array of loads. `level` follows what is observed; `shown` follows `level` with a dead band."""

    def __init__(self, start: Floats) -> None:
        self.level = start
        self.shown = start
        self._peak = start
        self._noise = Noise(start)

    def follow(self, observed: Floats, intervals: float, fresh: bool) -> None:
        """`fresh` is False if nothing new has been observed since the last call."""
        if fresh:
            self._noise.add(observed)
        noise = np.minimum(self._noise.deviation, MAX_NOISE * self.level)
        rising = observed > self.level
        gap = (self.level - observed) * 0.5 ** (intervals / np.where(rising, RISE_HALF_LIFE, FALL_HALF_LIFE))
        near = np.where(observed > 0, FALL_BAND * observed - 10 * noise, NEGLIGIBLE * self._peak)
        arrived = np.where(rising, observed - self.level > 3 * noise, gap <= near)
        self.level = np.where(arrived, observed, observed + gap)
        self._peak = np.where(observed > 0, self.level, self._peak)

        noise = np.minimum(noise, MAX_NOISE * self.level)
        margin = np.minimum(noise, MAX_MARGIN * self.level)
        rose = self.level > self.shown * (1 + RISE_BAND) + noise * 0.75
        fell = self.level + margin < self.shown - np.maximum(FALL_BAND * self.shown, noise)
        self.shown = np.where(rose | fell, self.level + margin, self.shown)
