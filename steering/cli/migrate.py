"""`steering migrate`: write a config from another server's."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from steering.cli.options import JsonOption
from steering.cli.output import print_json
from steering.config.errors import counted
from steering.migrate import folder

migrate = typer.Typer(no_args_is_help=True, help="Write a config from another DNS server's.")

_NEXT = """
Before the switch, compare the answers with those of the running gdnsd:

  steering compare --against ADDRESS -c {config}

The config has no capacities, so it answers as gdnsd did. To gain from the plan:

  1. Give each cache a `capacity`, in place of any `weight`, in the unit in which it will report its load.
  2. Have the caches report, through `steering edge`, `reports.prometheus` or POST /v1/reports. What does
     not fit then goes to each group's next choice.
  3. Give each domain an `origin` for what no cache has room for, and set `health.check` for the caches
     that have no `checks`."""


@migrate.command()
def gdnsd(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="gdnsd's config folder, such as /etc/gdnsd.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The folder to write.")],
    admin_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the one in gdnsd's state_dir, or in DIR.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files that exist in OUT.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write OUT/steering.yaml, with its zones and tables, so that it answers as gdnsd does.

    What cannot be carried over is listed with its file and line. It exits with 0 if it wrote a valid config.
    It contacts nothing, and changes nothing in DIR.
    """
    config, notes, warnings = folder.migrate(source, output, force, admin_state)
    network, path = config.network, output / folder.CONFIG_NAME
    counts = {
        "zone": len(config.zones),
        "steered name": sum(1 + len(domain.names) for domain in network.domains.values()),
        "domain": len(network.domains),
        "site": len(network.fleet.sites),
        "cache": len(network.caches),
        "group": len(network.groups),
    }
    if as_json:
        print_json(
            {
                "config": str(path),
                "counts": {f"{noun.replace(' ', '_')}s": count for noun, count in counts.items()},
                "notes": [{"file": place.source, "line": place.line, "text": text} for place, text in notes],
                "warnings": warnings,
            }
        )
        return
    if notes:
        print(
            "Not carried over as it was:", *(f"  {place.says(text)}" for place, text in notes), "", sep="\n"
        )
    if warnings:
        print(*(f"warning: {warning}" for warning in warnings), "", sep="\n")
    print(f"Wrote {path}: {', '.join(counted(count, noun) for noun, count in counts.items())}.")
    print(_NEXT.format(config=shlex.quote(str(path))))
