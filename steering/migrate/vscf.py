"""gdnsd's config language, with its includes: see "Low-level syntax" in gdnsd.config(5)."""

import glob
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from steering.config.errors import ConfigError, Place, shown
from steering.config.text import read_text

MAX_DEPTH = 20
MAX_FILES = 10_000

_TOKEN = re.compile(
    r"""(?P<space>(?:\s|[#;].*)+) | (?P<mark>=>?|[][{},]|\$include\{)
      | "(?P<quoted>(?:\\[\s\S]|[^"\\])*)" | (?P<bare>(?!\$)(?:\\[\s\S]|[^][}{;\#,"=\\\s])+)""",
    re.VERBOSE,
)
_ESCAPE = re.compile(rb"\\(\d{3}|\D)|\\", re.DOTALL)


def fail(place: Place, problem: str) -> NoReturn:
    raise ConfigError(place.says(problem))


class Notes:
    """What is not carried over as it was."""

    def __init__(self) -> None:
        self._noted: dict[tuple[Place, str], None] = {}

    def add(self, place: Place, text: str) -> None:
        self._noted[place, text] = None

    def __iter__(self) -> Iterator[tuple[Place, str]]:
        return iter(sorted(self._noted, key=lambda note: note[0]))


class Text(str):
    place: Place


class Array(list["Value"]):
    place: Place


class Hash(dict[str, "Value"]):
    """Its keys are `Text` too. Its methods check the type of a value, and name its line if that is wrong."""

    place: Place

    def key(self, key: str) -> Text:
        return next(own for own in self if isinstance(own, Text) and own == key)

    def without(self, *keys: str) -> "Hash":
        return self.like({key: value for key, value in self.items() if key not in keys})

    def like(self, items: dict[str, "Value"]) -> "Hash":
        other = Hash(items)
        other.place = self.place
        return other

    def inheriting(self, outer: "Hash", *keys: str) -> "Hash":
        return self.like({**{key: outer[key] for key in keys if key in outer}, **self})

    def required(self, key: str) -> "Value":
        return self[key] if key in self else fail(self.place, f"needs the key {key}")

    def hash(self, key: str) -> "Hash":
        return as_hash(self[key], key) if key in self else self.like({})

    def text(self, key: str, default: str = "") -> Text:
        return as_text(self[key], key) if key in self else text_at(self.place, default)

    def texts(self, key: str) -> list[Text]:
        return as_texts(self[key], key) if key in self else []

    def flag(self, key: str, default: bool = False) -> bool:
        if (word := self.text(key, str(default)).lower()) not in ("true", "false"):
            fail(self[key].place, f"{key} must be true or false, got {shown(word)}")
        return word == "true"

    def whole(self, key: str, default: int, least: int = 0, most: int = 2**31 - 1) -> int:
        return as_whole(self[key], key, least, most) if key in self else default

    def share(self, key: str, default: float) -> float:
        if not 0 < (share := as_number(self[key], key) if key in self else default) <= 1:
            fail(self[key].place, f"{key} must be above 0 and at most 1")
        return share


Value = Text | Array | Hash


def text_at(place: Place, text: str) -> Text:
    placed = Text(text)
    placed.place = place
    return placed


def as_hash(value: Value, what: str) -> Hash:
    return value if isinstance(value, Hash) else fail(value.place, f"{shown(what)} must be a hash, in braces")


def as_text(value: Value, what: str) -> Text:
    return value if isinstance(value, Text) else fail(value.place, f"{shown(what)} must be a single value")


def as_texts(value: Value, what: str) -> list[Text]:
    """One value may stand for an array of one."""
    return [
        as_text(item, f"each item of {what}") for item in (value if isinstance(value, Array) else [value])
    ]


def as_whole(value: Value, what: str, least: int, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text := as_text(value, what)) or not least <= int(text) <= most:
        fail(
            value.place, f"{shown(what)} must be a whole number from {least:,} to {most:,}, got {shown(text)}"
        )
    return int(text)


def as_number(value: Value, what: str) -> float:
    try:
        if math.isfinite(number := float(as_text(value, what))):
            return number
    except ValueError:
        pass
    fail(value.place, f"{shown(what)} must be a number, got {shown(str(value))}")


def read_hash(path: Path) -> Hash:
    return as_hash(_File(path, (), [0]).whole(), "the file's top level")


class _File:
    def __init__(self, path: Path, including: tuple[str, ...], files_read: list[int]) -> None:
        self._path, self._including, self._files_read = path, (*including, os.path.realpath(path)), files_read
        self._tokens = self._scan(read_text(path, any_bytes=True))
        self._advance()

    def whole(self) -> Value:
        value = self._value(0) if self._kind == "[" else self._hash("end", Place(str(self._path), 1), 0)
        self._expect("end", "the end of the file")
        return value

    def _scan(self, text: str) -> Iterator[tuple[str, Text]]:
        at, line = 0, 1
        while at < len(text):
            place = Place(str(self._path), line)
            if not (token := _TOKEN.match(text, at)):
                fail(place, "has a quote that is not closed" if text[at] == '"' else f"unexpected {text[at]}")
            if token["mark"]:
                yield token["mark"].replace("=>", "="), text_at(place, token["mark"])
            elif not token["space"]:
                yield "text", text_at(place, _unescaped(token["bare"] or token["quoted"], place))
            at, line = token.end(), line + token[0].count("\n")
        while True:
            yield "end", text_at(Place(str(self._path), max(1, line - 1)), "the end of the file")

    def _advance(self) -> None:
        self._kind, self._token = next(self._tokens)

    def _expect(self, kind: str, what: str) -> Text:
        if self._kind != kind:
            fail(self._token.place, f"expected {what}, got {shown(self._token)}")
        token = self._token
        self._advance()
        return token

    def _skip_comma(self) -> None:
        if self._kind == ",":
            self._advance()

    def _value(self, depth: int) -> Value:
        kind, place = self._kind, self._token.place
        if depth > MAX_DEPTH:
            fail(place, f"is nested more than {MAX_DEPTH} deep")
        if kind == "$include{":
            if len(values := self._included()) != 1:
                fail(
                    place, f"an $include in place of a value must name one file, and this names {len(values)}"
                )
            return values[0]
        if kind not in ("{", "["):
            return self._expect("text", "a value")
        self._advance()
        if kind == "{":
            return self._hash("}", place, depth)
        array = Array()
        array.place = place
        while self._kind not in ("]", "end"):
            array.append(self._value(depth + 1))
            self._skip_comma()
        self._expect("]", f"a ] for the [ on line {place.line}")
        return array

    def _hash(self, closing: str, place: Place, depth: int) -> Hash:
        found = Hash()
        found.place = place
        while self._kind not in (closing, "end"):
            items: list[tuple[str, Value]]
            if self._kind == "$include{":
                items = [
                    item for own in self._included() for item in as_hash(own, "an included file").items()
                ]
            else:
                name = self._expect("text", "a key")
                self._expect("=", f"=> after {shown(name)}")
                items = [(name, self._value(depth + 1))]
            for key, value in items:
                if key in found:
                    fail(value.place, f"{shown(key)} is given twice; the first is at {found.key(key).place}")
                found[key] = value
            self._skip_comma()
        self._expect(closing, f"a }} for the {{ on line {place.line}")
        return found

    def _included(self) -> list[Value]:
        self._advance()
        name = self._expect("text", "a file's name")
        self._expect("}", "a } after the file's name")
        if "\0" in name:
            fail(name.place, "a file's name cannot hold a zero byte")
        pattern = os.path.join(glob.escape(str(self._path.parent)), name)  # noqa: PTH118
        is_folder = os.path.isdir(self._path.parent / name)  # noqa: PTH112  # Path's raises for some errors.
        paths = sorted(glob.glob(f"{pattern}/*" if is_folder else pattern))  # noqa: PTH207
        if not paths and not is_folder:
            fail(name.place, f"cannot include {self._path.parent / name}: there is no such file")
        for path in paths:
            self._files_read[0] += 1
            if os.path.realpath(path) in self._including or len(self._including) > MAX_DEPTH // 2:
                fail(name.place, f"cannot include {path}: the includes form a loop, or are nested too deep")
            if self._files_read[0] > MAX_FILES:
                fail(name.place, f"the config includes files more than {MAX_FILES:,} times")
            if not os.path.isfile(path):  # noqa: PTH113
                fail(name.place, f"cannot include {path}: it is not a plain file")
        return [_File(Path(path), self._including, self._files_read).whole() for path in paths]


def _unescaped(text: str, place: Place) -> str:
    def byte(escape: re.Match[bytes]) -> bytes:
        if escape[1] is None or (escape[1].isdigit() and int(escape[1]) > 255):
            fail(place, "a backslash and a digit must begin a number from 000 to 255")
        return bytes([int(escape[1])]) if escape[1].isdigit() else escape[1]

    return _ESCAPE.sub(byte, text.encode(errors="surrogateescape")).decode(errors="surrogateescape")
