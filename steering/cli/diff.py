"""`steering diff`: what a reload would change, and how much traffic it would move."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from steering.cli.api_client import ApiClient
from steering.cli.history import change_in_words
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import percent, print_json, warn
from steering.cli.what_if import described
from steering.config.config import Config
from steering.config.errors import some
from steering.config.listing import MOST_CHANGES, OWN_KEYS, differences, is_under, shown
from steering.config.load import load_config
from steering.config.start_only import CONTROLLER_KEYS, NODE_KEYS
from steering.model.errors import SteeringError

LARGE_MOVE = 0.2
NOTABLE_HARM = 0.01
_PLACING = (".networks", ".countries", ".continents", ".subdivisions", ".asns", ".nearest")


def diff(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The new config; by default, that of --config.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every change, however many.")] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare a config with the running one, and warn if a reload would move much traffic.

    Secrets are not compared.
    """
    config, client = load_config(file or config_path), ApiClient.find(api, config_path)
    running = client.get("/v1/config")
    old, new = running["keys"], shown(config.listing)
    changes, more = differences(old, new, None if everything or as_json else MOST_CHANGES)
    keys = [change.key for change in differences(old, new, None)[0]]
    moved, warnings = (
        _effect(client, config) if any(not is_under(key, OWN_KEYS) for key in keys) else (0.0, [])
    )
    reply = {
        "fingerprint": config.fingerprint,
        "running_fingerprint": running["fingerprint"],
        "changes": [change._asdict() for change in changes],
        "moved_share": moved,
        "warnings": [*warnings, *_cautions(keys)],
    }
    if as_json:
        print_json(reply)
        return
    for change in changes:
        print(change_in_words(change._asdict()))
    if more:
        print(f"and {more}; --all lists them")
    if not changes:
        print("The controller has loaded this config already. Secrets are not compared.")
    elif moved is not None:
        print(f"A reload would move {percent(moved)} of demand.")
    warn(reply)


def _effect(client: ApiClient, config: Config) -> tuple[float | None, list[str]]:
    try:
        outcome: dict[str, Any] = client.post("/v1/what-if", {"config": described(config)})
    except SteeringError as error:
        return None, [f"how much would move is not known: {error}"]
    moved, before, after = outcome["moved_share"], outcome["before"], outcome["after"]
    warnings = [f"this would move a large part of the traffic: {percent(moved)}"] * (moved >= LARGE_MOVE)
    for key, harm in (
        ("origin", "go to the origin"),
        ("overload", "overload caches"),
        ("unserved", "not be served"),
    ):
        if (share := after[f"{key}_share"]) - before[f"{key}_share"] >= NOTABLE_HARM:
            warnings.append(
                f"{percent(share)} of demand would {harm}, against {percent(before[f'{key}_share'])} now"
            )
    return moved, warnings + [
        note for note in outcome["notes"] if note.startswith(("Groups that", "Domains that", "Drains that"))
    ]


def _cautions(keys: Sequence[str]) -> Iterator[str]:
    if restart := [
        key for key in keys if is_under(key, NODE_KEYS + CONTROLLER_KEYS) and not is_under(key, ("api.tls",))
    ]:
        yield f"these take a restart: {some(restart)}"
    if any(is_under(key, ("networks_file", "geoip")) or key.endswith(_PLACING) for key in keys):
        yield "clients may change their group, and the share that would move leaves that out"
