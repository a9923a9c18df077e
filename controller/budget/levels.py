"""The levels at which links with percentile billing are held, and how scarce their free samples are.

A link that bursts can carry the excess of all links whose groups it reaches. So those form its pool, and the
levels are the lowest at which the pool's free samples cover the pool's peaks.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats
from controller.budget.forecast import CARRIED, FORCED, Forecast
from controller.budget.pacing import Allowance
from steering.model.budgets import Tally
from steering.model.contracts import Contract

LEVEL_MARGIN = 0.02
"""A link is held this far below its level, since load is not exactly as planned."""
OVER_LEVEL = 1.02
"""A sample that is above a level by less than this factor raises the bill too little to count as a burst."""
RESERVE = 0.1
"""The part of the free samples that is kept for a surge."""
STEEPNESS = 8
"""A link that has a tenth fewer samples left than at an even rate finds them about twice as scarce."""
TRUSTED_AFTER = 0.05
"""A level that has been used is billed. So the forecast counts in full only after this part of the period."""
GAIN, MOST_GAIN = 3, (0.7, 2.0)
"""A pool's need is scaled by this power of how far it has spent ahead of an even rate, within bounds."""
TIMES_ABOVE = np.linspace(1, 0, 101)
"""The levels that are tried, from low to high, as the parts of the time in which load would exceed them."""


class Link(NamedTuple):
    contract: Contract
    tally: Tally
    forecast: Forecast
    room_mbps: float

    @property
    def to_come(self) -> float:
        """The part of the period."""
        return float(self.forecast.seconds.sum()) / (self.tally.end - self.tally.since)


class _Options(NamedTuple):
    """By level that is tried. Parts of time and means are of the rest of the period."""

    level: Floats
    left: Floats
    """The free samples that would be left."""
    above: Floats
    """The part of the time in which load would be above the level."""
    excess: Floats
    """The mean load above it."""
    headroom: Floats
    """What a burst can carry above it."""
    may_burst: Floats
    """The part of the time that the free samples cover, less the reserve."""


def paid_level(contract: Contract, tally: Tally) -> float:
    """The bandwidth that the period's bill covers for certain."""
    return max(contract.included, tally.certain(contract) / OVER_LEVEL)


def link_allowances(links: Sequence[Link], pools: Bools) -> list[Allowance]:
    """Each row of `pools` marks the links in one link's pool."""
    level, left, above, excess, headroom, may_burst = np.array(list(map(_options, links))).swapaxes(0, 1)
    # Bursts are whole, so whenever the pool has any excess, about one link's headroom goes to waste. But it
    # never needs more than if each link burst for itself.
    wasted = TIMES_ABOVE * (pools @ headroom) / pools.sum(axis=1)[:, None]
    needed = np.minimum(pools @ excess + wasted, pools @ (above * headroom))
    trust = [min(1.0, (1 - link.to_come) / TRUSTED_AFTER) for link in links]
    even = np.array([link.tally.free_samples(link.contract) * link.to_come for link in links])
    haste = (pools @ (even[:, None] * headroom) / (pools @ (left * headroom) + 1e-9)).clip(*MOST_GAIN) ** GAIN
    is_enough = needed * np.array(trust)[:, None] * haste <= pools @ (may_burst * headroom)
    chosen = np.arange(len(links)), is_enough.argmax(axis=1)
    return list(map(_allowance, links, level[chosen].tolist(), left[chosen].astype(int).tolist()))


def _options(link: Link) -> _Options:
    contract, tally, forecast, room = link
    forced = forecast.ahead[:, FORCED] / (1 - LEVEL_MARGIN)
    order, to_go = np.argsort(forced), forecast.seconds.sum()
    forced, parts = forced[order], forecast.seconds[order] / to_go
    at = np.searchsorted(np.cumsum(parts), 1 - TIMES_ABOVE).clip(max=len(parts) - 1)
    level = np.maximum(paid_level(contract, tally), forced[at] * (TIMES_ABOVE < 1))
    over, free = np.maximum(0, forced - level[:, None]), tally.free_samples(contract)
    left = free - (np.array(tally.peaks) > level[:, None] * OVER_LEVEL * (1 + 1e-9)).sum(axis=1)
    usable = np.maximum(left - RESERVE * free * link.to_come**0.5, left / 2).clip(min=0)
    headroom = np.maximum(0, room - level)
    return _Options(
        level, left, (over > 0) @ parts, over @ parts, headroom, usable * contract.sample_s / to_go
    )


def _allowance(link: Link, level: float, left: int) -> Allowance:
    contract, tally, forecast, _ = link
    at_even_rate = tally.free_samples(contract) * (RESERVE + (1 - RESERVE) * link.to_come)
    expected = max(tally.certain(contract), min(level, float(forecast.ahead[:, CARRIED].max())))
    scarcity = (at_even_rate / left) ** STEEPNESS if left > 0 else inf
    return Allowance(level * (1 - LEVEL_MARGIN), expected, max(0, left), scarcity)
