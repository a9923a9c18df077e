"""One-dimensional Kalman filters, for a named flow's demand or a cache's background load.

They average out errors of the size that they have learnt is noise, and follow a larger change at once.
"""

import numpy as np

from controller.allocation.arrays import Floats, Ints, ratio
from controller.demand.flow_index import carried

# The standard deviation of a report's noise, as a part of the figure: at first, and its bounds.
FIRST_NOISE, LEAST_NOISE, MOST_NOISE = 0.03, 0.005, 0.3
WANDER = 0.005
"""Process noise: the part by which a figure is expected to drift from one report to the next."""
TURNING_DOUBT = 0.35
"""The standard deviation of turning load, as a part of it. Large resolvers switch in steps, not evenly."""
JUMP = 3.0
"""An error of over this many standard deviations may be a change of demand. At JUMP + 1.5, it surely is."""
MEMORY = 0.8
"""The weight of the past in the EWMA of errors, at each report."""
MAX_BAND = 0.05
"""The planner is told of a change once it exceeds the figure's noise, or this part of it if that is less."""
MIN_EXPOSURE = 0.03
"""A flow is seen if this much of it went to caches that report: about half of the smallest unit."""


class Errors:
    """Learns each figure's noise and trend from the errors in predicting it.

    The errors' first differences measure noise. Their exponentially weighted moving average (EWMA) shows a
    trend.
    """

    def __init__(self, count: int, sequel: float) -> None:
        """A report's window may catch only the start of a jump, so `sequel` times the jump may follow."""
        self._sequel = sequel
        self.noise = np.full(count, FIRST_NOISE, np.float32)
        self._last, self._ewma, self._jump = np.zeros((3, count), np.float32)

    def renumber(self, sources: Ints) -> None:
        self.noise = carried(self.noise, sources, FIRST_NOISE)
        self._last, self._ewma, self._jump = (
            carried(a, sources) for a in (self._last, self._ewma, self._jump)
        )

    def trend(self, figures: Ints, errors: Floats, doubt: Floats) -> Floats:
        """Learn from new errors, and return how far each of the `figures` (indices) seems to have moved.

        `doubt` is the standard deviation that is expected on top of noise. All are parts of the figure.
        """
        noise = self.noise[figures]
        spread = np.hypot(noise, doubt)
        sequel, self._jump[figures] = (
            self._jump[figures] * self._sequel,
            abs(errors) * (abs(errors) > (JUMP + 1) * spread),
        )
        errors = np.clip(errors, -JUMP * spread, JUMP * spread) * (noise / spread) ** 2
        variance = (errors - self._last[figures]) ** 2 / 2
        learnt = np.sqrt(noise**2 + (1 - MEMORY) / 2 * (noise / spread) ** 2 * (variance - noise**2))
        self.noise[figures], self._last[figures] = np.clip(learnt, LEAST_NOISE, MOST_NOISE), errors
        self._ewma[figures] = ewma = MEMORY * self._ewma[figures] + (1 - MEMORY) * errors
        return np.asarray(np.maximum(sequel, abs(ewma) - noise / 2), np.float64)


class Levels:
    """A Kalman filter for each figure under each hypothesis, where reported = known part × figure + noise.

    `level` holds the estimates, by hypothesis and figure.
    """

    def __init__(self, start: Floats, hypotheses: int) -> None:
        self.level = np.tile(start, (hypotheses, 1))
        self.errors = Errors(len(start), sequel=0.5)
        self._variance = np.zeros(self.level.shape)

    def renumber(self, sources: Ints) -> None:
        """As in `carried`. New figures start at zero."""
        self.level = carried(self.level, sources)
        # Zeros that are never written take no memory, and most deployments name either all flows or none.
        self._variance = (
            carried(self._variance, sources) if self._variance.any() else np.zeros(self.level.shape)
        )
        self.errors.renumber(sources)

    def update(self, figures: Ints, seen: Floats, parts: Floats, turning: Floats, weights: Floats) -> None:
        """Take in a report of each of the `figures` (indices): the load `seen` was `parts` of the figure.

        `parts` and `weights` are by hypothesis and figure. Where the part is under MIN_EXPOSURE, too little
        was seen to scale up, and the estimate is only raised to `seen`.
        """
        level, seen_at_all = self.level.take(figures, axis=1), parts >= MIN_EXPOSURE
        error, scale = seen - parts * level, np.maximum(seen, parts * level)
        doubt = TURNING_DOUBT * turning * level
        relative = ((weights * ratio(part, scale)).sum(axis=0) for part in (error, doubt))
        noise = np.square(self.errors.noise[figures] * parts * level) + doubt**2
        variance = self._variance.take(figures, axis=1) + np.square(
            level * (WANDER + self.errors.trend(figures, *relative))
        )

        # The usual Kalman gain. After a jump it is raised toward 1, so that the report replaces the estimate.
        expected = variance * parts**2
        jumped = np.clip((np.sqrt(ratio(error**2, expected + noise, np.inf)) - JUMP) / 1.5, 0, 1)
        gain = ratio(expected, expected + noise)
        gain += jumped * (ratio(error**2, error**2 + doubt**2, 1.0) - gain)
        updated = level + gain * (ratio(seen, parts) - level)
        self.level[:, figures] = np.where(seen_at_all, updated, np.maximum(level, seen))
        self._variance[:, figures] = np.where(seen_at_all, gain * ratio(noise, parts**2), variance)


def with_deadband(new: Floats, shown: Floats, band: Floats | float) -> Floats:
    """Figures stay as `shown` until `new` differs by over `band`, so noise moves no traffic."""
    return np.where(abs(new - shown) > band, new, shown)
