"""`steering status`."""

from typing import Any

from rich.table import Table
from rich.text import Text

from steering.cli.api_client import ApiClient
from steering.cli.demand import demand_table
from steering.cli.drain import drain_table
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import STATE_STYLES, console, number, percent, print_json, table

BUSIEST = 5
STYLES = {"critical": "red", "warning": "yellow", "notice": None}


def status(
    config_path: ConfigOption = DEFAULT_CONFIG, api: ApiOption = None, as_json: JsonOption = False
) -> None:
    """Show what is wrong, the current plan, each site and cache, the drains and the busiest traffic."""
    client = ApiClient.find(api, config_path)
    fleet = client.get("/v1/caches")
    plan = next(iter(client.get("/v1/history", limit=1)["plans"]), None)
    # An older controller gives no alerts, and has no such route.
    demand = client.get("/v1/demand", limit=BUSIEST) if "alerts" in fleet else {}
    if as_json:
        print_json({"plan": plan, **fleet, **demand})
        return
    if plan:
        console.print(_headline(plan))
    for level, text in _alerts(fleet):
        console.print(text, style=STYLES[level], soft_wrap=True)
    tables = (
        fleet.get("sites") and _site_table(fleet["sites"]),
        _fleet_table(fleet["caches"]),
        fleet.get("drains") and drain_table(fleet["drains"]),
        *(rows and demand_table(kinds[:-1], rows) for kinds, rows in demand.items()),
    )
    for own in filter(None, tables):
        console.print()
        console.print(own)


def _alerts(fleet: dict[str, Any]) -> list[tuple[str, str]]:
    if "alerts" in fleet:
        return [(alert["level"], alert["text"]) for alert in fleet["alerts"]]
    held = [("critical", f"The plan has been held for {fleet['held_s']} s.")] * (fleet["held_s"] is not None)
    return held + [("warning", text) for text in fleet.get("advice", {}).get("warnings", ())]


def _state(own: dict[str, Any]) -> Text:
    if own.get("full"):
        return Text("up, full", "yellow")
    return Text(
        own["state"] + ", down" * (own["state"] == "drained" and own.get("down", False)),
        STATE_STYLES[own["state"]],
    )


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
            _state(site),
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
            _state(cache),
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
