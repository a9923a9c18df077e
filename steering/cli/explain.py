"""`steering explain`."""

from typing import Annotated, Any

import typer
from rich.table import Table

from steering.cli.api_client import ApiClient
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, JsonOption
from steering.cli.output import console, number, percent, print_json, table
from steering.model.errors import SteeringError

UNCHOSEN_SHOWN = 12


def explain(
    domain: Annotated[str, typer.Argument(metavar="DOMAIN", help="The name that the client asks for.")],
    client: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The client's address, or its subnet.")
    ] = None,
    resolver: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Its resolver, which decides if the subnet is private or absent."
        ),
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="A group, in place of addresses.")] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what DNS answers a client, and why each cache was or was not chosen."""
    if (group is None) == (client is None and resolver is None):
        raise SteeringError("say who is asking: give --client ADDRESS (or --resolver), or else --group NAME")
    reply = ApiClient.find(api, config_path).get(
        "/v1/explain", domain=domain, client=client, resolver=resolver, group=group
    )
    if as_json:
        print_json(reply)
        return
    console.print(_facts(reply))
    for note in reply["notes"]:
        console.print(note, style="yellow")
    if reply["addresses"]:
        console.print()
        console.print(_address_table(reply["addresses"]))
    unchosen = [candidate for candidate in reply["candidates"] if not candidate["units"]]
    hidden = {candidate["cache"] for candidate in unchosen[UNCHOSEN_SHOWN:]}
    console.print()
    console.print(_candidate_table([c for c in reply["candidates"] if c["cache"] not in hidden]))
    if hidden:
        console.print(
            f"\n{len(hidden):,} more, no nearer than these, were not chosen; --json lists them all."
        )


def _facts(reply: dict[str, Any]) -> Table:
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim")
    facts.add_column(overflow="fold")
    facts.add_row("domain", f"{reply['domain']} ({reply['answer']} answers, TTL {reply['ttl']} s)")
    facts.add_row("group", reply["group"] + (f" ({reply['rule']})" if reply["rule"] else ""))
    if reply["scope"] is not None:
        shared = reply["scope_network"] or "all their clients"
        facts.add_row("scope", f"/{reply['scope']}: resolvers may give this answer to {shared}")
    origin = f", {percent(reply['origin_share'])} of it to the origin" if reply["origin_share"] else ""
    facts.add_row("demand", f"{number(reply['demand'])}{origin} (plan {reply['version']}, {reply['policy']})")
    return facts


def _address_table(addresses: list[dict[str, Any]]) -> Table:
    result = table("type", "address", "cache", "share", left=3)
    for entry in addresses:
        result.add_row(entry["type"], entry["address"], entry["cache"] or "(origin)", percent(entry["share"]))
    return result


def _candidate_table(candidates: list[dict[str, Any]]) -> Table:
    reserve = ["reserve"] if any(candidate.get("reserve") for candidate in candidates) else []
    ipv6 = ["IPv6"] if any(candidate.get("ipv6_share") is not None for candidate in candidates) else []
    result = table("cache", "IPv4" if ipv6 else "share", *ipv6, "ms", "from", "room", *reserve, "warmth")
    result.add_column("why")
    for candidate in candidates:
        chosen = candidate["units"] > 0
        result.add_row(
            candidate["cache"],
            percent(candidate["share"] or None),
            *(percent(candidate["ipv6_share"] or None) for _ in ipv6),
            number(candidate["rtt_ms"]),
            candidate.get("rtt_source") or "",  # An older controller gives none.
            number(candidate["room"]),
            *(number(candidate[key] or None) for key in reserve),
            percent(candidate["warmth"], 0),
            ("chosen: " if chosen else "") + candidate["reason"],
            style="green" if chosen else None,
        )
    return result
