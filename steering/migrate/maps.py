"""The maps of the geoip plugin: which datacenters a client is sent to, in what order."""

import os
from pathlib import Path
from typing import NamedTuple

from steering.config.clients.geoip import by_distance
from steering.config.errors import shown, unknown
from steering.config.prefixes import parse_network
from steering.migrate.vscf import Array, Hash, Notes, Text, Value, as_number, as_texts, fail, read_hash
from steering.model.places import Location

Datacenters = tuple[str, ...]
Network = tuple[int, int, int]
"""As `parse_network` gives it."""

AUTO: Datacenters = ("",)
"""In place of a list: the datacenters by their distance from the client."""


class Where(NamedTuple):
    """What a GeoIP database says of a client."""

    path: tuple[str, ...] = ()
    """Its continent, country, subdivisions and city, as far as they are known, in capitals."""
    location: Location | None = None


class Region(NamedTuple):
    key: Text
    default: Datacenters
    parts: dict[str, "Region"]


class Map:
    def __init__(self, name: Text, settings: Hash, folder: Path, notes: Notes) -> None:
        """`folder` is where its files are."""
        self.name, self._notes = name, notes
        self.datacenters = tuple(as_texts(settings.required("datacenters"), "datacenters"))
        if not self.datacenters:
            fail(settings.place, "needs at least one datacenter")
        self.locations = {
            self._known(key): _location(value) for key, value in settings.hash("auto_dc_coords").items()
        }
        self.limit = settings.whole("auto_dc_limit", 3) or len(self.locations)
        self.database = _file(settings.text("geoip2_db"), folder) if "geoip2_db" in settings else None
        if not self.database and (settings.hash("map") or self.locations):
            fail(settings.place, "has map or auto_dc_coords, so it needs geoip2_db")
        self.world = self._region(name, settings.hash("map"), AUTO if self.locations else self.datacenters)
        self.default = self.datacenters if self.world.default == AUTO else self.world.default
        """For clients of whom nothing is known."""
        nets = (
            read_hash(_file(settings.text("nets"), folder))
            if isinstance(settings.get("nets"), Text)
            else settings.hash("nets")
        )
        if isinstance(file := settings.get("nets"), Text):
            advice = "whatever updates it must now write the networks of the config, and send SIGHUP"
            notes.add(file.place, f"{shown(file)} is copied as it is today; {advice}")
        self.nets = {
            _network(key, value): self._list(value, may_be_auto=False) for key, value in nets.items()
        }
        if settings.flag("ignore_ecs"):
            notes.add(
                settings["ignore_ecs"].place, "ignore_ecs is not carried over: a client subnet always counts"
            )
        known = "datacenters", "auto_dc_coords", "auto_dc_limit", "geoip2_db", "map", "nets", "ignore_ecs"
        for key, value in settings.without(*known).items():
            notes.add(value.place, f"{shown(key)} is no key of a map in gdnsd 3, and is left out")

    def written_for(self, path: tuple[str, ...]) -> Datacenters:
        """It may be `AUTO`. Below the country, levels that the map does not name are passed over."""
        region = self.world
        for level, code in enumerate(path):
            if code in region.parts:
                region = region.parts[code]
            elif level < 2:
                break
        return region.default

    def choose(self, where: Where) -> Datacenters:
        if (written := self.written_for(where.path)) != AUTO:
            return written
        return (
            tuple(by_distance(self.locations, where.location)[: self.limit])
            if where.location
            else self.default
        )

    def _region(self, key: Text, written: Value, outer: Datacenters) -> Region:
        if not isinstance(written, Hash):
            return Region(key, self._list(written), {})
        default = self._list(written["default"]) if "default" in written else outer
        parts = written.without("default")
        return Region(
            key,
            default,
            {code.upper(): self._region(parts.key(code), parts[code], default) for code in parts},
        )

    def _list(self, written: Value, may_be_auto: bool = True) -> Datacenters:
        names = as_texts(written, "a list of datacenters")
        if names == ["auto"] and self.locations and may_be_auto:
            return AUTO
        if not names:
            self._notes.add(
                written.place, "gdnsd gives these clients no address; steering gives them the default's"
            )
        return tuple(dict.fromkeys(map(self._known, names)))

    def _known(self, name: str) -> str:
        if name not in self.datacenters and isinstance(name, Text):
            fail(name.place, unknown("datacenter", name, self.datacenters))
        return str(name)


def _file(name: Text, folder: Path) -> Path:
    if "\0" in name or not os.path.isfile(folder / name):  # noqa: PTH113  # Path's raises for some errors.
        fail(name.place, f"there is no file {folder / name}")
    return folder / name


def _location(written: Value) -> Location:
    numbers = [as_number(item, "a coordinate") for item in written] if isinstance(written, Array) else []
    if len(numbers) != 2 or abs(numbers[0]) > 90 or abs(numbers[1]) > 180:
        fail(written.place, "coordinates must be [latitude, longitude] in degrees")
    return Location(*numbers)


def _network(key: str, value: Value) -> Network:
    try:
        bits, start, length = parse_network(key, strict=False)
    except ValueError as error:
        fail(value.place, str(error))
    # gdnsd holds IPv4 networks as ::192.0.2.0/120, and takes them in that form too.
    return (
        (32, start, length - 96)
        if bits == 128 and length >= 96 and start < 1 << 32
        else (bits, start, length)
    )
