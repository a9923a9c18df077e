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
    """Show the latest plans: when, what set each off, who drained or changed what, and how much moved."""
    reply = ApiClient.find(api, config_path).get("/v1/history", limit=limit, events=events)
    if as_json:
        print_json(reply)
        return
    result = table("time", "set off by", "plan", "moved", "cold", "origin", left=2)
    for plan in reply["plans"]:
        result.add_row(
            f"{datetime.fromtimestamp(plan['at']):%Y-%m-%d %H:%M:%S}",
            ", ".join(map(_in_words, plan["triggers"]))
            + (" (patched)" if plan["failure"] else "")
            + "".join(f"\n  {line}" for own in plan["triggers"] for line in _changes(own)),
            str(plan["version"]),
            *(percent(plan[share]) for share in ("moved_share", "cold_share", "origin_share")),
        )
    console.print(result)


def change_in_words(change: dict[str, Any]) -> str:
    key, old, new = change["key"], change["old"], change["new"]
    if old is None or new is None:
        return f"{key}: added, {new}" if old is None else f"{key}: removed, was {old}"
    return f"{key}: changed" if old == new else f"{key}: {old} → {new}"


def _changes(trigger: dict[str, Any]) -> list[str]:
    lines = list(map(change_in_words, trigger.get("changes", ())))
    return [*lines, f"and {trigger['detail']}"] if lines and trigger["detail"] else lines


def _in_words(trigger: dict[str, Any]) -> str:
    kind, cache = trigger["kind"], trigger["cache"]
    if kind in ("broken", "reopened"):
        return f"path from {trigger['group']} to {cache} {kind}"
    if kind in ("drain", "restore", "schedule", "cancel", "join", "change", "leave"):
        parts = ((" by ", trigger["by"]), (", ", trigger.get("detail")), (": ", trigger.get("reason")))
        noun = {"schedule": "scheduled drain", "cancel": "cancelled drain"}.get(kind, kind)
        return f"{noun} of {cache}" + "".join(joint + text for joint, text in parts if text)
    return f"{cache} {kind}" if cache else str(kind)
