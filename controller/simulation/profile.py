"""A profile: how all demand rises and falls over time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from controller.allocation.arrays import Floats
from controller.simulation.times import Clock, TimeStyle, with_date
from steering.config.tables.reader import open_table
from steering.model.errors import SteeringError

COLUMNS = ("time", "requests")
MAX_SECONDS = 7 * 86400


def read_profile(path: Path, span: float, style: TimeStyle | None = None) -> Floats:
    """Each second's demand as a part of the peak, over `span` seconds, two thirds of them before the peak."""
    times, counts = read_series(path, style)
    span = max(1.0, min(span, times[-1] - times[0]))
    if span > MAX_SECONDS:
        raise SteeringError(f"--span: must be at most {MAX_SECONDS // 86400}d")
    start = max(times[0], min(times[int(np.argmax(counts))] - span * 2 / 3, times[-1] - span))
    return np.asarray(np.interp(start + np.arange(int(span) + 1), times, counts) / max(counts))


def read_series(path: Path, style: TimeStyle | None = None) -> tuple[list[float], list[float]]:
    """The times of a profile's rows in seconds, and their requests."""

    def all_times() -> Iterator[str]:
        with open_table(path, COLUMNS, ("date",)) as again:
            yield from (with_date(time, date) for _, (time, _, date) in again)

    clock = Clock(style, all_times if path.is_file() else tuple)
    times: list[float] = []
    counts = []
    with open_table(path, COLUMNS, ("date",), numeric=COLUMNS) as table:
        for line, (time, requests, date) in table:
            try:
                seconds = clock.seconds(with_date(time, date), table.style.parse)
            except ValueError as error:
                table.refuse(line, "time", str(error))
                continue
            if (count := table.number(line, "requests", requests)) is None:
                continue
            if times and seconds <= times[-1]:
                table.refuse(line, "time", "must be later than in the row before")
            times.append(seconds)
            counts.append(count)
    if len(times) < 2 or not any(counts):
        raise SteeringError(f"{path}: needs at least two rows, and some requests")
    return times, counts
