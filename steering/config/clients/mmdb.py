"""Turns a MaxMind database into ranges.

The library's own iterator decodes a record for each of millions of networks, though most of them
share one. So the search tree is walked here, and the library is asked once for each distinct record.

The file itself is never mapped into memory, as the library would by default: if it were cut short meanwhile,
as `cp` does to its target, the next read would end the process with SIGBUS.
"""

import os
import shutil
import stat
import struct
import sys
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import maxminddb

from steering.config.clients.archives import ArchiveError, is_packed, unpack
from steering.config.clients.ranges import UNMATCHED, compact_list, uniform
from steering.config.errors import ConfigError, Place
from steering.config.prefixes import address_at
from steering.model.clients import Ranges
from steering.model.fleet import Address
from steering.processes.memory_file import memory_file

_HIGH_HALF = bytes(byte >> 4 for byte in range(256))
_LOW_HALF = bytes(byte & 0xF for byte in range(256))
# By record size, which byte of a node goes to each byte of two 32-bit records ("MaxMind DB File Format
# Specification", Node Layout). With 28 bits, byte 3 holds the top of both.
_LAYOUTS = {24: (None, 0, 1, 2, None, 3, 4, 5), 28: (3, 0, 1, 2, 3, 4, 5, 6), 32: tuple(range(8))}


@contextmanager
def open_database(path: Path) -> Iterator[maxminddb.Reader]:
    """For a few lookups: it reads only what they need, but slowly. An archive is unpacked whole."""
    with _explained(path), path.open("rb") as file, ExitStack() as stack:
        if is_packed(file):
            path = Path(f"/dev/fd/{stack.enter_context(_private_copy(path)).fileno()}")
        yield stack.enter_context(maxminddb.open_database(path, maxminddb.MODE_FILE))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(Place(str(path)).says(f"cannot be read: {error.strerror or error}")) from None
    except ArchiveError as error:
        raise ConfigError(Place(str(path)).says(str(error))) from None
    except (maxminddb.InvalidDatabaseError, ValueError, TypeError, IndexError, struct.error):
        raise ConfigError(Place(str(path)).says("is not a MaxMind database (.mmdb), or is damaged")) from None


@contextmanager
def _private_copy(path: Path) -> Iterator[IO[bytes]]:
    """A copy that is safe to map. It is refused if the file changes meanwhile: it may mix two versions."""
    with path.open("rb") as file, memory_file("steering-geoip") as copy:
        before = os.fstat(file.fileno())
        if not stat.S_ISREG(before.st_mode):  # A device may have no end.
            raise maxminddb.InvalidDatabaseError
        if is_packed(file):
            unpack(file, copy)
        else:
            shutil.copyfileobj(file, copy)
        copy.flush()
        yield copy
        after = os.fstat(file.fileno())
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise ConfigError(Place(str(path)).says("changed while it was read; try again once it is complete"))


def look_up(reader: maxminddb.Reader, address: Address) -> object:
    return reader.get(address) if address.version <= reader.metadata().ip_version else None


def flatten_database(path: Path, group_of: Callable[[object], int]) -> dict[int, Ranges]:
    """A layer for each address width (32 and 128 bits). `group_of` turns a record into a group number."""
    with (
        _explained(path),
        _private_copy(path) as copy,
        maxminddb.open_database(f"/dev/fd/{copy.fileno()}") as reader,
    ):
        metadata = reader.metadata()
        tree = _Tree(_read_records(copy, metadata.node_count, metadata.record_size), reader, group_of)
        if metadata.ip_version == 4:
            return {32: tree.walk(32, 0), 128: uniform(128, UNMATCHED)}
        ipv4 = tree.ipv4_root()
        return {32: tree.walk(32, ipv4), 128: tree.walk(128, 0, skipping=ipv4)}


def _read_records(file: IO[bytes], nodes: int, record_size: int) -> memoryview:
    """The tree as machine words: node n's children are at 2n and 2n + 1."""
    if record_size not in _LAYOUTS:
        raise maxminddb.InvalidDatabaseError
    stride = record_size // 4
    file.seek(0)
    packed = file.read(nodes * stride)
    words = bytearray(nodes * 8)
    for target, source in enumerate(_LAYOUTS[record_size]):
        if source is not None:
            column = packed[source::stride]
            if record_size == 28 and source == 3:
                column = column.translate(_LOW_HALF if target else _HIGH_HALF)
            words[target ^ 3 if sys.byteorder == "little" else target :: 8] = column
    return memoryview(words).cast("I")


class _Tree:
    def __init__(
        self, records: memoryview, reader: maxminddb.Reader, group_of: Callable[[object], int]
    ) -> None:
        self._records, self._reader, self._group_of = records, reader, group_of
        self._nodes = len(records) // 2
        # A value below the node count is a node, the count itself is "no data", and above it is a record.
        self._groups = {self._nodes: UNMATCHED}

    def ipv4_root(self) -> int:
        node = 0
        for _ in range(96):
            if node < self._nodes:
                node = self._records[2 * node]
        return node

    def walk(self, bits: int, root: int, skipping: int = -1) -> Ranges:
        """The ranges of the tree under `root`, in address order.

        `skipping` is a node to leave unmatched: the IPv4 tree, which appears at several places in IPv6.
        """
        records, nodes, known = self._records, self._nodes, self._groups
        starts, groups = compact_list(bits), array("i")
        start, last = 0, None
        pending = [(root, 1 << bits)]
        # The bound stops a damaged tree. It is generous, since a subtree may be shared and so walked again.
        for _ in range(16 * nodes + 1):
            node, size = pending.pop()
            while node < nodes and node != skipping:
                size >>= 1
                if not size:
                    raise maxminddb.InvalidDatabaseError
                pending.append((records[2 * node + 1], size))
                node = records[2 * node]
            group = UNMATCHED if node < nodes else known.get(node)
            if group is None:
                group = known[node] = self._group_of(self._reader.get(address_at(bits, start)))
            if group != last:
                starts.append(start)
                groups.append(last := group)
            if not pending:
                return Ranges(bits, starts, groups)
            start += size
        raise maxminddb.InvalidDatabaseError
