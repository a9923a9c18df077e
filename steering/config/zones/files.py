"""Reads each zone's file at most once: not again for a link to it, and not again after a reload."""

import os
import time
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from steering.config.errors import Findings
from steering.config.zones.kept import ZoneFile, ZoneFiles
from steering.config.zones.records import ZoneBuilder
from steering.config.zones.zonefile import MAX_RECORDS, TooManyRecords, read_records, read_zone_file
from steering.model.dns_names import MAX_NAME_SIZE, Name
from steering.model.zone_table import (
    HAS_CNAME,
    HAS_DNAME,
    HAS_NS,
    IS_WILDCARD,
    NO_RECORDS,
    Key,
    ZoneTable,
    parent_key,
    past,
)

_WILDCARD_KEY = b"*\0"


def _stamp(path: Path) -> tuple[int, ...]:
    """What changes whenever the file does. Empty if that cannot be relied on.

    A file's times go by a coarse clock, so one that has only just changed may change again within that tick.
    """
    with suppress(OSError):
        status = path.stat()
        tick_ns = 20_000_000 if status.st_ctime_ns % 10**9 else 2 * 10**9
        if abs(time.time_ns() - status.st_ctime_ns) > tick_ns:
            return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return ()


class FileReader:
    """For one load of the config."""

    def __init__(self, findings: Findings, before: ZoneFiles) -> None:
        self.read: dict[Name, ZoneFile] = {}
        self._findings, self._before = findings, before
        self._portable: dict[str, ZoneFile] = {}
        self._broken: set[str] = set()
        self._records: dict[int, int] = {}
        """The number of records in each table, by the table's id."""

    def table(self, apex: Name, path: Path) -> ZoneTable | None:
        """None if the file has a mistake."""
        real = os.path.realpath(path)
        file = self._before.get(apex)
        if not (file and file.path == real and all(s and s == _stamp(p) for p, s in file.stamps.items())):
            file = self._portable.get(real)
        if file is None or file.longest + len(apex) > MAX_NAME_SIZE:
            file = None if real in self._broken else self._read(apex, path, real)
        if file is None:
            self._broken.add(real)
            return None
        self._findings.include(file.warnings)
        if file.is_portable:
            self._portable[real] = file
        self.read[apex], self._records[id(file.table)] = file, file.records
        if sum(self._records.values()) > MAX_RECORDS:  # Only by reading it can the line be named.
            del self._records[id(file.table)]
            self._read(apex, path, real)
        return file.table

    def outline(self, wanted: Mapping[Name, Collection[Key]], paths: Mapping[Name, Path]) -> None:
        """Give each file an outline that has these keys, and all that a wildcard among them could match."""
        by_table: dict[int, list[Name]] = {}
        for apex, file in self.read.items():
            by_table.setdefault(id(file.table), []).append(apex)
        for apexes in by_table.values():
            file, keys = self.read[apexes[0]], frozenset().union(*(wanted.get(a, ()) for a in apexes))
            if file.outlined_for is None or not keys <= file.outlined_for:
                if not file.is_whole:  # A controller kept only the outline, which lacks some of them.
                    self._records.pop(id(file.table), None)
                    file = self._read(apexes[0], paths[apexes[0]], file.path) or file
                file = file._replace(outline=_outline(file.table, keys), outlined_for=keys)
            self.read |= dict.fromkeys(apexes, file)

    def _read(self, apex: Name, path: Path, real: str) -> ZoneFile | None:
        stamps: dict[Path, tuple[int, ...]] = {}

        def read_file(own: Path) -> bytes:
            stamps.setdefault(own, _stamp(own))
            return read_zone_file(own)

        own, table = Findings(), NO_RECORDS
        builder, left = ZoneBuilder(apex, own), MAX_RECORDS - sum(self._records.values())
        with own.absorbing(TooManyRecords):
            read_records(read_file(path), path, builder, own, left, read_file)
            table = builder.table()
        if own.count:
            self._findings.include(own)
            return None
        pile, checksum = builder.pile, zlib.crc32(table.data)
        is_portable = pile.is_portable and not own.warnings
        return ZoneFile(real, stamps, table, pile.count, own, is_portable, pile.longest, checksum)


def _outline(table: ZoneTable, keys: Collection[Key]) -> ZoneTable:
    """The names that lead elsewhere, these keys, and their ancestors.

    That a name merely exists counts only near a wildcard, which does not answer for it (RFC 4592).
    """
    most = len(table) // 4  # Beyond this, an outline would save too little to be worth its time.
    kept = set(islice(table.marked(HAS_CNAME | HAS_DNAME | HAS_NS | IS_WILDCARD), most + 1))
    if len(kept) + len(keys) > most:
        return table
    keys = {*keys, *map(table.key, kept)}
    for key in list(keys):
        if (top := parent_key(key)) + _WILDCARD_KEY == key:
            kept.update(islice(range(table.seek(top), table.seek(past(top))), most + 1))
        while key and (key := parent_key(key)) not in keys:
            keys.add(key)
    if len(kept) > most:
        return table
    kept.update(number for number in map(table.number, keys) if number is not None)
    return table.only(sorted(kept))
