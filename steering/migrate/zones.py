"""Rewrites gdnsd's zone files so that they mean the same to us. Every line that can stay as it is does.

DYNA and DYNC records become comments. TTLs are written as gdnsd would have served them, and long strings are
cut.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import dns.exception
import dns.ttl

from steering.config.errors import Place, shown
from steering.config.names import zone_name
from steering.config.zones.zonefile import MAX_DEPTH, MAX_INCLUDES, entry_end, read_zone_file
from steering.migrate.options import TtlRules
from steering.migrate.vscf import Notes, Text, fail, text_at

_TOKEN = re.compile(r';.*|(?P<word>"(?:\\[\s\S]|[^"\\])*"|(?:\\.|[^\s;()"\\])+)')
_CHARACTERS = re.compile(rb"(?:\\\d{3}|\\[\s\S]|[^\\]){1,255}")
_LAST_OF_SOA = 6


class Steered(NamedTuple):
    """A DYNA or DYNC record."""

    name: str
    reference: Text
    ttl: int
    least_ttl: int


@dataclass
class ZoneFile:
    lines: list[str] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    """Where each line comes from."""

    def add(self, text: str, place: Place) -> None:
        lines = text.removesuffix("\n").split("\n")
        self.lines += lines
        self.places += (place._replace(line=place.line + number) for number in range(len(lines)))


Convert = Callable[[Steered], list[str] | str]
"""Takes in a DYNA or DYNC record, and gives the plain records for it, or else words for a comment."""


class Zones:
    def __init__(self, folder: Path, rules: TtlRules, convert: Convert, notes: Notes) -> None:
        self.files: dict[str, ZoneFile] = {}
        """By their paths below the new folder of zones."""
        self.copies: dict[str, list[str]] = {}
        """For each zone that has a file of its own: the zones that are links to that."""
        self.file_names: dict[str, str] = {}
        self.cname_targets: Counter[str] = Counter()
        self.delegations: set[tuple[str, str]] = set()
        """Each with the zone that it is in."""
        self._folder, self.rules, self.convert, self._notes = folder, rules, convert, notes
        by_file: dict[str, str] = {}
        for name, path in sorted(self._list(), key=lambda zone: (zone[1].is_symlink(), zone[0])):
            if (original := by_file.setdefault(os.path.realpath(path), name)) != name:
                self.copies[original].append(name)
                continue
            self.copies[name], self.file_names[name] = [], name.replace("/", "@")
            self.files[self.file_names[name]] = _Rewriter(self, name).rewritten(path)

    def _list(self) -> Iterator[tuple[str, Path]]:
        """As in gdnsd, folders and hidden files are passed over, and an @ in a name stands for a slash."""
        seen: set[str] = set()
        for path in sorted(self._folder.iterdir()):
            if path.name.startswith(".") or path.is_dir():
                continue
            if not path.is_file():
                fail(Place(str(path)), "is a link to nothing, or no plain file")
            try:
                name = zone_name(path.name.replace("@", "/") if path.name != "ROOT_ZONE" else "")
            except ValueError:
                self._notes.add(Place(str(path), 1), "this zone is left out, since its name is no host name")
                continue
            if name in seen:
                fail(Place(str(path)), f"is a second file for the zone {name}")
            seen.add(name)
            yield name, path

    def is_delegated(self, name: str) -> bool:
        """Whether it lies at or below a delegation in the closest of the zones."""
        above = [name.split(".", count)[-1] for count in range(name.count(".") + 1)]
        apex = next((own for own in above if own in self.copies), None)
        return any((apex, own) in self.delegations for own in above)

    def keep_included(self, source: Path, file: ZoneFile) -> str:
        """Its path. A file that reads differently in different zones is kept once for each way."""
        stem = re.sub(r"[^\w.-]", "_", source.name, flags=re.ASCII).lstrip(".") or "part"
        names = (f"includes/{stem}{f'.{number}' * (number > 1)}" for number in range(1, 10**9))
        return next(name for name in names if self.files.setdefault(name, file).lines == file.lines)


class _Rewriter:
    """One zone. Names are in lower case, without the final dot."""

    def __init__(self, zones: Zones, apex: str) -> None:
        self._zones, self._rules, self._apex = zones, zones.rules, apex
        self._origin = self._owner = apex
        self._default_ttl = self._rules.clamped(self._rules.default)
        self._has_ttl = self._needs_ttl = self._has_lost_owner = False
        self._open: list[tuple[str, str]] = []
        """Each file that is being read, with the origin that it began with."""
        self._includes = 0
        self._set_ttls: dict[tuple[str, str], int] = {}

    def rewritten(self, path: Path) -> ZoneFile:
        first_ttl, file = self._default_ttl, self._file(path)
        if self._needs_ttl:
            file.lines.insert(0, f"$TTL {first_ttl} ; gdnsd's zones_default_ttl")
            file.places.insert(0, Place(str(path), 1))
        return file

    def _file(self, path: Path) -> ZoneFile:
        text, file, at, line = read_zone_file(path), ZoneFile(), 0, 1
        self._open.append((os.path.realpath(path), self._origin))
        while at < len(text):
            entry = text[at : (at := entry_end(text, at))].decode(errors="surrogateescape")
            place, line = Place(str(path), line), line + entry.count("\n")
            words = [token for token in _TOKEN.finditer(entry) if token["word"]]
            if entry.startswith("$"):
                entry = self._directive(entry, words, path, place)
            elif words:
                entry = self._record(entry, words, place)
            file.add(entry, place)
        self._open.pop()
        return file

    def _name(self, text: str) -> str:
        if (last := (text := text.lower()).rpartition(".")[2]) in ("@z", "@f"):
            return text[:-2] + (self._apex if last == "@z" else self._open[-1][1])
        return self._origin if text == "@" else text[:-1] if text.endswith(".") else f"{text}.{self._origin}"

    def _directive(self, entry: str, words: list[re.Match[str]], path: Path, place: Place) -> str:
        kind = words[0][0].upper()
        if kind not in ("$ORIGIN", "$TTL", "$INCLUDE") or len(words) < 2:
            return entry  # Our own reader will say what is wrong with it.
        if kind == "$ORIGIN":
            self._origin = self._name(words[1][0])
        elif kind == "$TTL":
            written = _ttl(words[1][0], place)
            self._default_ttl, self._has_ttl = self._rules.clamped(written), True
            return (
                entry
                if written == self._default_ttl
                else _edited(entry, {words[1].span(): str(self._default_ttl)})
            )
        else:
            return self._include(entry, words, path, place)
        return entry

    def _include(self, entry: str, words: list[re.Match[str]], path: Path, place: Place) -> str:
        source, self._includes = (
            path.parent / re.sub(r"\\(.)", r"\1", words[1][0].strip('"')),
            self._includes + 1,
        )
        if not os.path.isfile(source):  # noqa: PTH113  # Path's raises for some errors.
            fail(place, f"cannot include {source}: there is no such file")
        if os.path.realpath(source) in dict(self._open) or len(self._open) > MAX_DEPTH:
            fail(
                place,
                f"cannot include {source}: the includes form a loop, or nest more than {MAX_DEPTH} deep",
            )
        if self._includes > MAX_INCLUDES:
            fail(place, f"a zone may include files at most {MAX_INCLUDES:,} times")
        before = self._origin, self._owner, self._default_ttl, self._has_lost_owner
        self._origin = self._name(words[2][0]) if words[2:] else self._origin
        self._owner, self._has_lost_owner = self._origin, True  # For a first line that names none.
        name = self._zones.keep_included(source, self._file(source))
        # gdnsd goes back to the outer file's $TTL, where BIND and we do not.
        ending = f"$TTL {before[2]}\n" if self._default_ttl != before[2] else ""
        self._origin, self._owner, self._default_ttl, self._has_lost_owner = before
        return (
            _edited(entry, {words[1].span(): name.removeprefix("includes/") if self._open[1:] else name})
            + ending
        )

    def _record(self, entry: str, words: list[re.Match[str]], place: Place) -> str:
        edits: dict[tuple[int, int], str] = {}
        if entry[0] not in " \t":
            self._owner, words, owner = self._name(words[0][0]), words[1:], words[0][0]
        elif self._has_lost_owner:  # The line that named it has become a comment.
            owner = edits[0, 0] = self._spelled(self._owner)
        else:
            owner = ""
        at = next(
            (n for n, word in enumerate(words) if not word[0][0].isdigit() and word[0].upper() != "IN"), None
        )
        if at is None:
            return entry
        ttl_word = next((word for word in words[:at] if word[0][0].isdigit()), None)
        kind, data = words[at][0].upper(), words[at + 1 :]
        if kind in ("DYNA", "DYNC"):
            return self._dynamic(entry, owner, ttl_word and ttl_word[0], [word[0] for word in data], place)
        self._has_lost_owner = False
        written = _ttl(ttl_word[0], place) if ttl_word else self._default_ttl
        ttl = self._rules.clamped(written)
        if kind == "SOA" and len(data) > _LAST_OF_SOA:
            negative = _ttl(data[_LAST_OF_SOA][0], place)
            if (served := min(max(negative, self._rules.least), self._rules.most_negative)) != negative:
                edits[data[_LAST_OF_SOA].span()] = str(served)
            ttl = min(ttl, served)
        elif kind == "CNAME" and data:
            self._zones.cname_targets[self._name(data[0][0])] += 1
        elif kind == "NS" and self._owner != self._apex:
            self._zones.delegations.add((self._apex, self._owner))
        elif kind == "TXT":
            ttl = self._rules.of_challenges if self._owner.startswith("_acme-challenge.") else ttl
            edits |= {
                word.span(): _in_strings(word[0])
                for word in data
                if len(word[0].encode(errors="replace")) > 255
            }
        # gdnsd gives a record set the TTL of its first record, and we the lowest.
        if (ttl := self._set_ttls.setdefault((self._owner, kind), ttl)) != written:
            edits[ttl_word.span() if ttl_word else (words[at].start(),) * 2] = f"{ttl}{' ' * (not ttl_word)}"
        elif not ttl_word and not self._has_ttl:
            self._needs_ttl = True
        return _edited(entry, edits)

    def _dynamic(self, entry: str, owner: str, ttls: str | None, data: list[str], place: Place) -> str:
        if len(data) != 1:
            fail(place, "a DYNA or DYNC record needs one plugin!resource")
        most, _, least = (ttls or str(self._default_ttl)).partition("/")
        ttl = self._rules.clamped(_ttl(most, place))
        least_ttl = min(ttl, self._rules.clamped(_ttl(least, place) if least else ttl // 2))
        converted = self._zones.convert(Steered(self._owner, text_at(place, data[0]), ttl, least_ttl))
        was = " ".join(entry.split())
        if isinstance(converted, str):
            self._has_lost_owner = bool(owner)
            return f"; {was} ; {converted}\n"
        self._has_lost_owner = False
        return "".join(f"{owner} {ttl} {record} ; was {shown(data[0])}\n" for record in converted)

    def _spelled(self, name: str) -> str:
        """So that it holds in every copy of the zone."""
        for origin, ending in ((self._origin, ""), (self._apex, ".@Z")):
            if name == origin:
                return ending[1:] or "@"
            if name.endswith(f".{origin}"):
                return name.removesuffix(f".{origin}") + ending
        return f"{name}."


def _ttl(text: str, place: Place) -> int:
    try:
        return dns.ttl.from_text(text)
    except (dns.exception.DNSException, ValueError):
        fail(place, f"expected a TTL or a record type, got {shown(text)}")


def _in_strings(word: str) -> str:
    text = (word[1:-1] if word.startswith('"') else word).encode(errors="surrogateescape")
    return " ".join(f'"{part.decode(errors="surrogateescape")}"' for part in _CHARACTERS.findall(text))


def _edited(entry: str, edits: dict[tuple[int, int], str]) -> str:
    for (start, end), text in sorted(edits.items(), reverse=True):
        entry = entry[:start] + text + entry[end:]
    return entry
