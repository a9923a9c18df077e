"""How any value is stored: a line with the format version, compressed JSON, and any pages that this names.

The compression's checksum tells a damaged value from a whole one.
"""

import json
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from steering.store.errors import FormatError, NewerFormat
from steering.store.pages import Pages

FORMAT = 3

T = TypeVar("T")


def check_format(found: int, where: str) -> None:
    if found > FORMAT:
        raise NewerFormat(f"{where} has format {found}, and this release reads up to {FORMAT}: upgrade it")


@dataclass(frozen=True)
class Codec(Generic[T]):
    """Encodes and decodes one kind of value.

    `writers` and `readers` are keyed by the format version in which each form of that value first appeared.
    """

    writers: Mapping[int, Callable[[T, Pages], Any]]
    """Old writers are kept for rolling upgrades, in which an older leader must read what others write."""
    readers: Mapping[int, Callable[[Any, Pages], T]]

    @staticmethod
    def plain(to_json: Callable[[T], Any], from_json: Callable[[Any], T]) -> "Codec[T]":
        """One that has no pages, and has not changed since format 1."""
        return Codec({1: lambda value, _: to_json(value)}, {1: lambda data, _: from_json(data)})

    def write(self, value: T, pages: Pages, at_most: int = FORMAT) -> tuple[int, Any]:
        """The newest format that is allowed, and the value in it, ready for JSON."""
        version = max(version for version in self.writers if version <= at_most)
        return version, self.writers[version](value, pages)

    def head(self, value: T, pages: Pages, at_most: int = FORMAT) -> bytes:
        """The format line and the compressed JSON. The value's long parts go into `pages`."""
        version, data = self.write(value, pages, at_most)
        text = json.dumps(data, separators=(",", ":"), allow_nan=False)
        return b"steering %d\n" % version + zlib.compress(text.encode(), 1)

    def encode(self, value: T, at_most: int = FORMAT, at_hand: Mapping[str, bytes] | None = None) -> bytes:
        pages = Pages(at_hand)
        return pages.after(self.head(value, pages, at_most))

    def decode(self, data: bytes, where: str, pages: Pages | None = None) -> T:
        header, _, body = data.partition(b"\n")
        pages, stream = pages or Pages(), zlib.decompressobj()
        try:
            check_format(version := int(header.removeprefix(b"steering ")), where)
            text = stream.decompress(body)
            if not stream.eof:
                raise ValueError("cut short")
            pages.take_in(stream.unused_data)
            return self.readers[version](json.loads(text), pages)
        except (ValueError, TypeError, LookupError, AttributeError, zlib.error, struct.error) as error:
            raise FormatError(f"{where} is damaged") from error
