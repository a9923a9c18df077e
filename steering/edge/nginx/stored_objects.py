"""Finds and deletes the files in which nginx has stored a URL.

A file's name is a hash, and that of a `Vary` variant cannot be worked out from the URL. But each file holds
its key. So an index of them is kept in SQLite, and brought up to date from the folders that have changed.
"""

import logging
import os
import re
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from steering.model.purges import MAX_URL_BYTES, canonical

log = logging.getLogger(__name__)

SETTLED_NS = 2 * 10**9
"""A folder that has changed this lately might change again, and keep its time."""
UNLINKERS = 16
"""Threads that delete files, which is mostly a wait for the file system."""

_IN_SPAN = "FROM files WHERE url >= ? AND url < ?"
_KEY = re.compile(rb"\nKEY: (?:copy |unlocked )?(?:https? \S* )?(.*)\n")
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS folders (path TEXT PRIMARY KEY, changed_ns INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS files (folder TEXT, name TEXT, url BLOB, PRIMARY KEY (folder, name)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_url ON files (url);
"""


class StoredObjects:
    """For one thread at a time. Its methods raise an OSError if the cache cannot be read or changed."""

    def __init__(self, folder: Path) -> None:
        self._cache, self._file = str(folder / "cache"), folder / "objects.sqlite"
        self._index: sqlite3.Connection | None = None

    def refresh(self) -> None:
        self._with_index(self._refresh)

    def delete(self, urls: Sequence[bytes], prefixes: Sequence[bytes]) -> None:
        """They are `canonical`. A file that is still being written goes too, and so never gets its name."""
        spans = [*((url, url + b"\0") for url in urls), *((start, start + b"\xff") for start in prefixes)]

        def delete(index: sqlite3.Connection) -> None:
            self._refresh(index)
            found = defaultdict(list)
            for span in spans:
                for folder, name in index.execute(f"SELECT folder, name {_IN_SPAN}", span):
                    found[folder].append(name)
                index.execute(f"DELETE {_IN_SPAN}", span)
            self._unlink_all(found.items())
            index.executemany("UPDATE folders SET changed_ns = 0 WHERE path = ?", zip(found))

        self._with_index(delete)

    def delete_all(self) -> None:
        self._unlink_all((own, os.listdir(f"{self._cache}/{own}")) for own, _ in self._folders())  # noqa: PTH208

    def _unlink_all(self, names_by_folder: Iterable[tuple[str, list[str]]]) -> None:
        with ThreadPoolExecutor(UNLINKERS) as pool:
            list(pool.map(lambda pair: self._unlink(*pair), names_by_folder))

    def _unlink(self, folder: str, names: list[str]) -> None:
        """nginx writes NAME.NUMBER, and may have renamed it to NAME since it was seen."""
        for own in dict.fromkeys((*names, *(name.partition(".")[0] for name in names))):
            with suppress(FileNotFoundError):
                os.unlink(f"{self._cache}/{folder}/{own}")  # noqa: PTH108

    def _with_index(self, work: Callable[[sqlite3.Connection], None]) -> None:
        """An index that is damaged, or has no room on the disk, is made anew in memory."""
        try:
            self._index = self._index or _opened(self._file)
            with self._index:
                work(self._index)
        except sqlite3.Error as error:
            log.warning("%s: %s; keeping the index of objects in memory", self._file, error)
            for ending in ("", "-wal", "-shm"):
                Path(f"{self._file}{ending}").unlink(missing_ok=True)
            self._index = _opened(":memory:")
            with self._index:
                work(self._index)

    def _refresh(self, index: sqlite3.Connection) -> None:
        known, settled = dict(index.execute("SELECT * FROM folders")), time.time_ns() - SETTLED_NS
        for folder, changed_ns in self._folders():
            if known.get(folder) == changed_ns:
                continue
            names = set(os.listdir(f"{self._cache}/{folder}"))  # noqa: PTH208
            listed = {name for (name,) in index.execute("SELECT name FROM files WHERE folder = ?", [folder])}
            gone = ((folder, name) for name in listed - names)
            index.executemany("DELETE FROM files WHERE folder = ? AND name = ?", gone)
            new = [(folder, name, _url_in(f"{self._cache}/{folder}/{name}")) for name in names - listed]
            index.executemany("INSERT INTO files VALUES (?, ?, ?)", (row for row in new if row[2]))
            is_settled = changed_ns < settled and all(url for *_, url in new)
            index.execute("REPLACE INTO folders VALUES (?, ?)", (folder, changed_ns * is_settled))

    def _folders(self) -> Iterator[tuple[str, int]]:
        """Those that hold files, each with the time of its last change."""
        for zone in ("kept", "passing"):
            for upper in _subfolders(f"{self._cache}/{zone}"):
                for lower in _subfolders(upper.path):
                    yield f"{zone}/{upper.name}/{lower.name}", lower.stat().st_mtime_ns


def _opened(path: Path | str) -> sqlite3.Connection:
    index = sqlite3.connect(path, check_same_thread=False)
    index.executescript(_SCHEMA)
    return index


def _subfolders(path: str) -> list[os.DirEntry[str]]:
    with suppress(FileNotFoundError), os.scandir(path) as entries:
        return [entry for entry in entries if entry.is_dir()]
    return []


def _url_in(path: str) -> bytes | None:
    """None if the file has gone, or has no key yet."""
    try:
        file = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return _url_in(path[:-11]) if path[-11:-10] == "." else None
    try:
        found = _KEY.search(os.pread(file, 1024, 0)) or _KEY.search(os.pread(file, 2 * MAX_URL_BYTES, 0))
    finally:
        os.close(file)
    return canonical(found[1]) if found else None
