"""`steering purge`."""

import sys
import time
from contextlib import suppress
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from steering.cli.api_client import ApiClient, ApiError, operator_name
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption, parse_option
from steering.cli.output import print_json, warn
from steering.config.errors import counted, escaped, shown
from steering.config.sections.values import Duration
from steering.model.errors import SteeringError
from steering.model.purges import MAX_URLS


def purge(
    urls: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="URL...", help="With any query. A lone `-` reads one from each line of input."
        ),
    ] = None,
    prefix: Annotated[bool, typer.Option("--prefix", help="Purge all URLs that start with these.")] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for every cache to confirm, and exit with 1 if one does not.")
    ] = False,
    timeout: Annotated[str, typer.Option(metavar="DURATION", help="How long to wait.")] = "30s",
    earlier: Annotated[
        int | None, typer.Option("--id", metavar="ID", help="Show how far an earlier purge has got.")
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Remove objects from every cache: over both schemes, with all their variants and slices.

    Change the file at the origin first, or the caches fetch the old one again.
    """
    seconds = parse_option("--timeout", timeout, TypeAdapter(Duration).validate_python)
    if bool(urls) == (earlier is not None):
        raise typer.BadParameter("give one or more URLs, or else --id")
    client = ApiClient.find(api, config_path)
    if urls and not (urls := _read(urls)):
        warn({"warnings": ["the input has no URL, so nothing was purged"]})
        return
    if urls:
        reply = client.post("/v1/purges", {"urls": urls, "prefix": prefix}, by=operator_name())
    else:
        reply = client.get(f"/v1/purges/{earlier}")
    warn(reply)
    began = time.monotonic()
    while wait and reply["waiting"] and (waited := time.monotonic() - began) < seconds:
        time.sleep(min(0.05 + waited / 10, 1))
        with suppress(ApiError):  # The purge is stored, and goes on through a controller's restart.
            reply = client.get(f"/v1/purges/{reply['id']}") | {"warnings": reply["warnings"]}
    if as_json:
        print_json(reply)
    else:
        _show(reply, wait or not urls)
    if names := reply["unpurgeable"]:
        why = "no agent has connected for that host name, so purge it at its provider"
        warn({"warnings": [f"cannot purge {', '.join(names)}: {why}"]})
    if wait and reply["waiting"]:
        raise typer.Exit(1)


def _read(urls: list[str]) -> list[str]:
    if urls == ["-"]:
        lines = (line.strip().decode(errors="surrogateescape") for line in sys.stdin.buffer)
        urls = [line.removeprefix("\ufeff") for line in lines if line]
    if len(urls) > MAX_URLS:
        raise SteeringError(f"a purge takes at most {MAX_URLS:,} URLs, got {len(urls):,}")
    for url in urls:
        if url != url.encode(errors="replace").decode():
            raise SteeringError(f"{escaped(shown(url))} is not UTF-8; write its other bytes as %XX")
    return urls


def _show(reply: dict[str, Any], is_outcome: bool) -> None:
    what = f"Purge {reply['id']}, of {counted(len(reply['urls']), 'URL')}{' by prefix' * reply['prefix']},"
    if not is_outcome:
        print(f"{what} is under way. To see how far it has got: steering purge --id {reply['id']}")
        warn({"warnings": [f"{name} may not purge: {why}" for name, why in reply["troubles"].items()][:20]})
        return
    print(f"{what} is confirmed by {counted(len(reply['confirmed']), 'cache')}.")
    for name in reply["waiting"]:
        why = reply["troubles"].get(name, "if it is away, it purges on its return")
        print(f"{name} has not confirmed: {why}.")
