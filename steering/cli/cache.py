"""`steering cache`: add and remove caches at run time."""

from typing import Annotated

import typer

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, ForceOption, JsonOption
from steering.cli.output import print_json, warn

cache = typer.Typer(help="Add a cache to the running fleet, or remove one.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="One that the config file does not have.")]


@cache.command()
def add(
    name: Name,
    capacity: Annotated[str, typer.Option(metavar="LOAD", help="In the unit in which load is reported.")],
    addresses: Annotated[
        list[str] | None,
        typer.Option("--address", "--addresses", metavar="ADDRESS", help="Or a block. May be repeated."),
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of addresses: answered as a CNAME.")
    ] = None,
    addresses_from: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of addresses: a DNS name that has them.")
    ] = None,
    price: Annotated[str | None, typer.Option(metavar="NUMBER", help="The cost of a unit of load.")] = None,
    location: Annotated[str | None, typer.Option(metavar="LAT,LON", help="In degrees.")] = None,
    radius_km: Annotated[
        str | None, typer.Option(metavar="KM", help="It reaches only groups this close.")
    ] = None,
    domains: Annotated[
        list[str] | None,
        typer.Option("--domain", "--domains", metavar="NAME", help="It serves only these. May be repeated."),
    ] = None,
    peers: Annotated[
        list[str] | None,
        typer.Option("--peer", "--peers", metavar="CACHE", help="It may fetch from these. May be repeated."),
    ] = None,
    storage: Annotated[str | None, typer.Option(metavar="SIZE", help="Its size, for placement.")] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="One of the config's sites.")] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP", help="It serves only these groups or tags. May be repeated."),
    ] = None,
    deny: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP", help="It never serves these groups or tags. May be repeated."),
    ] = None,
    quota: Annotated[
        str | None, typer.Option(metavar="VOLUME", help="What it may send in a month, such as 25TB.")
    ] = None,
    reset_day: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="The day on which its quota's month starts; by default, 1."),
    ] = None,
    force: ForceOption = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Add a cache, or replace the whole entry of one that was added.

    A new cache gets traffic once it has reported or passed a check, and gradually.
    """
    if reset_day and not quota:
        raise typer.BadParameter("--reset-day needs --quota")
    given = {
        "addresses": _items(addresses),
        "host": host,
        "addresses_from": addresses_from,
        "capacity": capacity,
        "price": price,
        "location": location,
        "radius_km": radius_km,
        "domains": _items(domains),
        "peers": _items(peers),
        "storage": storage,
        "site": site,
        "allow": _items(allow),
        "deny": _items(deny),
        "quota": None if quota is None else {"volume": quota, "reset_day": reset_day or 1},
    }
    entry = {key: value for key, value in given.items() if value is not None}
    reply = ApiClient.find(api, config_path).put(
        f"/v1/caches/{segment(name)}", entry, force=force, by=operator_name()
    )
    if as_json:
        print_json(reply)
        return
    warn(reply)
    print(f"{name} is in the fleet" + (f" ({reply['note']})." if reply["note"] else "."))


@cache.command()
def remove(
    name: Name, force: ForceOption = False, config_path: ConfigOption = DEFAULT_CONFIG, api: ApiOption = None
) -> None:
    """Remove a cache that was added.

    To see first what that would do, run `steering what-if --drain NAME`.
    """
    ApiClient.find(api, config_path).delete(f"/v1/caches/{segment(name)}", force=force, by=operator_name())
    print(f"{name} has left the fleet. Resolvers keep their old answers for one more TTL.")


def _items(values: list[str] | None) -> list[str] | None:
    """A list may also be given as one value with commas."""
    return [item.strip() for value in values for item in value.split(",")] if values else None
