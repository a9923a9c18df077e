"""`steering check`: list every mistake in a config, its tables and its zone files."""

import os
import sys
from collections.abc import Iterator
from itertools import filterfalse
from pathlib import Path
from typing import Annotated

import typer

from steering.cli.live_check import try_services
from steering.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from steering.cli.output import console, print_json
from steering.config.config import Config
from steering.config.errors import ConfigError, Place, counted
from steering.config.load import load_config
from steering.config.schema import config_schema
from steering.config.tables.demand import read_demand
from steering.config.tls import api_context, check_redis_tls, client_context
from steering.config.zones.signing_keys import read_keys


def check(
    config: ConfigOption = DEFAULT_CONFIG,
    demand: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also check a demand table (group,domain,load).")
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Also ask the services that it names, and show what they give.")
    ] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Check nothing, but print the config's JSON Schema, for editors.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check a config, its tables and its zone files, and list every mistake.

    Exits with 1 if there is a mistake. Warnings alone leave it at 0.
    """
    if schema:
        print_json(config_schema())
        return
    try:
        loaded = load_config(config)
        # A key that this machine lacks is only a warning, but one that no node could use is a mistake.
        read_keys({zone: list(filter(_is_readable, paths)) for zone, paths in loaded.key_files.items()})
        if demand:
            read_demand(demand, loaded.network)
    except ConfigError as error:
        if not as_json:
            raise
        print_json({"valid": False, "errors": error.mistakes, "warnings": [], "counts": None})
        raise typer.Exit(1) from None
    trials = try_services(loaded) if live else {}
    errors = [error for trial in trials.values() for error in trial.errors]
    warnings = [*loaded.warnings, *_machine_warnings(loaded)]
    warnings += [warning for trial in trials.values() for warning in trial.warnings]
    counts = {
        "zones": len(loaded.zones),
        "domains": len(loaded.network.domains),
        **({"sites": len(sites)} if (sites := loaded.network.fleet.sites) else {}),
        "caches": len(loaded.network.caches),
        "groups": len(loaded.network.groups),
        "networks": sum(map(len, loaded.rules.prefixes.values())),
    }
    if as_json:
        found = {"live": {name: trial.found for name, trial in trials.items()}} if live else {}
        print_json({"valid": not errors, "errors": errors, "warnings": warnings, "counts": counts, **found})
        raise typer.Exit(1 if errors else 0)
    for trial in trials.values():
        if trial.table:
            console.print(trial.table, "")
    if live and not trials:
        print("The config names no service to ask.")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if errors:
        raise ConfigError(*errors)
    summary = ", ".join(counted(count, noun.removesuffix("s")) for noun, count in counts.items())
    print(f"{config} is valid: {summary}")


def _is_readable(path: Path) -> bool:
    return os.access(path, os.R_OK)


def _machine_warnings(config: Config) -> Iterator[str]:
    """What is wrong only on some machines: DNS nodes share the file, but not the controller's secrets."""
    source = str(config.path)
    if not config.api.listen.is_loopback and config.api.token is None:
        problem = "is beyond loopback, so a controller will not start unless STEERING_API_TOKEN is set"
        yield Place(source, key="api.listen").says(f"{config.api.listen} {problem}")
    for warning in config.api.warnings:
        yield Place(source, key="api.token").says(warning)
    if config.dns.acme and not config.dns.acme.secret:
        problem = "has no secret, so a DNS node will not start unless STEERING_DNS_ACME_SECRET is set"
        yield Place(source, key="dns.acme").says(problem)
    for zone, paths in config.key_files.items():
        for path in filterfalse(_is_readable, paths):
            problem = f"{path} cannot be read on this machine, and no DNS node starts without it"
            yield Place(source, key=f"zones.{zone}.dnssec.keys").says(problem)
    with_files = {
        "api.tls": config.api.tls,
        "redis.tls": config.redis and config.redis.tls,
        "reports.prometheus": config.prometheus,
        "reports.prometheus.tls": config.prometheus and config.prometheus.tls,
    }
    unreadable = [
        Place(source, key=f"{name}.{key}").says(f"{path} cannot be read on this machine")
        for name, section in with_files.items()
        for key, path in section or ()
        if isinstance(path, Path) and not _is_readable(path)
    ]
    yield from unreadable
    if not unreadable:
        try:
            if config.api.tls:
                api_context(config.api.tls)
            check_redis_tls(config)
            if config.prometheus and config.prometheus.tls:
                client_context("reports.prometheus.tls", config.prometheus.tls)
        except ConfigError as error:
            yield Place(source).says(str(error))
