"""The entry point: runs the command that was asked for, and turns errors into plain lines.

It imports next to nothing, because until `signals.catch` a SIGHUP would end the process.
"""

import io
import os
import sys

from steering.cli.signals import signals
from steering.model.errors import SteeringError

SERVICES = ("up", "dns", "controller", "edge", "demo")
"""The commands that run until they are stopped. `edge nginx-config` is not one."""


def _being_completed() -> str | None:
    """During shell completion, the command on the line, so that only its module need be imported."""
    line = os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS", "")
    words = line.split()
    return words[1] if "_STEERING_COMPLETE" in os.environ and len(words) > 1 else None


def main() -> None:
    asked = sys.argv[1] if len(sys.argv) > 1 else None
    if asked in SERVICES and "nginx-config" not in sys.argv:
        signals.catch()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Groups may be named in any script, which the terminal's encoding need not have.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from steering.cli.commands import build_app

        build_app(asked or _being_completed())(prog_name="steering")
    except SteeringError as error:
        print(error, file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:
        # Libraries turn the exception that interrupts them into their own, such as an ImportError.
        if not signals.interrupted:
            raise
