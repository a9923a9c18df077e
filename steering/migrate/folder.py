"""Reads a gdnsd folder, and writes the new one. Nothing is put in place until the result has been loaded."""

import csv
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from steering.config.config import Config
from steering.config.errors import ConfigError, Place, shown
from steering.config.load import load_config
from steering.migrate.fleet import Fleet, Steering
from steering.migrate.layout import as_yaml
from steering.migrate.options import dns_settings, ttl_rules
from steering.migrate.resources import Resources
from steering.migrate.services import Services
from steering.migrate.vscf import Hash, Notes, fail, read_hash
from steering.migrate.zones import Zones
from steering.model.errors import SteeringError

CONFIG_NAME, NETWORKS_NAME = "steering.yaml", "networks.csv"

_COMMENTS = {
    "": "Written by `steering migrate gdnsd`. As it stands, it answers as gdnsd did. Once caches have a "
    "`capacity` and report their load, what does not fit goes on to each group's next choice.",
    "zones": "A zone's `copies` were links to its file. They have its records and its steered names.",
    "domains": "One for resources that are alike and have one TTL. Its `names` get the same answers. "
    "With `strict`, it uses only the sites that a group's order lists, as gdnsd did.",
    "groups": "Clients for which all maps agree. `prefer` is their order of failover.",
}


class Migration(NamedTuple):
    config: Config
    notes: list[tuple[Place, str]]
    warnings: list[str]
    """Those of `steering check`."""


class _Converted(NamedTuple):
    sections: dict[str, Any]
    zones: Zones
    fleet: Fleet
    sources: dict[str, Place]
    """Where gdnsd's files have what an entry of the new config, such as `domains.NAME`, is made from."""


def migrate(source: Path, output: Path, force: bool = False, admin_state: Path | None = None) -> Migration:
    if not (source / "zones").is_dir():
        raise SteeringError(
            f"{source} has no folder called zones; name gdnsd's config folder, such as /etc/gdnsd"
        )
    if output.resolve() in (source.resolve(), *source.resolve().parents) or (source / "zones").resolve() in (
        output.resolve(),
        *output.resolve().parents,
    ):
        raise SteeringError(f"{output} would overlap gdnsd's own files; name another folder with -o")
    notes, is_new = Notes(), not output.exists()
    try:
        sections, zones, fleet, sources = _convert(source, admin_state, notes)
        output.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".migrating-", dir=output) as name:
            staged = Path(name)
            _write(staged, source, sections, zones, fleet)
            try:
                config = load_config(staged / CONFIG_NAME, {})
            except ConfigError as error:
                mistakes = _traced(error.mistakes, staged, zones, CONFIG_NAME)
                raise ConfigError(*(_at_source(mistake, sources) for mistake in mistakes)) from None
            _put_in_place(staged, output, force)
    except OSError as error:
        raise SteeringError(f"{error.filename or output}: {error.strerror}") from None
    finally:
        if is_new:
            with suppress(OSError):
                output.rmdir()  # Only if nothing was written.
    return Migration(
        config, list(notes), list(_traced(config.warnings, staged, zones, str(output / CONFIG_NAME)))
    )


def _convert(source: Path, admin_state: Path | None, notes: Notes) -> _Converted:
    nothing = Hash()
    nothing.place = Place(str(source / "config"))
    top = read_hash(source / "config") if os.path.lexists(source / "config") else nothing
    for key, value in top.without("options", "service_types", "plugins").items():
        fail(value.place, f"{shown(key)} is not options, service_types or plugins")
    options = top.hash("options")
    places = (source / options.text("state_dir", "/var/lib/gdnsd") / "admin_state", source / "admin_state")
    admin_state = admin_state or next(filter(os.path.isfile, places), None)
    services = Services(top.hash("service_types"), read_hash(admin_state) if admin_state else nothing, notes)
    resources = Resources(top.hash("plugins"), services, source, notes)
    steering = Steering(resources, notes)
    zones = Zones(source / "zones", ttl_rules(options), steering.convert, notes)
    if not zones.copies:
        fail(Place(str(source / "zones")), "holds no zone")
    steering.leave_out(zones.is_delegated)
    fleet = Fleet(list(steering.services.values()), services, zones.cname_targets, notes)
    resources.note_unused()
    services.note_the_rest()
    if fleet.division.looked_up:
        problem = f"{fleet.division.looked_up:,} networks are listed as the database has them today"
        cause = "for cities, or where maps overlap or a country lies in two continents"
        notes.add(
            top.hash("plugins").hash("geoip").place, f"{problem}, {cause}; its updates will not move those"
        )
    in_use = {name for cache in fleet.caches.values() for name in cache.get("checks", ())}
    checks = {name: check for name, check in services.checks.items() if name in in_use}
    sections = {
        "dns": dns_settings(options, notes),
        "zones": {
            name: {"file": f"zones/{zones.file_names[name]}"} | ({"copies": copies} if copies else {})
            for name, copies in sorted(zones.copies.items())
        },
        "domains": fleet.domains,
        "sites": fleet.sites,
        "caches": fleet.caches,
        "health": checks and {"checks": checks},
        "geoip": None,
        "networks_file": fleet.networks and NETWORKS_NAME,
        "groups": fleet.groups if any(fleet.groups.values()) else None,
    }
    sources = {f"health.checks.{name}": place for name, place in services.places.items()}
    sources |= {f"domains.{name}": steering.places[name] for name in fleet.domains}
    for name, cache in fleet.caches.items():
        sources[f"caches.{name}"] = steering.places[next(iter(cache.get("domains", fleet.domains)))]
    return _Converted(sections, zones, fleet, sources | {"": options.place})


def _write(staged: Path, source: Path, sections: dict[str, Any], zones: Zones, fleet: Fleet) -> None:
    for name, file in zones.files.items():
        (staged / "zones" / name).parent.mkdir(parents=True, exist_ok=True)
        (staged / "zones" / name).write_text("\n".join([*file.lines, ""]), "utf-8", "surrogateescape")
    if database := fleet.division.database:
        # One that lies elsewhere is most likely kept up to date there.
        location = str(database.resolve())
        if database.resolve().is_relative_to(source.resolve()):
            (staged / "geoip").mkdir()
            shutil.copyfile(database, staged / (location := f"geoip/{database.name}"))
        sections["geoip"] = {"location_file": location}
    if rows := fleet.networks:
        with (staged / NETWORKS_NAME).open("w", newline="") as table:
            csv.writer(table, lineterminator="\n").writerows([("network", "group"), *rows])
    (staged / CONFIG_NAME).write_text(as_yaml(sections, _COMMENTS))


def _traced(messages: Sequence[str], staged: Path, zones: Zones, config_name: str) -> Iterator[str]:
    """With gdnsd's own files and lines in place of those of the rewritten zones."""

    def original(match: re.Match[str]) -> str:
        places = zones.files[match[1]].places if match[1] in zones.files else []
        if not places:
            return match[0]
        return str(places[min(int(match[2]), len(places)) - 1]) if match[2] else places[0].source

    for message in messages:
        message = re.sub(rf"{re.escape(str(staged))}/zones/([^:\s)]+)(?::(\d+))?", original, message)
        yield message.replace(str(staged / CONFIG_NAME), config_name).replace(f"{staged}/", "")


def _at_source(mistake: str, sources: Mapping[str, Place]) -> str:
    """The new config is not kept, so its own lines would be of no use."""
    if not (found := re.match(rf"{CONFIG_NAME}(:\d+)?: ", mistake)):
        return mistake
    text = mistake[found.end() :]
    return sources[max(filter(text.startswith, sources), key=len)].says(f"in the new config, {text}")


def _put_in_place(staged: Path, output: Path, force: bool) -> None:
    """Only files of the same names are replaced. The config comes last."""
    names = [path.relative_to(staged) for path in sorted(staged.rglob("*")) if path.is_file()]
    names.sort(key=lambda name: str(name) == CONFIG_NAME)
    if not force and (taken := [name for name in names if os.path.lexists(output / name)]):
        raise SteeringError(
            f"{output / taken[-1]} already exists; name another folder, or overwrite with --force"
        )
    for name in names:
        if any((output / folder).is_symlink() for folder in name.parents[:-1]):
            raise SteeringError(
                f"{output / name.parts[0]} is a link, and may lead to gdnsd's own files; remove it"
            )
    for name in names:
        (output / name).parent.mkdir(parents=True, exist_ok=True)
        (staged / name).replace(output / name)
