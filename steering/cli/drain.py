"""`steering drain`, `steering restore` and `steering drains`."""

from datetime import datetime
from typing import Annotated, Any

import typer
from rich.table import Table

from steering.cli.api_client import ApiClient, operator_name, segment
from steering.cli.drain_options import (
    AtOption,
    DomainOption,
    GroupOption,
    KeepOption,
    parse_length,
    parse_time,
    scope,
)
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, ForceOption, JsonOption
from steering.cli.output import console, print_json, table, warn
from steering.config.errors import no_such
from steering.config.names import usual_spelling
from steering.model.errors import SteeringError

Json = dict[str, Any]
CachesArgument = Annotated[
    list[str] | None, typer.Argument(metavar="[CACHE]...", help="The caches' names in the config.")
]
SiteOption = Annotated[
    list[str] | None,
    typer.Option("--site", metavar="SITE", help="A whole site, in place of caches. May be repeated."),
]


def drain(
    caches: CachesArgument = None,
    sites: SiteOption = None,
    groups: GroupOption = None,
    domains: DomainOption = None,
    keep: KeepOption = None,
    at: AtOption = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="End by itself after a time such as 2h.")
    ] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Shown with who and when.")] = None,
    force: ForceOption = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take caches or a site out of the answers: wholly or in part, now or later.

    To see first what that would do, run `steering what-if --drain NAME`.
    """
    targets, terms = _targets(caches, sites), scope(groups, domains, keep)
    terms |= {} if at is None else {"at": parse_time(at).isoformat()}
    terms |= {} if length is None else {"for_s": parse_length(length)}
    terms |= {"reason": reason.encode(errors="backslashreplace").decode()} if reason else {}
    client = ApiClient.find(api, config_path)
    if not terms and len(targets) == 1:
        reply = client.put(_route(*targets[0]), force=force, by=operator_name())
        lines = [f"{_title(*targets[0])} is drained. Resolvers keep their old answers for one more TTL."]
    else:
        body = terms | {"caches": caches or [], "sites": sites or []}
        reply = client.post("/v1/drains", body, force=force, by=operator_name())
        lines = [
            f"{_described(own)}. To lift that: steering restore --id {own['id']}" for own in reply["drains"]
        ]
    _tell(reply, lines, as_json)


def restore(
    caches: CachesArgument = None,
    sites: SiteOption = None,
    groups: GroupOption = None,
    domains: DomainOption = None,
    ids: Annotated[
        list[str] | None,
        typer.Option("--id", metavar="ID", help="One drain, as `steering drains` lists it. May be repeated."),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also the drains to come, and those for groups or domains.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    as_json: JsonOption = False,
) -> None:
    """Lift the drains of caches or a site. They take load again gradually.

    A drain that is still to come, or that is for some groups or domains only, stays unless it is named. So
    does one with `--keep`, if another takes the cache out wholly.
    """
    if ids and (caches or sites or groups or domains or everything):
        raise typer.BadParameter("--id names a drain by itself, so give nothing else with it")
    targets, client = [] if ids else _targets(caches, sites), ApiClient.find(api, config_path)
    if len(targets) == 1 and not (groups or domains or everything):
        reply = client.delete(_route(*targets[0]), by=operator_name())
        lines = [_restored(*targets[0], reply)]
        # An older controller has no list of drains, and does not say what is full.
        if not as_json and (reply.get("drains") or (sites and "full" in reply)):
            held = *targets, ("site", reply.get("site"))
            left = (own for own in client.get("/v1/drains")["drains"] if (own["scope"], own["name"]) in held)
            lines += [
                f"{_described(own)}. That stays; to lift it: steering restore --id {own['id']}"
                for own in left
            ]
    else:
        ids = ids or _chosen(client.get("/v1/caches"), targets, groups or [], domains or [], everything)
        reply = (
            client.delete("/v1/drains", id=ids, by=operator_name()) if ids else {"drains": [], "warnings": []}
        )
        lines = [f"Lifted: {_described(own, 'was')}." for own in reply["drains"]] or [
            "There was no drain to lift."
        ]
    _tell(reply, lines, as_json)


def drains(
    config_path: ConfigOption = DEFAULT_CONFIG, api: ApiOption = None, as_json: JsonOption = False
) -> None:
    """List the drains in force and those to come, with who made each, when and why."""
    reply = ApiClient.find(api, config_path).get("/v1/drains")
    if as_json:
        print_json(reply)
    else:
        console.print(drain_table(reply["drains"]) if reply["drains"] else "Nothing is drained.")


def drain_table(listed: list[Json]) -> Table:
    result = table("drain", "of", "state", "terms", "by", "made, UTC", "reason", left=7)
    for own in listed:
        name, made = (
            f"{'site ' * (own['scope'] == 'site')}{own['name']}",
            datetime.fromisoformat(own["made_at"]),
        )
        terms = own["terms"] or "all traffic"
        result.add_row(own["id"], name, own["state"], terms, own["by"], f"{made:%F %R}", own["reason"] or "")
    return result


def _targets(caches: list[str] | None, sites: list[str] | None) -> list[tuple[str, str]]:
    if bool(caches) == bool(sites):
        raise typer.BadParameter("name one or more caches, or else a site with --site")
    return [("cache" if caches else "site", name) for name in dict.fromkeys(caches or sites or ())]


def _chosen(
    fleet: Json, targets: list[tuple[str, str]], groups: list[str], domains: list[str], everything: bool
) -> list[str]:
    """The ids of the targets' drains that are to be lifted."""
    for kind, name in targets:
        if name not in fleet[f"{kind}s"]:
            raise SteeringError(no_such(kind, name, fleet[f"{kind}s"]))
    asked = {"groups": set(groups), "domains": set(map(usual_spelling, domains))}
    own = [drain for drain in fleet["drains"] if (drain["scope"], drain["name"]) in targets]
    if not (groups or domains):
        wide = [d for d in own if d["state"] == "active" and not (d["groups"] or d["domains"])]
        out = {d["name"] for d in wide if not d["keep"]}
        return [
            d["id"]
            for d in (own if everything else wide)
            if everything or not (d["keep"] and d["name"] in out)
        ]
    alike = (d for d in own if all(set(d[key]) == names for key, names in asked.items()))
    if ids := [d["id"] for d in alike if everything or d["state"] == "active"]:
        return ids
    raise SteeringError(
        "no drain in force is for exactly those groups and domains; `steering drains` lists them"
    )


def _route(kind: str, name: str) -> str:
    return f"/v1/{kind}s/{segment(name)}/drain"


def _title(kind: str, name: str) -> str:
    return f"Site {name}" if kind == "site" else name


def _described(own: Json, tense: str = "is") -> str:
    verb = "drained" if own["state"] == "active" else "to be drained"
    return f"{_title(own['scope'], own['name'])} {tense} {verb} {own['terms']}".strip()


def _restored(kind: str, name: str, reply: Json) -> str:
    if kind == "site":
        return f"Site {name} is restored, with {reply['caches_up']} of its {len(reply['caches'])} caches up."
    if reply["state"] == "drained":
        return f"{name} stays out with its site. To lift that drain, use --site {reply['site']}."
    return f"{name} is restored" + (f", but is down: {reply['note']}." if reply["state"] == "down" else ".")


def _tell(reply: Json, lines: list[str], as_json: bool) -> None:
    if as_json:
        print_json(reply)
    else:
        print(*lines, sep="\n")
    warn(reply)
