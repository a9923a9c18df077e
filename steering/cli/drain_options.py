"""The options that describe a drain, which `steering drain` and `steering what-if` share."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated

import typer

from steering.config.sections.values import parse_duration
from steering.model.errors import SteeringError

GroupOption = Annotated[
    list[str] | None,
    typer.Option("--group", metavar="NAME", help="Only this group's traffic, or a tag's. May be repeated."),
]
DomainOption = Annotated[
    list[str] | None,
    typer.Option("--domain", metavar="NAME", help="Only this domain's traffic. May be repeated."),
]
KeepOption = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE",
        help="Keep a share such as 10%: of its capacity, or with --group or --domain of the flows"
        " whose first choice it is.",
    ),
]
AtOption = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Such as 22:00, '2030-04-01 22:00' or 2030-04-01T20:00Z. Local if it has no zone.",
    ),
]


def scope(groups: list[str] | None, domains: list[str] | None, keep: str | None) -> dict[str, object]:
    """As the API takes it, without what is not given."""
    given = {"groups": groups, "domains": domains, "keep": keep is not None and parse_share(keep)}
    return {key: value for key, value in given.items() if value}


def parse_share(text: str) -> float:
    match = re.fullmatch(r"(\d{1,3}(?:\.\d+)?|\.\d+) *(%?)", text.strip())
    if match and (share := float(match[1]) / (100 if match[2] else 1)) < 1:
        return share
    raise SteeringError(f"--keep: must be a share below 100%, such as 10% or 0.1, got {text[:60]!r}")


def parse_length(text: str) -> float:
    """A bare number is refused, as 2 hardly means seconds."""
    with suppress(ValueError):
        seconds = parse_duration(text)
        if isinstance(seconds, float) and 1 <= seconds <= 366 * 86_400 and text.strip()[-1].isalpha():
            return seconds
    raise SteeringError(f"--for: must be a duration from 1s to 366d, such as 30m or 2h, got {text[:60]!r}")


def parse_time(text: str, now: datetime | None = None) -> datetime:
    """In UTC. A time of day alone is the next such time."""
    given, now = text.strip().upper().replace(" UTC", "Z"), now or datetime.now(UTC)
    try:
        if clock := re.fullmatch(r"(\d\d?)(:\d\d.*)", given):
            of_day = time.fromisoformat(clock[1].zfill(2) + clock[2])
            today: date = now.astimezone(of_day.tzinfo).date()
            days = (datetime.combine(today + timedelta(days), of_day) for days in (0, 1))
            moment = next(own for own in days if own.astimezone(UTC) > now - timedelta(minutes=1))
        elif re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", given):
            moment = datetime.fromisoformat(given)
        else:
            raise ValueError
        early, late = (moment.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
    except (ValueError, OverflowError, OSError):
        forms = "such as 22:00, '2030-04-01 22:00' or 2030-04-01T20:00Z"
        raise SteeringError(f"--at: must be a time {forms}, got {text[:60]!r}") from None
    if early != late:
        raise SteeringError(
            f"--at: clocks change around {text!r} here, so give its zone, as in {early:%FT%R}Z"
        )
    return early
