"""`steering init`: write a commented starter config."""

import shlex
from importlib.resources import files
from typing import Annotated

import typer

from steering.cli.options import DEFAULT_CONFIG, ConfigOption
from steering.model.errors import SteeringError


def init(
    config: ConfigOption = DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Write a commented starter config, which runs as it is."""
    starter = files("steering.config").joinpath("starter.yaml").read_bytes()
    if config.is_dir():
        raise SteeringError(f"{config} is a folder; name a file, such as {config / DEFAULT_CONFIG}")
    if config.exists() and not force:
        raise SteeringError(f"{config} already exists; name another file with -c, or overwrite with --force")
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        with config.open("wb" if force else "xb") as file:
            file.write(starter)
    except OSError as error:
        raise SteeringError(f"cannot write {config}: {error.strerror}") from None
    option = "" if config == DEFAULT_CONFIG else f" -c {shlex.quote(str(config))}"
    print(
        f"Wrote {config}. Put in your own zones, caches and groups, or try it as it is:\n\n"
        f"  steering check{option}\n"
        f"  steering up{option}\n\n"
        "Then, from another terminal:\n\n"
        "  dig @127.0.0.1 -p 5300 video.cdn.example.com +subnet=198.51.100.0/24\n"
        f"  steering status{option}"
    )
