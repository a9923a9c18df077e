"""Turns a contract's usage and its forecast into the bandwidth that it can afford now."""

from math import inf
from typing import NamedTuple

import numpy as np

from controller.budget.forecast import CARRIED, FORCED, SAVING, WANTED, Forecast
from steering.model.budgets import Tally
from steering.model.contracts import BYTES_PER_MBIT, Contract

QUOTA_MARGIN = 0.005, 0.04
"""The least and the most of a period that a quota is made to last beyond its end, as clients follow late."""
SURPLUS_SPAN = 0.1
"""Volume that the forecast has no use for may be spent within this part of a period."""
HASTE = 0.85
"""A commit is paced for this part of the savings that are forecast: one that is left over is lost money."""
CAUTION, COMMIT_RESERVE = 1.3, 0.25
"""A commit buys latency only with what is left beside CAUTION times those savings and this part of itself."""


class Allowance(NamedTuple):
    mbps: float
    """What the contract can carry now at no further cost."""
    expected: float
    """The usage at the period's end."""
    free_samples: int = 0
    """How many more samples may go above `mbps` for nothing."""
    scarcity: float = inf
    """Of those samples: 1 if they have been spent at an even rate, and steeply more if faster."""


def allowance(contract: Contract, tally: Tally, forecast: Forecast, lag_s: float) -> Allowance:
    """For a quota or a commit; `levels` does the same for percentiles. Clients follow a plan `lag_s` late."""
    left = max(0.0, contract.included - tally.volume) / BYTES_PER_MBIT
    length, to_go = tally.end - tally.start, float(forecast.seconds.sum())
    now, ahead, usable = forecast.now[:CARRIED], forecast.mbit[:CARRIED], [left] * 3
    if contract.kind == "quota":
        extra_s = float(np.clip(lag_s, *np.multiply(QUOTA_MARGIN, length)))
        ahead = ahead + extra_s * np.maximum(now, ahead / to_go)
        to_go += extra_s
    else:
        reserve = (
            COMMIT_RESERVE * contract.included / BYTES_PER_MBIT * min(1.0, to_go / length / SURPLUS_SPAN)
        )
        usable[SAVING] = ahead[FORCED] + (left - ahead[FORCED]) / HASTE
        usable[WANTED] = left - (CAUTION - 1) * ahead[SAVING] - reserve

    # Each use gets the same share of its traffic at all times, out of what the uses before it leave.
    before, more = np.append(0, ahead[:-1]), np.diff(ahead, prepend=0)
    shares = np.clip((usable - before) / np.maximum(more, 1e-9), 0, 1)
    surplus = max(0.0, usable[WANTED] - ahead[WANTED]) / min(to_go, SURPLUS_SPAN * length)
    mbps = float(shares @ np.diff(now, prepend=0) + surplus)
    coming = forecast.mbit[CARRIED]
    if contract.kind == "quota":
        coming = min(left, forecast.mbit[WANTED])
    elif forecast.now[CARRIED] <= mbps:
        coming = min(coming, max(left, forecast.mbit[FORCED]))
    return Allowance(mbps, tally.volume + float(coming) * BYTES_PER_MBIT)


def runs_out_in(contract: Contract, tally: Tally, forecast: Forecast) -> float | None:
    """The seconds until the volume would be used up without pacing; None if it would last the period."""
    if contract.percentile:
        return None
    left = (contract.included - tally.volume) / BYTES_PER_MBIT
    used = np.append(0, np.cumsum(forecast.seconds * forecast.ahead[:, WANTED]))
    if used[-1] < left:
        return None
    return float(np.interp(left, used, np.append(0, np.cumsum(forecast.seconds)))) if left > 0 else 0.0
