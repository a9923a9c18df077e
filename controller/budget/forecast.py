"""Forecasts a contract's traffic for the rest of its period, from the daily and weekly pattern so far."""

from array import array
from math import nan
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, as_cells, as_floats, ratio
from steering.model.budgets import History
from steering.model.contracts import DAY_S

FORCED, SAVING, WANTED, CARRIED = SERIES = range(4)
"""The series that are kept, in Mbit/s. Each of the first three includes the one before it.

FORCED is what the contract's caches would carry even at the price beyond the contract. SAVING is what they
could keep from the origin or from being paid for. WANTED is what they would carry if they were free.
"""
SLOT_S = 1800.0
SLOTS_A_DAY = int(DAY_S / SLOT_S)
DAYS = 14
"""The history is a ring of two whole weeks, so each of its days is always the same day of the week."""
PERSISTENCE_S = 3600.0
"""The present's difference from the pattern is expected to fade with this time constant."""


class Forecast(NamedTuple):
    now: Floats
    """By series."""
    ahead: Floats
    """By slot of the rest of the period, and series."""
    seconds: Floats
    """By slot."""

    @property
    def mbit(self) -> Floats:
        """By series."""
        return np.asarray(self.seconds @ self.ahead)


def no_history() -> History:
    return History(array("d", [nan]) * (DAYS * SLOTS_A_DAY * len(SERIES)))


def recorded(history: History, mbps: Floats, start: float, seconds: float) -> History:
    """With these bandwidths for a short time from `start`. A slot that is missed keeps its older figures."""
    slots, slot, sums = history.slots, int(start // SLOT_S), np.array(history.sums or [0.0] * (len(mbps) + 1))
    if slot != history.open_slot and sums[0]:
        table = as_floats(slots).reshape(-1, len(SERIES)).copy()
        table[history.open_slot % len(table)] = sums[1:] / sums[0]
        slots, sums = as_cells(table.ravel()), 0 * sums
    return History(slots, slot, tuple((sums + np.append(1, mbps) * seconds).tolist()))


def forecast(history: History, mbps: Floats, now: float, end: float) -> Forecast:
    first = int(now // SLOT_S)
    slots = np.arange(first, max(first + 1, int(np.ceil(end / SLOT_S))))
    edges = np.clip(np.append(slots, slots[-1] + 1) * SLOT_S, now, end) - now
    week = _week(history, mbps)
    pattern = week[slots % len(week)]
    fading = np.exp(-(edges[:-1] + edges[1:]) / 2 / PERSISTENCE_S)[:, None]
    return Forecast(mbps, np.maximum(0, pattern + (mbps - pattern[0]) * fading), np.diff(edges))


def _week(history: History, present: Floats) -> Floats:
    """By slot of the week, and series: the mean of what was seen there.

    A day of the week that has not been seen is like the others, and a time of day that has not is like the
    rest of the day. At each time of day, the highest figure is lowered to the second highest. So one surge is
    not expected back, but the two days of a weekend are.
    """
    days = as_floats(history.slots).reshape(DAYS, SLOTS_A_DAY, len(SERIES))
    is_seen = ~np.isnan(days)
    ranked = np.sort(np.where(is_seen, days, -1.0), axis=0)
    days = np.where(is_seen, np.minimum(days, np.where(ranked[-2] < 0, ranked[-1], ranked[-2])), 0.0)
    sums, counts = (figures.reshape(-1, 7, *days.shape[1:]).sum(axis=0) for figures in (days, 1.0 * is_seen))
    overall = (sums.sum(axis=(0, 1)) + present) / (counts.sum(axis=(0, 1)) + 1)
    daily = np.where(counts.any(axis=0), ratio(sums.sum(axis=0), counts.sum(axis=0), 0.0), overall)
    return np.where(counts > 0, ratio(sums, counts, 0.0), daily).reshape(-1, len(SERIES))
