"""YAML read into mappings and lists that know their lines, and scalars that stay text.

YAML's own typing would turn a group called `no` into False and `007` into 7, and lets a repeated key
silently replace the first. So the tree is built here, from the parser's events.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from steering.config.errors import ConfigError, Findings, Place, shown
from steering.config.text import normalized

MAX_DEPTH = 20
MAX_ALIASED = 1_000_000
"""The most values that YAML's *references may expand to. A few nested ones could make billions."""

_NULLS = ("", "~", "null", "Null", "NULL")
_HINTS = {
    r"^\s*\t": "indent with spaces, not tabs",
    r"\*\.": 'put a wildcard in quotes: "*.cdn.example.com"',
    r"\]:\d|::\s*[],]": 'put an IPv6 address in quotes: "[::1]:53"',
    r"[“”‘’]": "use straight quotes",
    r"^```": "remove the Markdown fence",
}
_LOOK_ALIKE = re.compile("[\xa0\u1680\u2000-\u200b\u202f\u205f\u3000\uff1a]")


class Entries(dict[str, Any]):
    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Items(list[Any]):
    def __init__(self) -> None:
        self.lines: list[int] = []


def parse_yaml(text: str, source: str, findings: Findings) -> Any:
    """The file's one document. A repeated key goes to `findings`; bad syntax raises a ConfigError."""
    try:
        events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        return _Builder(events, source, findings).document()
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_mistake(error, text, source)) from None
    except yaml.YAMLError:
        control = re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else 0
        raise ConfigError(Place(source, line).says("holds a control character; delete it")) from None


def _syntax_mistake(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    """The parser's complaint, without its excerpt of the file, which may hold a secret."""
    lines = text.splitlines()
    marks = [min(mark.line + 1, len(lines)) for mark in (error.problem_mark, error.context_mark) if mark]
    problem = f"not valid YAML: {error.problem}"
    if marks[-1] != marks[0]:
        problem += f", {error.context} that starts on line {marks[-1]}"
    # What looks like a space or a colon may not be one. The parser stumbles up to a line after it.
    for number in (*marks, marks[-1] - 1):
        if number > 0 and (odd := _LOOK_ALIKE.search(lines[number - 1].partition("#")[0])):
            return Place(source, number).says(f"not valid YAML: the line {_look_alike(odd[0])}")
    hints = (f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, lines[marks[0] - 1]))
    return Place(source, marks[0]).says(problem + next(hints, ""))


def _look_alike(character: str) -> str:
    name = "non-breaking space" if character == "\xa0" else unicodedata.name(character).lower()
    return f"has a {name} (U+{ord(character):04X}); type a plain one in its place"


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], source: str, findings: Findings) -> None:
        self._events, self._source, self._findings = events, source, findings
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._written = self._aliased = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if found is not None and value is not None:
                    self._stop(event, "a second YAML document starts here; remove the --- above it")
                found = value if found is None else found
        return found

    def _value(self, event: Any, path: tuple[str, ...], nullable: bool = True) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if len(path) > MAX_DEPTH:
            self._stop(event, f"is nested more than {MAX_DEPTH} deep")
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self._stop(event, "YAML tags are not supported; put a value that starts with ! in quotes")
        before = self._written + self._aliased
        self._written += 1
        if isinstance(event, yaml.MappingStartEvent):
            value: Any = self._mapping(path)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(path)
        elif event.implicit[0] and "\xa0" in event.value:
            self._stop(event, _look_alike("\xa0"))
        else:
            value = None if nullable and event.implicit[0] and event.value in _NULLS else event.value
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._aliased - before
        return value

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self._anchors:
            self._stop(event, "no anchor above matches this alias; put a value that starts with * in quotes")
        value, size = self._anchors[event.anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED:
            self._stop(event, f"aliases stand for more than {MAX_ALIASED:,} values")
        return value

    def _list(self, path: tuple[str, ...]) -> Items:
        items = Items()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, (*path, str(len(items))), nullable=False))
            items.lines.append(_line(event))
        return items

    def _mapping(self, path: tuple[str, ...]) -> Entries:
        entries, merged = Entries(), []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, (*path, "?"), nullable=False)
            if not isinstance(key, str):
                self._stop(event, "a key must be plain text")
            key = normalized(key)
            value = self._value(next(self._events), (*path, key))
            if key == "<<":
                merged += value if isinstance(value, Items) else [value]
                if not all(isinstance(other, Entries) for other in merged):
                    self._stop(event, "<< takes a mapping, or a list of mappings")
            elif key in entries:
                place = Place(self._source, _line(event), ".".join(map(shown, (*path, key))))
                self._findings.error(place, f"is repeated; it is already on line {entries.lines[key]}")
            else:
                entries[key], entries.lines[key] = value, _line(event)
        for other in merged:
            for key in other:
                if key not in entries:
                    entries[key], entries.lines[key] = other[key], other.lines[key]
        return entries

    def _stop(self, event: yaml.Event, problem: str) -> NoReturn:
        raise ConfigError(Place(self._source, _line(event)).says(problem))
