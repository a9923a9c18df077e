"""Kalman filters for figures that are reported one by one. They average noise, and follow change at once."""

import numpy as np

from controller.allocation.arrays import Floats, Ints, ratio

# As parts of a figure.
FIRST_NOISE, LEAST_NOISE, MOST_NOISE = 0.03, 0.005, 0.3
WANDER = 0.005
"""How far demand is taken to move in one report without notice."""
TURNING_DOUBT = 0.35
"""Of load that is turning. A few large resolvers do not turn along a straight line."""
JUMP = 3.0
"""The standard deviations beyond which an error may be a change of demand. At 1.5 more, it surely is."""
MEMORY = 0.8
MIN_EXPOSURE = 0.03
"""A flow is seen if this much of it went to caches that report: about half of the smallest unit."""


class Errors:
    """What the errors in predicting each figure show: their zigzag is noise, and their lean is a trend."""

    def __init__(self, count: int, sequel: float) -> None:
        """A report's window may catch only the start of a jump. `sequel` is the part that may follow."""
        self._sequel = sequel
        self.noise = np.full(count, FIRST_NOISE, np.float32)
        self._last, self._lean, self._jump = np.zeros((3, count), np.float32)

    def extend(self, count: int) -> None:
        self.noise = np.pad(self.noise, (0, count), constant_values=FIRST_NOISE)
        self._last, self._lean, self._jump = np.pad(
            [self._last, self._lean, self._jump], ((0, 0), (0, count))
        )

    def trend(self, figures: Ints, errors: Floats, doubt: Floats) -> Floats:
        """Learn from errors, and return how far each figure seems to have moved. All are relative."""
        noise = self.noise[figures]
        spread = np.hypot(noise, doubt)
        sequel, self._jump[figures] = (
            self._jump[figures] * self._sequel,
            abs(errors) * (abs(errors) > (JUMP + 1) * spread),
        )
        errors = np.clip(errors, -JUMP * spread, JUMP * spread) * (noise / spread) ** 2
        zigzag = (errors - self._last[figures]) ** 2 / 2
        learnt = np.sqrt(noise**2 + (1 - MEMORY) / 2 * (noise / spread) ** 2 * (zigzag - noise**2))
        self.noise[figures], self._last[figures] = np.clip(learnt, LEAST_NOISE, MOST_NOISE), errors
        self._lean[figures] = lean = MEMORY * self._lean[figures] + (1 - MEMORY) * errors
        return np.asarray(np.maximum(sequel, abs(lean) - noise / 2), np.float64)


class Levels:
    """Figures of which each report shows a known part. `level` has a row for each guess at that part."""

    def __init__(self, start: Floats, guesses: int) -> None:
        self.level = np.tile(start, (guesses, 1))
        self.errors = Errors(len(start), sequel=0.5)
        self._variance = np.zeros(self.level.shape)

    def extend(self, count: int) -> None:
        """By figures at zero."""
        self.level = np.pad(self.level, ((0, 0), (0, count)))
        # Zeros that are never written take no memory, and most deployments name either all flows or none.
        old, self._variance = self._variance, np.zeros(self.level.shape)
        if old.any():
            self._variance[:, :-count] = old
        self.errors.extend(count)

    def update(self, figures: Ints, seen: Floats, parts: Floats, turning: Floats, weights: Floats) -> None:
        level, seen_at_all = self.level.take(figures, axis=1), parts >= MIN_EXPOSURE
        error, scale = seen - parts * level, np.maximum(seen, parts * level)
        doubt = TURNING_DOUBT * turning * level
        relative = ((weights * ratio(part, scale)).sum(axis=0) for part in (error, doubt))
        noise = np.square(self.errors.noise[figures] * parts * level) + doubt**2
        variance = self._variance.take(figures, axis=1) + np.square(
            level * (WANDER + self.errors.trend(figures, *relative))
        )

        expected = variance * parts**2
        jumped = np.clip((np.sqrt(ratio(error**2, expected + noise, np.inf)) - JUMP) / 1.5, 0, 1)
        gain = ratio(expected, expected + noise)
        gain += jumped * (ratio(error**2, error**2 + doubt**2, 1.0) - gain)
        updated = level + gain * (ratio(seen, parts) - level)
        self.level[:, figures] = np.where(seen_at_all, updated, np.maximum(level, seen))
        self._variance[:, figures] = np.where(seen_at_all, gain * ratio(noise, parts**2), variance)


def steadied(new: Floats, shown: Floats, band: Floats) -> Floats:
    """Figures that stand still until they are wrong by more than a part of themselves."""
    return np.where(abs(new - shown) > band * shown, new, shown)
