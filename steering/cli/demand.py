"""`steering demand`."""

from typing import Annotated, Any

import typer
from rich.table import Table

from steering.cli.api_client import ApiClient
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, number, percent, print_json, table


def demand(
    order: Annotated[
        str,
        typer.Option(
            metavar="demand|origin|growth",
            help="Put first the most load: in all, sent to the origin, or gained.",
        ),
    ] = "demand",
    limit: Annotated[int, typer.Option("--limit", "-n", help="How many of each, up to 10,000.")] = 20,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the traffic by domain and by group: who is surging, and who is going to the origin."""
    reply = ApiClient.find(api, config_path).get("/v1/demand", limit=limit, order=order)
    if as_json:
        print_json(reply)
    elif reply["domains"]:
        console.print(demand_table("domain", reply["domains"]), "", demand_table("group", reply["groups"]))
    else:
        console.print("No demand has been reported yet.")


def demand_table(kind: str, rows: list[dict[str, Any]]) -> Table:
    result = table(kind, "demand", "growth", "to the origin", "hits", "ms")
    for row in rows:
        result.add_row(
            "(all others)" if row["name"] == "#other" else row["name"],
            number(row["demand"]),
            "-" if row["growth"] is None else f"{round(100 * row['growth'] - 100):+,}%",
            percent(row["origin_share"]),
            percent(row["hit_ratio"], 0),
            number(row["mean_latency_ms"]),
        )
    return result
