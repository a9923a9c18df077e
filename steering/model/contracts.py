"""What a cache or a site is paid for: a quota, a commit, or a percentile of its bandwidth."""

import calendar
import math
from datetime import UTC, datetime
from typing import Literal, NamedTuple

BYTES_PER_MBIT = 125_000
GB = 1e9
DAY_S = 86_400.0
SAMPLE_S = 300.0
FEWEST_SAMPLES = 100
"""A period too short for this many samples of `SAMPLE_S` has shorter ones."""

Kind = Literal["quota", "commit", "percentile"]


class Account(NamedTuple):
    """Where a contract stands in the config, such as caches.vps.quota."""

    section: Literal["caches", "sites"]
    name: str
    key: Literal["quota", "billing"]

    @property
    def owner(self) -> str:
        return f"{self.section[:-1]} {self.name}"


class Contract(NamedTuple):
    kind: Kind
    included: float
    """What costs nothing more: bytes in each period, or Mbit/s for a percentile."""
    price: float = 0.0
    """Of each GB beyond that, or of each Mbit/s. Nothing can be bought beyond a quota."""
    percentile: float | None = None
    period_s: float | None = None
    """Periods of this length are counted from the Unix epoch. None for calendar months in UTC."""
    reset_day: int = 1
    """The day on which such a month begins. A month that lacks the day has its last one in its place."""

    def period(self, at: float) -> tuple[float, float]:
        """The start and the end of the period that a Unix time falls in."""
        if self.period_s:
            number = at // self.period_s
            number += (number + 1) * self.period_s <= at  # The product may be rounded down.
            return number * self.period_s, (number + 1) * self.period_s
        day = datetime.fromtimestamp(at, UTC)
        month = 12 * day.year + day.month - 1
        month -= at < self._reset(month)
        return self._reset(month), self._reset(month + 1)

    def _reset(self, months: int) -> float:
        year, month = months // 12, months % 12 + 1
        day = min(self.reset_day, calendar.monthrange(year, month)[1])
        return datetime(year, month, day, tzinfo=UTC).timestamp()

    @property
    def sample_s(self) -> float:
        return min(SAMPLE_S, (self.period_s or math.inf) / FEWEST_SAMPLES)

    def free_samples(self, seconds: float) -> int:
        """How many of the highest samples of such a stretch of time are not billed."""
        return int(seconds / self.sample_s * (1 - (self.percentile or 100) / 100) + 1e-6)

    def bill(self, usage: float) -> float:
        """What a period costs beyond what is included, for a usage in the unit of `included`."""
        return max(0.0, usage - self.included) * self.price / (1 if self.percentile else GB)
