"""The `time` column of traces and profiles."""

from datetime import UTC, datetime

from steering.config.errors import shown
from steering.config.tables import Table

MAX_SECONDS = 1e11
"""As seconds since 1970, this is the year 5138; anything larger is in a finer unit."""


def read_time(table: Table, line: int, text: str) -> float | None:
    """Seconds, from a number of them, or from an ISO 8601 date and time, which is UTC unless it says."""
    if text[:1].isdigit() and ":" not in text and "-" not in text:
        seconds = table.number(line, "time", text)
        if seconds is None or seconds < MAX_SECONDS:
            return seconds
    else:
        try:
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            pass
    problem = "must be seconds (not milliseconds), or like 2030-01-31 12:00:00"
    table.refuse(line, "time", f"{problem}; got {shown(text)}")
    return None
