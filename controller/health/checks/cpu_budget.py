"""Bounds the CPU that HTTP checks take, since a request costs ten to fifty times as much as a connection."""

import math

from steering.config.sections.edge import CheckSettings

REQUESTS_PER_S = {"http": 100, "https": 40}


class Ration:
    """Addresses take turns at a request. As many requests again are spare, for verdicts that are in doubt."""

    def __init__(self, settings: CheckSettings, addresses: int) -> None:
        self._rate = REQUESTS_PER_S.get(settings.type, math.inf)
        self.stride = max(1, math.ceil(addresses / settings.interval / self._rate))
        """It is an address's turn at one in so many of its checks."""
        self._spent_until = -math.inf

    def take_spare(self, now: float) -> bool:
        if self._spent_until > now:
            return False
        self._spent_until = max(self._spent_until, now - 1) + 1 / self._rate
        return True
