"""The table of commands, and the command line that is built from it."""

from importlib import import_module
from typing import Annotated

import typer

# Each command is a function or a Typer group, given as module:name. Only the one that is asked
# for is imported, which keeps the controller and its numeric libraries out of DNS nodes and edge agents.
COMMANDS = {
    "Start here": {
        "demo": "demo.command:demo",
        "init": "init:init",
        "migrate": "migrate:migrate",
        "check": "check:check",
        "compare": "compare:compare",
    },
    "Run": {"up": "up:up", "dns": "dns:dns", "controller": "controller:controller", "edge": "edge:edge"},
    "Operate": {
        "status": "status:status",
        "drain": "drain:drain",
        "restore": "drain:restore",
        "drains": "drain:drains",
        "purge": "purge:purge",
        "demand": "demand:demand",
        "nodes": "nodes:nodes",
        "diff": "diff:diff",
        "cache": "cache:cache",
        "token": "token:token",
        "dnssec": "dnssec:dnssec",
        "explain": "explain:explain",
        "latency": "latency:latency",
        "usage": "usage:usage",
        "what-if": "what_if:what_if",
        "history": "history:history",
    },
    "Offline": {
        "plan": "plan:plan",
        "simulate": "simulate:simulate",
        "import": "import_networks:import_networks",
    },
}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version  # Slow to import, and no other command has to wait for it.

        print(f"steering {version('steering')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """DNS traffic steering: near the user, within capacity, on caches that are already warm."""


def build_app(asked: str | None = None) -> typer.Typer:
    """The command line, with only the `asked` command if there is one of that name."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    known = any(asked in commands for commands in COMMANDS.values())
    for panel, commands in COMMANDS.items():
        for name, target in commands.items():
            if known and name != asked:
                continue
            module, _, attribute = target.partition(":")
            command = getattr(import_module(f"steering.cli.{module}"), attribute)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, rich_help_panel=panel)
            else:
                app.command(name, rich_help_panel=panel)(command)
    return app
