"""Bounds the CPU that HTTP checks take, since a request costs ten to fifty times as much as a connection."""

import math

from steering.config.sections.edge import CheckSettings

REQUESTS_PER_S = {"http": 100, "https": 40}


class RequestBudget:
    """Addresses take turns at a full request, and their other checks only connect.

    That keeps routine requests within REQUESTS_PER_S. A spare allowance of the same size is for addresses
    whose verdict may be about to change.
    """

    def __init__(self, settings: CheckSettings, addresses: int) -> None:
        self._rate = REQUESTS_PER_S.get(settings.type, math.inf)
        self.stride = max(1, math.ceil(addresses / settings.interval / self._rate))
        """One in this many of an address's checks is a full request."""
        self._spent_until = -math.inf

    def take_spare(self, now: float) -> bool:
        """Whether a request may be made out of turn. It is a token bucket that holds one second's worth."""
        if self._spent_until > now:
            return False
        self._spent_until = max(self._spent_until, now - 1) + 1 / self._rate
        return True
