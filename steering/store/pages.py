"""Cuts long data into pages, each named by a hash of its content, so that only changed pages are sent."""

import hashlib
import json
import struct
import sys
import zlib
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

PAGE_SIZE = 2**17

Cell = TypeVar("Cell", int, float)
Fetch = Callable[[Sequence[str]], Sequence[bytes]]

_LABEL = struct.Struct("<32sI")
"""Before a page in a file: its name and its length."""


class Pages:
    """The pages of one value. Each `put_` method returns page names, from which its `get_` twin reads."""

    def __init__(self, at_hand: Mapping[str, bytes] | None = None, fetch: Fetch | None = None) -> None:
        """Pages that are `at_hand` are neither compressed nor fetched again."""
        self._at_hand, self._fetch = at_hand or {}, fetch
        self.used: dict[str, bytes] = {}
        """The pages that were put or got so far, compressed, by name."""

    def fetch(self, *lists: Sequence[str]) -> None:
        """Get those of these pages that are not at hand, in one round trip. Call it before reading them."""
        lacking = list({name for names in lists for name in names} - self._at_hand.keys() - self.used.keys())
        if lacking and self._fetch:
            self._at_hand = {**self._at_hand, **dict(zip(lacking, self._fetch(lacking), strict=True))}

    def put_json(self, value: Any) -> list[str]:
        return self.put_bytes(json.dumps(value, separators=(",", ":")).encode())

    def get_json(self, names: Sequence[str]) -> Any:
        return json.loads(self.get_bytes(names))

    def get_bytes(self, names: Sequence[str]) -> bytes:
        return b"".join(self._get(names))

    def put_array(self, cells: "array[Cell]") -> list[str]:
        if sys.byteorder == "big":
            (cells := cells[:]).byteswap()
        return self.put_bytes(memoryview(cells).cast("B"))

    def get_array(self, names: Sequence[str], cells: "array[Cell]", length: int) -> "array[Cell]":
        """Fills `cells`, which is empty and of the right type."""
        for page in self._get(names):
            cells.frombytes(page)
        if len(cells) != length:
            raise ValueError("an array has the wrong length")
        if sys.byteorder == "big":
            cells.byteswap()
        return cells

    def after(self, head: bytes) -> bytes:
        """`head` followed by all used pages: a self-contained value, as a file has it."""
        labelled = ((_LABEL.pack(name.encode(), len(page)), page) for name, page in self.used.items())
        return b"".join([head, *(part for parts in labelled for part in parts)])

    def take_in(self, appendix: bytes) -> None:
        """Load the pages that `after` appended, so that they can be read."""
        found, at = dict(self._at_hand), 0
        while at < len(appendix):
            name, size = _LABEL.unpack_from(appendix, at)
            at += _LABEL.size + size
            found[name.decode()] = appendix[at - size : at]
        self._at_hand = found

    def put_bytes(self, data: bytes | memoryview) -> list[str]:
        names = []
        for start in range(0, len(data), PAGE_SIZE):
            page = bytes(data[start : start + PAGE_SIZE])
            names.append(name := hashlib.sha256(page).hexdigest()[:32])
            self.used[name] = self._at_hand.get(name) or zlib.compress(page, _level(page))
        return names

    def _get(self, names: Sequence[str]) -> Iterator[bytes]:
        for name in names:
            self.used[name] = self._at_hand.get(name) or self.used.get(name, b"")
            yield zlib.decompress(self.used[name])


def is_whole(page: bytes) -> bool:
    try:
        return bool(zlib.decompress(page))
    except zlib.error:
        return False


def _level(page: bytes) -> int:
    """The zlib level: 1 for text and sparse arrays. Dense floating-point numbers would hardly shrink."""
    return 1 if page.isascii() or page.count(0) > len(page) // 4 else 0
