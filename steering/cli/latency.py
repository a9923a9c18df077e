"""`steering latency`."""

import sys
from typing import Annotated, Any

import typer
from rich.table import Table

from steering.cli.api_client import ApiClient
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, duration, number, percent, print_json, table
from steering.config.tables.latency import COLUMNS
from steering.config.tables.rows import format_row
from steering.model.errors import SteeringError


def latency(
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Only this group's paths.")] = None,
    limit: Annotated[int, typer.Option("--limit", "-n", min=1, help="How many rows the table has.")] = 30,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write every path, as a table for latency_file.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the round trips that caches have measured beside the assumed ones, the largest surprise first."""
    if as_csv and as_json:
        raise SteeringError("give --csv or --json, not both")
    reply = ApiClient.find(api, config_path).get("/v1/latency", group=group)
    if as_json:
        print_json(reply)
    elif as_csv:
        rows = sorted([str(path[column]) for column in COLUMNS] for path in reply["paths"])
        sys.stdout.writelines(map(format_row, [COLUMNS, *rows]))
    else:
        _show(reply, limit)


def _show(reply: dict[str, Any], limit: int) -> None:
    paths = reply["paths"]
    if not reply["learns"]:
        console.print("Nothing is learnt, as the config has `latency: {learn: false}`.")
    elif not paths:
        console.print("Nothing has been measured yet. That needs reports whose flows have `rtt_ms`.")
    else:
        console.print(_path_table(paths[:limit]))
    if paths[limit:]:
        console.print(
            f"\n{len(paths) - limit:,} more paths are measured; --limit, --csv or --json lists them."
        )
    for path in reply["broken"]:
        why = (
            "the group's load does not arrive" if path["cause"] == "silent" else "the round trip has doubled"
        )
        since = f"broken for {duration(path['for_s'])}"
        console.print(
            f"\n{path['group']} to {path['cache']}: {since}, as {why}.", style="red", soft_wrap=True
        )
    if reply["distrusted"]:
        names = ", ".join(reply["distrusted"])
        console.print(f"\nNot believed, for impossible round trips: {names}.", style="yellow", soft_wrap=True)
    if trials := reply["trials"]:
        console.print(
            f"\nFlows on trial: {len(trials):,}, with a load of {number(sum(t['load'] for t in trials))}."
        )


def _path_table(paths: list[dict[str, Any]]) -> Table:
    result = table(
        "group", "cache", "learnt ms", "assumed", "measured", "last mile", "age", "confidence", left=2
    )
    for path in paths:
        result.add_row(
            path["group"],
            path["cache"],
            *(number(path[key]) for key in ("rtt_ms", "assumed_ms", "measured_ms", "last_mile_ms")),
            duration(path["age_s"]),
            percent(path["confidence"], 0),
        )
    return result
