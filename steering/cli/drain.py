"""`steering drain` and `steering restore`."""

from typing import Annotated

import typer

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import print_json, warn

CacheArgument = Annotated[str, typer.Argument(metavar="CACHE", help="The cache's name in the config.")]


def drain(
    cache: CacheArgument,
    force: Annotated[
        bool, typer.Option("--force", help="Even if a domain is left to answer SERVFAIL.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take a cache out of the answers, until it is restored.

    To see first what that would do, run `steering what-if --drain CACHE`.
    """
    reply = ApiClient.find(api, config_path).put(
        f"/v1/caches/{segment(cache)}/drain", force=force, by=operator_name()
    )
    if as_json:
        print_json(reply)
    else:
        print(f"{cache} is drained. Resolvers keep their old answers for one more TTL.")
    warn(reply)


def restore(
    cache: CacheArgument,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Lift a cache's drain. It takes load again gradually."""
    reply = ApiClient.find(api, config_path).delete(f"/v1/caches/{segment(cache)}/drain", by=operator_name())
    if as_json:
        print_json(reply)
    elif reply["state"] == "down":
        print(f"{cache} is restored, but is down: {reply['note']}.")
    else:
        print(f"{cache} is restored.")
    warn(reply)
