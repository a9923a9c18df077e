"""The options that several commands share, and the reading of an option's text."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from pydantic import ValidationError

from steering.model.errors import SteeringError

Value = TypeVar("Value")

DEFAULT_CONFIG = Path("steering.yaml")

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", envvar="STEERING_CONFIG", metavar="FILE", help="The config file.")
]
ApiOption = Annotated[
    str | None,
    typer.Option(
        "--api", envvar="STEERING_API_URL", metavar="URL", help="The controller; by default, the config's."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Even if a domain or a group is left to answer SERVFAIL.")
]


def parse_option(option: str, text: str, parse: Callable[[str], Value]) -> Value:
    try:
        return parse(text)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise SteeringError(f"{option}: {reason}, got {text!r}") from None
    except ValueError as error:
        raise SteeringError(f"{option}: {error}") from None
