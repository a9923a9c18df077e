"""Zone files (RFC 1035 section 5).

dnspython reads each name and each record's data. Its whole-file reader is not used: it stops at the first
mistake, and silently drops a record outside the zone or the first of two CNAMEs.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import dns.exception
import dns.name
import dns.ttl
from dns.rdatatype import RdataType
from dns.tokenizer import Tokenizer

from steering.config.errors import ConfigError, Findings, Place, shown, suggestion
from steering.config.text import MAX_WHOLE_FILE, UNDECODED, read_text
from steering.config.zones.generate import Generate
from steering.config.zones.rdata import NoTextFormError, read_rdata, record_type
from steering.config.zones.records import ZoneBuilder

_PIECE = re.compile(r'\\.|"(?:\\[\s\S]|[^"\\\n])*"?|;.*|[()\n]')
_PIECE_OR_ODD = re.compile(rf"{_PIECE.pattern}|(?P<odd>[^\t\n -~])")
_DIRECTIVES = ("$ORIGIN", "$TTL", "$INCLUDE", "$GENERATE")

MAX_DEPTH = 10
MAX_INCLUDES = 1000
"""In one zone. With `MAX_WHOLE_FILE` for all its text, this bounds files that include others many times."""
MAX_GENERATED = 100_000
"""Records in one zone."""


def read_records(text: str, filename: str, builder: ZoneBuilder, findings: Findings) -> None:
    _Reader(builder, findings).read_file(text, Path(filename))


def _entries(text: str) -> Iterator[tuple[int, str]]:
    """Each record or directive with its first line. Parentheses carry one over several lines."""
    line, start, depth = 1, 0, 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] == "(") - (piece[0] == ")")
        if piece[0] == "\n" and depth <= 0:
            yield line, text[start : piece.end()]
            line, start, depth = line + text.count("\n", start, piece.end()), piece.end(), 0
    yield line, text[start:]


def _as_escapes(match: re.Match[str]) -> str:
    return "".join(f"\\{byte:03}" for byte in match[0].encode(errors="surrogateescape"))


class _Reader:
    """Reads one zone, and keeps what carries over between lines: the origin, the last owner and the TTLs."""

    def __init__(self, builder: ZoneBuilder, findings: Findings) -> None:
        self._builder, self._findings = builder, findings
        self._origin = self._owner = builder.apex
        self._default_ttl: int | None = None
        self._last_ttl: int | None = None
        self._open_files: list[Path] = []
        self._characters = self._includes = self._generated = 0

    def read_file(self, text: str, path: Path) -> None:
        self._open_files.append(path)
        self._characters += len(text)
        for line, entry in _entries(text):
            place = Place(str(path), line)
            try:
                self._read(entry, place)
            except (dns.exception.DNSException, ValueError) as error:
                self._findings.error(place, str(error))
        self._open_files.pop()

    def _read(self, entry: str, place: Place) -> None:
        """Read an entry, and warn of any character outside quotes that is not plain ASCII.

        BIND takes such a character as its bytes, and so do we. But it is mostly a slip, such as a pasted
        non-breaking space.
        """
        odd = re.search(r"[^\t\n -~]", _PIECE.sub("", entry))
        entry = UNDECODED.sub(_as_escapes, entry)
        if not odd or entry.upper().startswith("$INCLUDE"):
            self._read_entry(entry, place)
            return
        problem = (
            f"has the character U+{ord(odd[0]):04X} outside quotes; "
            "use plain spaces, quote text, and write DNS names in punycode"
        )
        try:
            self._read_entry(_PIECE_OR_ODD.sub(lambda m: _as_escapes(m) if m["odd"] else m[0], entry), place)
        except (dns.exception.DNSException, ValueError):
            raise ValueError(problem) from None
        self._findings.warn(place, problem)

    def _read_entry(self, entry: str, place: Place) -> None:
        tokens = Tokenizer(entry)
        first = tokens.get()
        if first.is_eol_or_eof():
            return
        if entry.startswith("$"):
            self._directive(first.value.upper(), tokens, entry, place)
            return
        if entry[0] in " \t":
            tokens.unget(first)
        else:
            self._owner = dns.name.from_text(first.value, self._origin)
        ttl, kind = self._ttl_and_type(tokens)
        try:
            rdata = read_rdata(kind, tokens, self._origin)
        except NoTextFormError as error:
            self._findings.warn(place, str(error))
            return
        if ttl is not None:
            self._last_ttl = ttl
        elif self._default_ttl is not None:
            ttl = self._default_ttl
        elif self._last_ttl is not None:
            ttl = self._last_ttl
        elif kind == RdataType.SOA:
            # Before RFC 2308, the SOA's last field was the default TTL.
            ttl = self._default_ttl = getattr(rdata, "minimum", 0)
        else:
            self._last_ttl = 0  # So that the records after it do not repeat this mistake.
            raise ValueError("has no TTL; put a line such as $TTL 3600 at the top of the file")
        self._builder.add(self._owner, ttl, rdata, place)

    def _directive(self, name: str, tokens: Tokenizer, entry: str, place: Place) -> None:
        if name == "$ORIGIN":
            self._origin = tokens.get_name(self._origin)
            tokens.get_eol()
        elif name == "$TTL":
            self._default_ttl = 0  # So that a bad value is one mistake, and not one for each record.
            self._default_ttl = tokens.get_ttl()
            tokens.get_eol()
        elif name == "$INCLUDE":
            self._include(tokens)
        elif name == "$GENERATE":
            self._generate(entry, place)
        elif name != "$DATE":  # BIND writes it into dumps.
            raise ValueError(f"unknown directive {shown(name)}{suggestion(name, _DIRECTIVES)}")

    def _include(self, tokens: Tokenizer) -> None:
        """As in BIND, the origin and the owner are restored after the included file, but the TTLs are not."""
        words = tokens.get_remaining()
        if not 1 <= len(words) <= 2 or "\0" in (name := words[0].unescape().value):
            raise ValueError(
                "$INCLUDE takes a file's name, in quotes if it has spaces, and perhaps an origin"
            )
        path = self._open_files[-1].parent / name
        origin = tokens.as_name(words[1], self._origin) if words[1:] else self._origin
        text = self._included_text(path)
        before, self._origin = (self._origin, self._owner), origin
        self.read_file(text, path)
        self._origin, self._owner = before

    def _included_text(self, path: Path) -> str:
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise ValueError(f"a zone may include files at most {MAX_INCLUDES:,} times")
        if self._characters > MAX_WHOLE_FILE:
            raise ValueError(
                f"the zone, with all that it includes, is larger than {MAX_WHOLE_FILE >> 20} MiB"
            )
        if not os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises for some errors.
            raise ValueError(
                f"cannot include {path}: there is no such file; the name is relative to this file"
            )
        if os.path.realpath(path) in map(os.path.realpath, self._open_files):
            raise ValueError(f"cannot include {path}: it is already being read, so this is a loop")
        if len(self._open_files) > MAX_DEPTH:
            raise ValueError(f"cannot include {path}: files may be nested at most {MAX_DEPTH} deep")
        try:
            return read_text(path, any_bytes=True)
        except ConfigError as error:
            raise ValueError(f"cannot include {error}") from None

    def _generate(self, entry: str, place: Place) -> None:
        """Add the records of a $GENERATE. Stop at the first bad one, since the rest would fail alike."""
        pieces = _PIECE.findall(entry)
        if pieces.count("(") != pieces.count(")"):
            raise ValueError("unbalanced parentheses")
        directive = Generate(_PIECE.sub(lambda piece: " " if piece[0][0] in ";()\n" else piece[0], entry))
        if self._generated + len(directive.numbers) > MAX_GENERATED:
            raise ValueError(f"$GENERATE may make at most {MAX_GENERATED:,} records in one zone")
        self._generated += len(directive.numbers)
        owner, mistakes = self._owner, self._findings.count
        for record in directive.records():
            self._characters += len(record)
            if self._characters > MAX_WHOLE_FILE:
                raise ValueError(
                    f"the zone, with all that it generates, is larger than {MAX_WHOLE_FILE >> 20} MiB"
                )
            self._read(record, place)
            if self._findings.count > mistakes:
                break
        self._owner = owner

    def _ttl_and_type(self, tokens: Tokenizer) -> tuple[int | None, RdataType]:
        """A TTL and a class are optional, and may come in either order."""
        ttl = None
        while (token := tokens.get()).is_identifier():
            word = token.value.upper()
            if ttl is None and word[0].isdigit():
                try:
                    ttl = dns.ttl.from_text(word)
                except dns.ttl.BadTTL:
                    raise ValueError(f"expected a TTL or a record type, got {shown(token.value)}") from None
            elif word not in ("IN", "CLASS1"):
                if re.fullmatch(r"CH|HS|CLASS\d+", word):
                    raise ValueError(f"class {shown(word)} is not supported; only IN is")
                return ttl, record_type(token.value)
        raise ValueError("needs a record type and its data")
