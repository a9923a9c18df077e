"""What a run's loads come to, and the table that shows it."""

from dataclasses import dataclass

import numpy as np

from benchmarks.cache_load.modelled_clients import Floats
from benchmarks.cache_load.scenarios import INTERVALS_PER_TTL, Scenario
from benchmarks.markdown import markdown

LIMIT = 0.9
"""The default of `allocation.max_utilization`."""
MAX_LATE_TTLS = 1.0
"""A report that is later than this makes its cache count as down."""
MAX_HELD_ERROR = 0.2
MAX_UNANSWERED = 0.02


@dataclass(frozen=True)
class Recording:
    """The mean loads in each interval from the start of the surge, and how well the run kept time."""

    capacities: Floats
    cache_loads: Floats
    """By interval and cache."""
    origin_loads: Floats
    late_ttls: float = 0
    """The worst delay of a tick or a report."""
    held_ttls: float = 1
    """For how long the ordinary resolvers kept an answer, on average."""
    unanswered: float = 0
    """The part of the clients' questions that got no address."""


@dataclass(frozen=True)
class Figures:
    """Unless it says otherwise, a figure is for the second half of the surge, and a part of all load."""

    over_capacity: float
    over_capacity_throughout: float
    """From the start of the surge."""
    busiest: float
    """The highest utilization of any cache in any interval."""
    origin: float
    least_origin: float
    """What is left when every cache is at its limit."""
    settle_ttls: float | None
    """Until the last time that a cache is over capacity. None if that is in the surge's last quarter."""
    swing: float
    """The widest range of one cache's utilization, from its 5th to its 95th percentile."""


def figures(recording: Recording) -> Figures:
    capacities, loads = recording.capacities, recording.cache_loads
    totals = loads.sum(axis=1) + recording.origin_loads
    excess = np.maximum(0, loads - capacities).sum(axis=1)
    settled = slice(len(loads) // 2, None)
    utilization = loads[settled] / capacities
    low, high = np.percentile(utilization, [5, 95], axis=0)
    unsettled_intervals = int(np.flatnonzero(excess).max(initial=-1)) + 1

    def part(load: Floats) -> float:
        return float(load[settled].sum() / totals[settled].sum())

    return Figures(
        over_capacity=part(excess),
        over_capacity_throughout=float(excess.sum() / totals.sum()),
        busiest=float(utilization.max()),
        origin=part(recording.origin_loads),
        least_origin=part(np.maximum(0, totals - LIMIT * capacities.sum())),
        settle_ttls=unsettled_intervals / INTERVALS_PER_TTL
        if unsettled_intervals <= 0.75 * len(loads)
        else None,
        swing=float((high - low).max()),
    )


def doubt(recording: Recording) -> str | None:
    """Why the run cannot be trusted, if so."""
    if recording.late_ttls > MAX_LATE_TTLS:
        return f"it ran {recording.late_ttls:.1f} TTLs late; use fewer jobs, or a quieter machine"
    if recording.unanswered > MAX_UNANSWERED:
        return f"{recording.unanswered:.0%} of the clients' questions got no address"
    if abs(recording.held_ttls - 1) > MAX_HELD_ERROR:
        return f"the resolvers kept an answer for {recording.held_ttls:.1f} TTLs, where it should be 1"
    return None


def table(runs: list[tuple[Scenario, Recording]]) -> str:
    header = [
        "Scenario",
        "Server",
        "Over capacity %",
        "Since the surge began %",
        "Busiest cache",
        "To the origin %",
        "Least possible %",
        "Settles in, TTLs",
        "Swing, points",
    ]
    return markdown(header, [_row(scenario, recording) for scenario, recording in runs])


def _row(scenario: Scenario, recording: Recording) -> list[str]:
    result = figures(recording)
    return [
        scenario.title + (" (not to be trusted)" if doubt(recording) else ""),
        scenario.server,
        f"{100 * result.over_capacity:.1f}",
        f"{100 * result.over_capacity_throughout:.1f}",
        f"{result.busiest:.2f}",
        f"{100 * result.origin:.1f}",
        f"{100 * result.least_origin:.1f}",
        "never" if result.settle_ttls is None else f"{result.settle_ttls:g}",
        f"{100 * result.swing:.0f}",
    ]
