"""Collects imported networks, and writes them as a networks table."""

from collections.abc import Iterator
from typing import TextIO

import yaml

from steering.config.errors import ConfigError, Findings, Place
from steering.config.prefixes import network_text, parse_network
from steering.config.tables.rows import format_row
from steering.model.places import Location
from steering.model.topology import DEFAULT_GROUP


class ImportedNetworks:
    """Imported files are often somebody else's, so a bad entry is left out with a warning, and not fatal."""

    def __init__(self, only_group: str | None = None) -> None:
        """`only_group` takes every network, wherever its file puts it."""
        self.only_group = only_group
        self.findings = Findings()
        self.groups: dict[str, Location | None] = {}
        self.left_out = 0
        self.entries = 0
        """The well-formed entries that were read, repeats included."""
        self._owners: dict[tuple[int, int, int], str] = {}

    def __len__(self) -> int:
        return len(self._owners)

    def add(self, text: str, group: str, place: Place) -> None:
        try:
            network = parse_network(text, strict=False)
        except ValueError as error:
            self.leave_out(place, str(error) if text else "it has no network")
            return
        self.entries += 1
        group = self.only_group or group
        if owner := self._owners.get(network):  # RFC 8805 section 2.1.3: even a plain repeat is an error.
            canonical = network_text(*network)
            named = text if text == canonical else f"{text}, that is {canonical},"
            clash = "" if owner == group else f", so it cannot be in {group}"
            self.leave_out(place, f"{named} is already in {owner}{clash}")
            return
        self._owners[network] = group
        self.groups.setdefault(group)
        if parse_network(text.partition("/")[0])[1] != network[1]:
            self.findings.warn(place, f"{text} has host bits set; imported as {network_text(*network)}")

    def leave_out(self, place: Place, reason: str, count: int = 1) -> None:
        self.left_out += count
        self.findings.warn(place, f"left out: {reason}")

    def needs_group(self, name: str) -> ConfigError:
        return ConfigError(
            Place(name).says("lists networks, but no places; name their group with --group NAME")
        )

    def rows(self) -> Iterator[tuple[str, str]]:
        """In address order, so that two imports can be compared with diff."""
        return ((network_text(*network), self._owners[network]) for network in sorted(self._owners))

    def write_table(self, file: TextIO) -> None:
        file.write(format_row(("network", "group")))
        file.writelines(map(format_row, self.rows()))

    def write_groups(self, file: TextIO) -> None:
        """A `groups` section for the config, with each location that is known."""
        groups = {
            name: {"location": list(location)} if location else {}
            for name, location in sorted(self.groups.items())
            if name != DEFAULT_GROUP
        }
        yaml.safe_dump({"groups": groups}, file, default_flow_style=None, allow_unicode=True)
