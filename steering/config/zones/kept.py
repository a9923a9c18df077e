"""What a config keeps of each zone's file, so that the next reload need not read it again."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from steering.config.errors import Findings
from steering.model.dns_names import Name
from steering.model.zone_table import Key, ZoneTable


class ZoneFile(NamedTuple):
    path: str
    """With all links followed."""
    stamps: Mapping[Path, tuple[int, ...]]
    """The size and times of the file and of those that it includes, from just before they were read."""
    table: ZoneTable
    records: int
    warnings: Findings
    is_portable: bool
    longest: int
    """Both as in `Pile`."""
    checksum: int
    """Of the whole table."""
    outline: ZoneTable | None = None
    outlined_for: frozenset[Key] | None = None
    """The keys that the outline was made to have."""
    is_whole: bool = True

    @property
    def summary(self) -> str:
        return f"{self.records:,} records, checksum {self.checksum:08x}"

    def outlined(self) -> "ZoneFile":
        if self.outline is None or self.outline is self.table:
            return self
        return self._replace(table=self.outline, is_whole=False)


ZoneFiles = Mapping[Name, ZoneFile]
"""By the zone's apex."""
