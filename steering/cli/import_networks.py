"""`steering import`: turn other systems' lists of networks into a networks table."""

import io
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TextIO

import typer

from steering.config.errors import counted
from steering.config.imports.formats import FORMATS, import_files
from steering.config.imports.geofeed import Level
from steering.config.names import group_name
from steering.config.text import normalized
from steering.model.errors import SteeringError


def import_networks(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help=f"Each is {FORMATS}."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Replace this table; by default, print it."),
    ] = None,
    by: Annotated[Level, typer.Option(help="What a geofeed's groups stand for.")] = Level.CITY,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Put every network in this one group.")
    ] = None,
    groups: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write a new file with a `groups` section to paste into the config."
        ),
    ] = None,
) -> None:
    """Turn geofeeds, coverage zone files or providers' ranges into a networks table.

    Of several entries for one network, the first is kept. Whatever is left out or changed is reported on
    standard error.
    """
    if output and os.path.realpath(output) in map(os.path.realpath, [*files, *filter(None, [groups])]):
        raise SteeringError(f"{output} is named twice; write the table to a file of its own")
    if groups and os.path.exists(groups):  # noqa: PTH110 (Path.exists raises if the folder is closed)
        raise SteeringError(f"{groups} already exists; --groups writes a new file, to paste into the config")
    try:
        group = None if group is None else group_name(normalized(group))
    except ValueError as error:
        raise SteeringError(f"--group: {error}") from None
    networks = import_files(files, by, group)
    for warning in networks.findings.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if output:
        _write(output, networks.write_table)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        networks.write_table(sys.stdout)
    if groups:
        _write(groups, networks.write_groups)
    summary = f"Imported {counted(len(networks), 'network')} in {counted(len(networks.groups), 'group')}"
    print(summary + (f"; left out {networks.left_out:,}" if networks.left_out else ""), file=sys.stderr)


def _write(path: Path, write: Callable[[TextIO], None]) -> None:
    """Replace a file in one step, so that a reload never reads half a table."""
    try:
        if path.exists() and not path.is_file():
            with path.open("w", encoding="utf-8") as stream:
                write(stream)
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            with draft.open("w", encoding="utf-8") as file:
                write(file)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SteeringError(f"cannot write {path}: {error.strerror}") from None
