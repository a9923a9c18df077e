"""`steering usage`."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

import typer
from rich.table import Table

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, number, percent, print_json, table, warn
from steering.config.errors import shown
from steering.config.sections.contracts import parse_volume
from steering.model.errors import SteeringError

usage = typer.Typer()

_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}


@usage.callback(invoke_without_command=True)
def show(
    context: typer.Context,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each quota and bill: so far, and as expected at the period's end."""
    if context.invoked_subcommand:
        context.obj = api, config_path
        return
    reply = ApiClient.find(api, config_path).get("/v1/usage")
    if as_json:
        print_json(reply)
    elif contracts := reply["contracts"]:
        console.print(_table(contracts))
        for remark in filter(None, map(_remark, contracts)):
            console.print(f"\n{remark}", soft_wrap=True)
        warn(reply)
    else:
        console.print("Nothing is metered. That needs a `quota` or `billing` on a cache or a site.")


@usage.command("set")
def set_usage(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A cache, or with --site a site.")],
    amount: Annotated[
        str,
        typer.Argument(metavar="AMOUNT", help="A volume such as 12.5TB, or a percentile such as 1200Mbps."),
    ],
    is_site: Annotated[bool, typer.Option("--site", help="NAME is that of a site.")] = False,
    only: Annotated[
        str | None, typer.Option(metavar="quota|billing", help="Which contract, if their periods differ.")
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the usage of the present period to what the provider's meter shows."""
    path = f"/v1/usage/{'sites' if is_site else 'caches'}/{segment(name)}"
    client = ApiClient.within(context, api, config_path)
    reply = client.put(path, _amount(amount) | {"only": only}, by=operator_name())
    if as_json:
        print_json(reply)
        return
    warn(reply)
    print(f"The usage of {name} counts as {amount.strip()} from the next plan on.")


def _amount(text: str) -> dict[str, object]:
    text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text)  # As the table prints it.
    if match := re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *([kmgt])(?:bps|bit/s)", text.strip().lower()):
        return {"mbps": float(match[1]) * _MBPS[match[2]]}
    with suppress(ValueError):
        return {"bytes": parse_volume(text)}
    raise SteeringError(
        f"AMOUNT: must be a volume such as 12.5TB, or a bandwidth such as 1200Mbps, got {shown(text)}"
    )


def _table(contracts: list[dict[str, Any]]) -> Table:
    headers = (
        "name",
        "kind",
        "state",
        "included",
        "so far",
        "expected",
        "bill",
        "expected bill",
        "runs out",
        "resets",
    )
    result = table(*headers, left=3)
    for own in contracts:
        amount = _volume if own["unit"] == "bytes" else lambda mbps: f"{number(mbps)} Mbps"
        result.add_row(
            _name(own),
            own["kind"],
            own["state"],
            amount(own["included"]),
            "~" * _is_estimated(own) + amount(own["used"]),
            amount(own["expected"]),
            *("-" if own[key] is None else f"{own[key]:,.2f}" for key in ("bill", "expected_bill")),
            *(_when(own, key) for key in ("runs_out_at", "period_end")),
        )
    return result


def _remark(own: dict[str, Any]) -> str:
    remarks = []
    if _is_estimated(own):
        share = percent(own["estimated_bytes"] / own["volume_bytes"], 0)
        remarks.append(f"{share} of its volume is estimated, for lack of reports with a bandwidth.")
    if own["metered_since"] != own["period_start"]:
        command = f"steering usage set {'--site ' * (own['scope'] == 'site')}{own['name']} AMOUNT"
        remarks.append(f"Metering began on {_when(own, 'metered_since')}; `{command}` adds what came before.")
    return f"{_name(own)}: {' '.join(remarks)}" if remarks else ""


def _name(own: dict[str, Any]) -> str:
    return f"{'site ' * (own['scope'] == 'site')}{own['name']}"


def _is_estimated(own: dict[str, Any]) -> bool:
    return bool(own["estimated_bytes"] > 0.01 * own["volume_bytes"])


def _volume(size: float) -> str:
    power = min(5, (len(f"{size:.0f}") - 1) // 3)
    return f"{number(size / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _when(own: dict[str, Any], key: str) -> str:
    """In UTC: the day, and for a short period the time too."""
    if own[key] is None:
        return "-"
    start, end, time = (datetime.fromisoformat(own[name]) for name in ("period_start", "period_end", key))
    return f"{time:%Y-%m-%d}" if (end - start).days >= 7 else f"{time:%Y-%m-%d %H:%M:%S}"
