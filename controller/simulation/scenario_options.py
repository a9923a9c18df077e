"""Options that several scenarios share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from controller.simulation.times import TimeStyle
from steering.config.sections.values import Duration, Size


def above_zero(value: Any) -> Any:
    """An option's callback. A range alone would let NaN and zero through."""
    for number in value if isinstance(value, list) else [value]:
        if number is not None and not 0 < number < math.inf:
            raise typer.BadParameter(f"must be above 0, got {number:g}")
    return value


def duration(text: str) -> float:
    try:
        seconds: float = TypeAdapter(Duration).validate_python(text)
    except ValueError:
        seconds = math.nan
    if not 0.1 <= seconds < math.inf:
        raise typer.BadParameter(f"must be a duration such as 30s, 10m or 4h, got {text}")
    return seconds


def byte_size(text: str) -> int:
    try:
        size: int = TypeAdapter(Size).validate_python(text)
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"must be a size such as 500MB or 2TB, got {text}") from None
    return size


ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", envvar="STEERING_CONFIG", metavar="FILE", help="The config file.")
]
TraceFile = Annotated[
    Path,
    typer.Option(metavar="FILE", help="An access log, or a table of time, client, domain, object, size."),
]
Fields = Annotated[
    str | None,
    typer.Option(
        metavar="FIELD=NAME,...",
        help="What the file calls its fields, as in client=src,object=target; or their numbers, from 1.",
    ),
]
Times = Annotated[
    TimeStyle | None, typer.Option(help="How the file writes times, where it does not show that itself.")
]
Fill = Annotated[
    float,
    typer.Option(max=1, callback=above_zero, help="How full a plan may make a cache: `max_utilization`."),
]
Load = Annotated[
    float, typer.Option(max=10, callback=above_zero, help="Demand, as a part of the fleet's capacity.")
]
Cooperate = Annotated[
    bool, typer.Option("--cooperate", help="Let caches share their storage, and fetch from their peers.")
]
Intervals = Annotated[int, typer.Option(min=1, help="The intervals to measure, after the warm-up.")]
