"""A profile: how all demand rises and falls over time."""

from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.simulation.times import read_time
from steering.config.tables import open_table
from steering.model.errors import SteeringError

MAX_SECONDS = 7 * 86400


def read_profile(path: Path, span: float) -> Floats:
    """Each second's demand as a part of the peak, over `span` seconds, two thirds of them before the peak."""
    times: list[float] = []
    counts = []
    with open_table(path, ("time", "requests"), numeric=("time", "requests")) as table:
        for line, (time, requests) in table:
            seconds, count = read_time(table, line, time), table.number(line, "requests", requests)
            if seconds is None or count is None:
                continue
            if times and seconds <= times[-1]:
                table.refuse(line, "time", "must be later than in the row before")
            times.append(seconds)
            counts.append(count)
    if len(times) < 2 or not any(counts):
        raise SteeringError(f"{path}: needs at least two rows, and some requests")
    span = max(1.0, min(span, times[-1] - times[0]))
    if span > MAX_SECONDS:
        raise SteeringError(f"--span: must be at most {MAX_SECONDS // 86400}d")
    start = max(times[0], min(times[int(np.argmax(counts))] - span * 2 / 3, times[-1] - span))
    return np.asarray(np.interp(start + np.arange(int(span) + 1), times, counts) / max(counts))
