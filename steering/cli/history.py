"""`steering history`."""

from datetime import datetime
from typing import Annotated, Any

import typer

from steering.cli.api_client import ApiClient
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, percent, print_json, table


def history(
    limit: Annotated[int, typer.Option("--limit", "-n", help="How many plans, up to 1,000.")] = 20,
    events: Annotated[
        bool, typer.Option("--events", help="Leave out plans that only the interval set off.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the latest plans: when, what set each off, who drained what, and how much moved."""
    reply = ApiClient.find(api, config_path).get("/v1/history", limit=limit, events=events)
    if as_json:
        print_json(reply)
        return
    result = table("time", "set off by", "plan", "moved", "cold", "origin", left=2)
    for plan in reply["plans"]:
        result.add_row(
            f"{datetime.fromtimestamp(plan['at']):%Y-%m-%d %H:%M:%S}",
            ", ".join(map(_in_words, plan["triggers"])) + (" (patched)" if plan["failure"] else ""),
            str(plan["version"]),
            *(percent(plan[share]) for share in ("moved_share", "cold_share", "origin_share")),
        )
    console.print(result)


def _in_words(trigger: dict[str, Any]) -> str:
    kind, cache = trigger["kind"], trigger["cache"]
    if kind in ("broken", "reopened"):
        return f"path from {trigger['group']} to {cache} {kind}"
    if kind in ("drain", "restore", "join", "change", "leave"):
        return f"{kind} of {cache}" + (f" by {trigger['by']}" if trigger["by"] else "")
    return f"{cache} {kind}" if cache else str(kind)
