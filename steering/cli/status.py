"""`steering status`."""

from typing import Any

from rich.table import Table
from rich.text import Text

from steering.cli.api_client import ApiClient
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import STATE_STYLES, console, number, percent, print_json, table


def status(
    config_path: ConfigOption = DEFAULT_CONFIG, api: ApiOption = None, as_json: JsonOption = False
) -> None:
    """Show the current plan, and the state and load of each site and cache."""
    client = ApiClient.find(api, config_path)
    fleet = client.get("/v1/caches")
    plan = next(iter(client.get("/v1/history", limit=1)["plans"]), None)
    if as_json:
        print_json({"plan": plan, **fleet})
        return
    console.print(_headline(plan) if plan else "The first plan is still being made.")
    if plan and plan["failure"]:
        console.print(f"Planning failed, so this plan rests on the last: {plan['failure']}", style="red")
    if fleet["held_s"] is not None:
        console.print(
            f"Most caches fell silent at once: the plan has been held for {fleet['held_s']} s.", style="red"
        )
    if (checks_held_s := fleet.get("checks_held_s")) is not None:  # An older controller gives none.
        console.print(
            "Every check over IPv4 or IPv6 fails, though the caches show life: the checker is suspect, "
            f"and has been overruled for {checks_held_s} s.",
            style="red",
            soft_wrap=True,
        )
    console.print()
    if sites := fleet.get("sites"):
        console.print(_site_table(sites), "")
    console.print(_fleet_table(fleet["caches"]))
    advice = fleet.get("advice", {})  # An older controller gives none.
    for kind, style in (("warnings", "yellow"), ("notices", None)):
        for text in advice.get(kind, ()):
            console.print(f"\n{text}", style=style, soft_wrap=True)


def _headline(plan: dict[str, Any]) -> str:
    parts = [
        f"demand {number(plan['demand'])}",
        f"{percent(plan['origin_share'])} to the origin",
        f"{percent(plan['moved_share'])} moved",
    ]
    if plan["mean_latency_ms"] is not None:
        parts.append(f"mean latency {number(plan['mean_latency_ms'])} ms")
    if plan.get("spending") is not None:
        parts.append(f"spending {number(plan['spending'])}")
    if (missed := plan.get("missed_preference_share")) is not None:
        parts.append(f"{percent(missed)} misses its first preference")
    return f"Plan {plan['version']} ({plan['policy']}): {', '.join(parts)}"


def _site_table(sites: dict[str, Any]) -> Table:
    result = table("site", "state", "caches up", "capacity", "planned", "reported", left=2)
    result.add_column("note")
    for name, site in sites.items():
        result.add_row(
            name,
            Text(site["state"], STATE_STYLES[site["state"]]),
            f"{site['caches_up']} of {len(site['caches'])}",
            *(number(site[key]) for key in ("capacity", "planned_load", "reported_load")),
            f"drained by {site['drained_by']}" if site["drained_by"] else "",
        )
    return result


def _fleet_table(caches: dict[str, Any]) -> Table:
    excess = ["excess"] if any(cache.get("excess_load") for cache in caches.values()) else []
    priced = ["spending"] if any(cache.get("price") for cache in caches.values()) else []
    sited = ["site"] if any(cache.get("site") for cache in caches.values()) else []
    result = table(
        "cache",
        *sited,
        "state",
        "capacity",
        "planned",
        *priced,
        "reported",
        *excess,
        "hits",
        "age",
        left=2 + len(sited),
    )
    result.add_column("note")
    for name, cache in caches.items():
        result.add_row(
            name,
            *(cache[key] or "" for key in sited),
            Text(cache["state"], STATE_STYLES[cache["state"]]),
            number(cache["capacity"]),
            number(cache["planned_load"]),
            *(number(cache[key] if cache["price"] else None) for key in priced),
            number(cache["reported_load"]),
            *(number(cache["excess_load"] or None) for _ in excess),
            percent(cache["hit_ratio"], 0),
            "-" if cache["report_age_s"] is None else f"{cache['report_age_s']:.0f} s",
            cache["note"] or "",
        )
    return result
