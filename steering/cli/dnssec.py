"""`steering dnssec`: make a signing key, and print what the parent zone needs."""

import os
from pathlib import Path
from typing import Annotated

import dns.rdata
import typer

from steering.cli.options import DEFAULT_CONFIG, ConfigOption
from steering.config.load import load_config
from steering.config.zones.signing_keys import generate_key, read_keys
from steering.model.errors import SteeringError

dnssec = typer.Typer(help="Make a zone's signing key, or print its DS records.", no_args_is_help=True)


@dnssec.command()
def keygen(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="It must not exist.")],
    ed25519: Annotated[bool, typer.Option("--ed25519", help="In place of ECDSA P-256.")] = False,
) -> None:
    """Write a new private key that only its owner can read. List it in `zones.NAME.dnssec.keys`."""
    key = generate_key(ed25519)
    try:
        with open(output, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(key)
            file.flush()
            os.fsync(file.fileno())
    except FileExistsError:
        raise SteeringError(f"{output} exists, and a key is never overwritten; choose another name") from None
    except OSError as error:
        raise SteeringError(f"cannot write {output}: {error.strerror}") from None
    print(f"Wrote {output}. Give every DNS node this same file, and list it in zones.NAME.dnssec.keys.")


@dnssec.command()
def ds(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Print a DS record for each key of each signed zone, for the parent zone or the registrar."""
    files = load_config(config_path, zones=False).key_files
    if not files:
        raise SteeringError(f"{config_path} signs no zone; set zones.NAME.dnssec.keys")
    for zone, keys in read_keys(files).items():
        for key in keys:
            print(f"{zone}. 3600 IN DS {dns.rdata.from_wire('IN', 'DS', key.ds, 0, len(key.ds))}")
