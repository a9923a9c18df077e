"""`steering drain` and `steering restore`."""

from typing import Annotated

import typer

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, ForceOption, JsonOption
from steering.cli.output import print_json, warn

CacheArgument = Annotated[
    str | None, typer.Argument(metavar="[CACHE]", help="The cache's name in the config.")
]
SiteOption = Annotated[
    str | None, typer.Option("--site", metavar="SITE", help="A whole site, in place of a cache.")
]


def drain(
    cache: CacheArgument = None,
    site: SiteOption = None,
    force: ForceOption = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take a cache or a site out of the answers, until it is restored.

    To see first what that would do, run `steering what-if --drain NAME`.
    """
    name, path = _target(cache, site)
    reply = ApiClient.find(api, config_path).put(path, force=force, by=operator_name())
    if as_json:
        print_json(reply)
    else:
        print(f"{name} is drained. Resolvers keep their old answers for one more TTL.")
    warn(reply)


def restore(
    cache: CacheArgument = None,
    site: SiteOption = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Lift the drain of a cache or a site. It takes load again gradually."""
    name, path = _target(cache, site)
    reply = ApiClient.find(api, config_path).delete(path, by=operator_name())
    if as_json:
        print_json(reply)
    elif site:
        print(f"{name} is restored, with {reply['caches_up']} of its {len(reply['caches'])} caches up.")
    elif reply["state"] == "drained":
        print(f"{name} stays out with its site. To lift that drain, use --site {reply['site']}.")
    elif reply["state"] == "down":
        print(f"{name} is restored, but is down: {reply['note']}.")
    else:
        print(f"{name} is restored.")
    warn(reply)


def _target(cache: str | None, site: str | None) -> tuple[str, str]:
    """What to call it, and the route of its drain."""
    if cache is not None and site is None:
        return cache, f"/v1/caches/{segment(cache)}/drain"
    if site is not None and cache is None:
        return f"Site {site}", f"/v1/sites/{segment(site)}/drain"
    raise typer.BadParameter("name one cache, or else a site with --site")
