"""The one place where bytes become text: every file is read as people, editors and spreadsheets save it."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from pathlib import Path

from steering.config.errors import ConfigError, Place

MAX_LINE = 1 << 20
MAX_WHOLE_FILE = 1 << 26
"""Characters in a file that is read whole. Tables are streamed, and may be of any length."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


def read_lines(
    path: Path, max_line: int = MAX_LINE, any_bytes: bool = False, zero_bytes: bool = False
) -> Generator[str, None, None]:
    """Stream a file's lines, each ending in a plain newline, from UTF-8, -16 or -32, gzipped or not.

    With `any_bytes`, a byte that is not UTF-8 is no mistake. It comes as Python's `surrogateescape` has it.
    With `zero_bytes`, nor is a zero byte, which otherwise shows that the file is not text.
    """
    number = 0
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            encoding = _encoding(stream.peek(4)[:4], path)
            with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
                while line := text.readline(max_line + 1):
                    number += 1
                    if len(line) > max_line or "\0" in line or not line.isascii():
                        place = Place(str(path), number)
                        if not zero_bytes:
                            refuse_zero_bytes(line, place)
                        if len(line) > max_line:
                            raise ConfigError(place.says(f"the line is longer than {max_line:,} characters"))
                        if not any_bytes:
                            require_unicode(line, place)
                        line = line.lstrip("\ufeff")
                    # DOS programs end a file with Ctrl-Z.
                    yield line if line.endswith("\n") else line.rstrip("\x1a") + "\n"
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError):
        raise ConfigError(Place(str(path)).says("is damaged or cut short")) from None
    except OSError as error:
        raise ConfigError(Place(str(path)).says(f"cannot be read: {error.strerror}")) from None


def read_text(path: Path, any_bytes: bool = False, most: int = MAX_WHOLE_FILE) -> str:
    with closing(read_lines(path, most, any_bytes)) as lines:
        return joined(lines, path, most)


def read_utf8(path: Path, most: int) -> bytes:
    """As `read_text` with `any_bytes`, but in UTF-8, and at the speed of the disk if the file is plain."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= most:
            data = path.read_bytes()
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n")
            is_marked = data.startswith((*_MARKS, *_NOT_TEXT, b"\x1f\x8b")) or codecs.BOM_UTF8 in data
            if not (is_marked or b"\0" in data or b"\r" in data or data.endswith(b"\x1a")):
                return data if data.endswith(b"\n") else data + b"\n"
    return read_text(path, True, most).encode(errors="surrogateescape")


def joined(lines: Iterable[str], path: Path, most: int = MAX_WHOLE_FILE) -> str:
    text = io.StringIO()
    for line in lines:
        text.write(line)
        if text.tell() > most:
            raise ConfigError(Place(str(path)).says(f"is larger than {most >> 20} MiB"))
    return text.getvalue()


def normalized(text: str) -> str:
    """One spelling for names that look the same: accents composed, and no invisible characters."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")


def _encoding(head: bytes, path: Path) -> str:
    if head in _NOT_TEXT:
        raise ConfigError(Place(str(path)).says("is a workbook or an archive; save it as text (CSV UTF-8)"))
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in head)
    unmarked: dict[tuple[bool, ...], str] = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}
    return unmarked.get(zeros, "utf-8")


def refuse_zero_bytes(line: str, place: Place) -> None:
    if "\0" in line:
        raise ConfigError(place.says("holds a zero byte, so it is not a text file"))


def require_unicode(line: str, place: Place) -> None:
    if undecoded := UNDECODED.search(line):
        byte = ord(undecoded[0]) & 0xFF
        raise ConfigError(
            place.says(f"byte 0x{byte:02X} is not UTF-8, and code pages differ on it; save the file as UTF-8")
        )
