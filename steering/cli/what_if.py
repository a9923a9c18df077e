"""`steering what-if`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table
from rich.text import Text

from controller.what_if.question import MAX_FACTOR, describe_config
from steering.cli.api_client import ApiClient
from steering.cli.drain_options import AtOption, DomainOption, GroupOption, KeepOption, parse_time, scope
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import STATE_STYLES, console, number, percent, print_json, table
from steering.config.config import Config
from steering.config.load import load_config
from steering.model.errors import SteeringError

Json = dict[str, Any]

CACHES_SHOWN = 20
"""A larger fleet is listed without the caches that hardly change."""
LITTLE = 0.005
"""The part of a cache's capacity below which a change of load is not worth showing."""


def what_if(
    drain: Annotated[
        list[str] | None,
        typer.Option("--drain", "--site", metavar="NAME", help="Drain a cache or a site. May be repeated."),
    ] = None,
    groups: GroupOption = None,
    domains: DomainOption = None,
    keep: KeepOption = None,
    at: AtOption = None,
    lose: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Let a cache or a site fail. May be repeated.")
    ] = None,
    scale_domain: Annotated[
        list[str] | None,
        typer.Option(metavar="DOMAIN=FACTOR", help="Multiply a domain's demand. May be repeated."),
    ] = None,
    scale_group: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP=FACTOR", help="Multiply a group's demand. May be repeated."),
    ] = None,
    scale: Annotated[str | None, typer.Option(metavar="FACTOR", help="Multiply all demand.")] = None,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="Plan with another policy.")] = None,
    try_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan with another config's fleet and allocation.")
    ] = None,
    each_cache: Annotated[
        bool, typer.Option("--each-cache", help="Also lose each cache in turn, on top of any other change.")
    ] = False,
    each_site: Annotated[bool, typer.Option("--each-site", help="The same for each site.")] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Try a change against live demand, without publishing it.

    Changes combine. The result is compared with a new plan that has no change. `--group`, `--domain` and
    `--keep` narrow the `--drain`. With `--at`, both plans have the drains that will stand at that time.
    """
    scales = [
        *(_scale("domain", text) for text in scale_domain or ()),
        *(_scale("group", text) for text in scale_group or ()),
        *([] if scale is None else [{"factor": _factor("--scale", scale)}]),
    ]
    changes = {"drain": drain, "lose": lose, "scale": scales, "policy": policy}
    question: Json = {key: value for key, value in changes.items() if value}
    if try_config:
        if not try_config.exists():
            raise SteeringError(f"--try-config: {try_config}: no such file")
        question["config"] = described(load_config(try_config, zones=False))
    if not (question or each_cache or each_site):
        raise SteeringError("say what to try, such as --drain CACHE or --each-cache; --help lists the rest")
    each = {key: True for key, wanted in (("each_cache", each_cache), ("each_site", each_site)) if wanted}
    client, when = ApiClient.find(api, config_path), {} if at is None else {"at": parse_time(at).isoformat()}
    if terms := scope(groups, domains, keep):
        if not drain:
            raise SteeringError("--group, --domain and --keep describe a drain, so they need --drain")
        sites, names = client.get("/v1/sites")["sites"], question.pop("drain")
        targets = {"sites": [n for n in names if n in sites], "caches": [n for n in names if n not in sites]}
        question["drains"] = [terms | targets]
    reply = client.post("/v1/what-if", question | each | when)
    if as_json:
        print_json(reply)
        return
    console.print(f"Against the demand of plan {reply['version']}. Nothing was published.")
    for note in reply["notes"]:
        console.print(note, style="yellow")
    if question:
        _show_change(reply)
    if each:
        _show_losses(
            "site" if each_site else "cache",
            reply["losses"],
            reply["untried"],
            reply["after"].get("spending"),
        )


def _scale(kind: str, text: str) -> Json:
    name, _, factor = text.rpartition("=")
    if not name:
        raise SteeringError(f"--scale-{kind}: must be {kind.upper()}=FACTOR, such as NAME=1.5, got {text!r}")
    return {kind: name, "factor": _factor(f"--scale-{kind}", factor)}


def _factor(option: str, text: str) -> float:
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not 0 <= factor <= MAX_FACTOR:
        raise SteeringError(f"{option}: the factor must be a number from 0 to {MAX_FACTOR:,}, got {text!r}")
    return factor


def described(config: Config) -> Json:
    # Not at the top, since it loads the whole controller, which takes a second.
    from controller.api.gate import MAX_BODY_BYTES

    found = describe_config(config.network, config.allocation)
    size = len(json.dumps(found, separators=(",", ":")))
    if size > MAX_BODY_BYTES:
        raise SteeringError(
            f"{config.path}: its caches, groups, domains and latencies come to {size:,} bytes, and the "
            f"API takes {MAX_BODY_BYTES:,}; try it offline with `steering plan --previous`"
        )
    return found


def _show_change(reply: Json) -> None:
    moved, cold = percent(reply["moved_share"]), percent(reply["cold_share"])
    console.print(f"\n{moved} of demand moves, and {cold} lands on a cache that is cold for its domain.\n")
    totals = table("", "before", "after")
    sides = reply["before"], reply["after"]
    totals.add_row("policy", *(side["policy"] for side in sides))
    totals.add_row("demand", *(number(side["demand"]) for side in sides))
    for label, key in (("to the origin", "origin"), ("over limits", "overload"), ("unserved", "unserved")):
        totals.add_row(label, *(percent(side[f"{key}_share"]) for side in sides))
    totals.add_row("mean latency to caches, ms", *(number(side["mean_latency_ms"]) for side in sides))
    if any(side.get("spending") is not None for side in sides):
        totals.add_row("spending", *(number(side["spending"] or 0) for side in sides))
    if any(side.get("missed_preference_share") is not None for side in sides):
        totals.add_row(
            "misses its first preference", *(percent(side["missed_preference_share"]) for side in sides)
        )
    console.print(totals)
    for kind in ("site", "cache"):
        _show_loads(kind, reply.get(f"{kind}s", {}))


def _show_loads(kind: str, caches: Json) -> None:
    shown = {n: c for n, c in caches.items() if len(caches) <= CACHES_SHOWN or _differs(c)}
    if shown:
        console.print()
        console.print(_load_table(kind, shown))
    if same := len(caches) - len(shown):
        console.print(f"\nLittle or no change for {same:,} of {len(caches):,} {kind}s; --json lists all.")


def _differs(cache: Json) -> bool:
    before, after = cache["before"], cache["after"]
    return not (before and after) or before | {"load": 0} != after | {"load": 0} or bool(_change(cache))


def _change(cache: Json) -> float:
    before, after = cache["before"], cache["after"]
    change = (after["load"] if after else 0.0) - (before["load"] if before else 0.0)
    return change if abs(change) >= LITTLE * (after or before)["capacity"] else 0.0


def _load_table(kind: str, caches: Json) -> Table:
    result = table(kind, "state", "before", "after", "change", "utilization", left=2)
    for name, cache in caches.items():
        sides = before, after = cache["before"], cache["after"]
        state = "removed" if after is None else "added" if before is None else after["state"]
        change = _change(cache)
        result.add_row(
            name,
            Text(state, STATE_STYLES.get(state, "")),
            *(number(side and side["load"]) for side in sides),
            ("+" if change > 0 else "") + number(change) if change else "",
            " → ".join(percent(side and side["load"] / (side["capacity"] or 1), 0) for side in sides),
        )
    return result


def _show_losses(kind: str, losses: list[Json], untried: list[str], spending: float | None) -> None:
    """`spending` is the baseline, with no cache lost."""
    costs = [] if spending is None else ["costs"]
    missed = ["unpreferred"] * any(
        loss["after"].get("missed_preference_share") is not None for loss in losses
    )
    result = table(
        "lost", "absorbed", "load", "shortfall", "moved", "cold", "origin", "ms", *missed, *costs, left=2
    )
    for loss in losses:
        result.add_row(
            loss[kind],
            Text("yes", "green") if loss["absorbed"] else Text("no", "red"),
            number(loss["load"]),
            number(loss["shortfall"]),
            percent(loss["moved_share"]),
            percent(loss["cold_share"]),
            percent(loss["after"]["origin_share"]),
            number(loss["after"]["mean_latency_ms"]),
            *(percent(loss["after"]["missed_preference_share"]) for _ in missed),
            *(number(loss["after"]["spending"] - spending) for _ in costs),
        )
    console.print()
    console.print(result)
    console.print()
    if vital := [loss[kind] for loss in losses if not loss["absorbed"]]:
        console.print(f"The fleet cannot absorb the loss of {', '.join(vital)}.", style="red")
    elif losses:
        console.print(f"The fleet can absorb the loss of any one {'of these' if untried else kind}.")
    elif not untried:
        console.print(f"No {kind} is up.")
    if untried:
        console.print(f"Time ran out before {', '.join(untried)}; try those with --lose.", style="yellow")
