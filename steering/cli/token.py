"""`steering token`."""

from typing import Annotated

import typer

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import print_json
from steering.model.errors import SteeringError


def token(
    cache: Annotated[
        str | None, typer.Argument(metavar="[CACHE]", help="The cache that will report.")
    ] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="The token for viewers.")] = False,
    purge: Annotated[bool, typer.Option("--purge", help="The token for deploy pipelines.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Revoke it. The next one printed is new.")] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print a token that can report for one cache alone, one that can only read, or one that can only purge.

    It asks a running controller, with the operator's token from STEERING_API_TOKEN.
    """
    if (cache is not None) + read_only + purge != 1:
        raise SteeringError("give either a cache's name or --read-only, or else --purge")
    client = ApiClient.find(api, config_path)
    if cache is not None:
        path, holder = f"/v1/tokens/caches/{segment(cache)}", cache
    elif purge:
        path, holder = "/v1/tokens/purge", "purges"
    else:
        path, holder = "/v1/tokens/read-only", "viewers"
    if revoke:
        client.delete(path, by=operator_name())
        reply, words = {"revoked": True}, f"The token for {holder} is revoked."
    else:
        reply = client.get(path)
        words = str(reply["token"])
    if as_json:
        print_json(reply)
    else:
        print(words)
