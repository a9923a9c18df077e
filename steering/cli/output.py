"""Tables and JSON for the terminal."""

import json
import os
import sys
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from steering.model.fleet import UNLIMITED

# In a pipe or a file, a row stays on one line.
_WIDTH = None if sys.stdout.isatty() or "COLUMNS" in os.environ else 1000
# Markup is off because names come from users, and must be shown as they are.
console = Console(markup=False, emoji=False, highlight=False, width=_WIDTH)

STATE_STYLES = {"up": "green", "down": "red", "drained": "yellow"}


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def warn(reply: Mapping[str, Any]) -> None:
    for warning in reply.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)


def table(*headers: str, left: int = 1) -> Table:
    """A table whose first `left` columns hold words, and the rest numbers."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        result.add_column(header, justify="left" if index < left else "right", overflow="fold")
    return result


def percent(share: float | None, digits: int = 1) -> str:
    return "-" if share is None else f"{share:.{digits}%}"


def duration(seconds: float) -> str:
    """In the largest unit of which it has at least two."""
    unit, length = next(
        own for own in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * own[1]
    )
    return f"{seconds / (length or 1):.0f} {unit}"


def number(value: float | None) -> str:
    """Three significant digits, or all the whole ones."""
    if value is None:
        return "-"
    if value >= UNLIMITED / 100:  # Also a limit or a room that follows from it.
        return "unlimited"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
