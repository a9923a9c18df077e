"""`steering nodes`."""

from datetime import datetime
from typing import Annotated, Any

import typer
from rich.text import Text

from steering.cli.api_client import ApiClient, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, duration, number, print_json, table

nodes = typer.Typer()


@nodes.callback(invoke_without_command=True)
def show(
    context: typer.Context,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """List each DNS node and controller, and say which is silent, stale or on another config."""
    if context.invoked_subcommand:
        context.obj = api, config_path
    else:
        _show(ApiClient.find(api, config_path).get("/v1/nodes"), as_json)


@nodes.command()
def forget(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `steering nodes` lists it.")],
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Forget a node or a controller that has been retired, so that its silence is no longer reported."""
    _show(ApiClient.within(context, api, config_path).delete(f"/v1/nodes/{segment(name)}"), as_json)


def _show(reply: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(reply)
        return
    result = table(
        "name",
        "role",
        "state",
        "version",
        "config",
        "path",
        "plan",
        "lag",
        "queries/s",
        "reloaded",
        "seen",
        left=6,
    )
    for own in reply["nodes"] + reply["controllers"]:
        reloaded = own["last_reload"] and datetime.fromisoformat(own["last_reload"]).astimezone()
        result.add_row(
            own["name"],
            "leader" if own["leads"] else own["role"],
            Text(", ".join(own["problems"]), "red") if own["problems"] else Text("ok", "green"),
            own["version"],
            own["config"],
            own["path"] or "-",
            str(own["plan"] or "-"),
            duration(own["lag_s"]),
            number(own["queries_per_s"]),
            f"{reloaded:%F %T}" if reloaded else "-",
            f"{duration(own['silent_s'])} ago",
        )
    console.print(result)
