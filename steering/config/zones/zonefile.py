"""Zone files (RFC 1035 section 5).

The compiled reader takes the lines that are plain and valid. Every other line is read here, and so is every
line where that reader is not installed. So all directives, rare types, warnings and mistakes are dealt with
here.

dnspython reads each name and each record's data. Its whole-file reader is not used: it stops at the first
mistake, and silently drops a record outside the zone or the first of two CNAMEs.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path

import dns.exception
import dns.name
import dns.ttl
from dns.rdatatype import RdataType
from dns.tokenizer import Tokenizer

from steering.config.errors import ConfigError, Findings, Place, shown, suggestion
from steering.config.text import MAX_WHOLE_FILE, UNDECODED, read_utf8
from steering.config.zones.generate import Generate
from steering.config.zones.rdata import NoTextFormError, read_rdata, record_type
from steering.config.zones.records import Cursor, ZoneBuilder
from steering.model.dns_names import split_labels

_PIECE = re.compile(r'\\.|"(?:\\[\s\S]|[^"\\\n])*"?|;.*|[()\n]')
_PIECE_OF_BYTES = re.compile(_PIECE.pattern.encode())
_PIECE_OR_ODD = re.compile(rf"{_PIECE.pattern}|(?P<odd>[^\t\n -~])")
_PIECE_OR_APEX = re.compile(rf"{_PIECE.pattern}|(?<![^\s.(])@(?P<which>[ZFzf])(?![^\s;)])")
_DIRECTIVES = ("$ORIGIN", "$TTL", "$INCLUDE", "$GENERATE")

MAX_RECORDS = 4_000_000
"""In all zones together."""
MAX_ZONE_BYTES = 1 << 28
MAX_DEPTH = 10
MAX_INCLUDES = 1000
"""In one zone. With `MAX_ZONE_BYTES` for all its text, this bounds files that include others many times."""
MAX_GENERATED = 100_000
"""Records in one zone."""
MAX_MISTAKES = 10_000
"""After these the rest of a zone is not read, since it is hardly a zone file."""


class TooManyRecords(ConfigError):
    pass


def read_zone_file(path: Path) -> bytes:
    return read_utf8(path, MAX_ZONE_BYTES)


def read_records(
    text: bytes,
    path: Path,
    builder: ZoneBuilder,
    findings: Findings,
    most: int = MAX_RECORDS,
    read_file: Callable[[Path], bytes] = read_zone_file,
) -> None:
    """`most` is what other zones leave of `MAX_RECORDS`. Included files are read through `read_file`."""
    _Reader(builder, findings, most, read_file).read_file(text, path)


def entry_end(text: bytes, start: int) -> int:
    """Where a record or a directive ends. Parentheses carry one over several lines."""
    depth = 0
    for piece in _PIECE_OF_BYTES.finditer(text, start):
        depth += (piece[0] == b"(") - (piece[0] == b")")
        if piece[0] == b"\n" and depth <= 0:
            return piece.end()
    return len(text)


def _parsed(name: bytes) -> dns.name.Name:
    return dns.name.Name([*split_labels(name), b""])


def _as_escapes(match: re.Match[str]) -> str:
    return "".join(f"\\{byte:03}" for byte in match[0].encode(errors="surrogateescape"))


class _Reader:
    """Reads one zone."""

    def __init__(
        self, builder: ZoneBuilder, findings: Findings, most: int, read_file: Callable[[Path], bytes]
    ) -> None:
        self._builder, self._findings, self._most, self._read_file = builder, findings, most, read_file
        self._cursor = Cursor(builder.name)
        self._open_files: list[tuple[Path, dns.name.Name]] = []
        """Each with the origin that it began with."""
        self._bytes = self._includes = self._generated = self._generated_bytes = 0
        self._last_mistake = findings.count + MAX_MISTAKES

    @property
    def _origin(self) -> dns.name.Name:
        return _parsed(self._cursor.origin)

    def read_file(self, text: bytes, path: Path) -> None:
        cursor, pile, at, line = self._cursor, self._builder.pile, 0, 1
        self._open_files.append((path, self._origin))
        self._bytes += len(text)
        while at < len(text) and self._findings.count < self._last_mistake:
            cursor.at, cursor.line, cursor.file = at, line, self._builder.file_number(str(path))
            pile.read(text, cursor, self._most)
            entry = text[cursor.at : (at := entry_end(text, cursor.at))]
            place, line = Place(str(path), cursor.line), cursor.line + entry.count(b"\n")
            if entry and entry[:5].upper() not in (b"$TTL ", b"$TTL\t"):
                pile.is_portable = False
            try:
                self._read(entry.decode(errors="surrogateescape"), place)
            except (dns.exception.DNSException, ValueError) as error:
                self._findings.error(place, str(error))
            if pile.count > self._most:
                problem = f"the zones have more than {MAX_RECORDS:,} records together, which is the limit"
                raise TooManyRecords(place.says(f"{problem}; serve the largest from another server"))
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
        cursor = self._cursor
        if "@" in entry:
            entry = _PIECE_OR_APEX.sub(self._spelled_out, entry)
        tokens = Tokenizer(entry)
        first = tokens.get()
        if first.is_eol_or_eof():
            return
        if entry.startswith("$"):
            self._directive(first.value.upper(), tokens, entry, place)
            return
        if entry[0] in " \t":
            tokens.unget(first)
            owner = _parsed(cursor.owner)
        else:
            owner = dns.name.from_text(first.value, self._origin)
            cursor.owner = owner.to_wire() or b""
        ttl, kind = self._ttl_and_type(tokens)
        try:
            rdata = read_rdata(kind, tokens, self._origin)
        except NoTextFormError as error:
            self._findings.warn(place, str(error))
            return
        if ttl is not None:
            cursor.last_ttl = ttl
        elif cursor.default_ttl is not None:
            ttl = cursor.default_ttl
        elif cursor.last_ttl is not None:
            ttl = cursor.last_ttl
        elif kind == RdataType.SOA:
            # Before RFC 2308, the SOA's last field was the default TTL.
            ttl = cursor.default_ttl = getattr(rdata, "minimum", 0)
        else:
            cursor.last_ttl = 0  # So that the records after it do not repeat this mistake.
            raise ValueError("has no TTL; put a line such as $TTL 3600 at the top of the file")
        self._builder.add(owner, ttl, rdata, place)

    def _spelled_out(self, match: re.Match[str]) -> str:
        """As in gdnsd, a name may end in @Z for the zone's apex, or in @F for the file's first origin."""
        if not match["which"]:
            return match[0]
        return str(self._open_files[0 if match["which"] in "Zz" else -1][1])

    def _directive(self, name: str, tokens: Tokenizer, entry: str, place: Place) -> None:
        cursor = self._cursor
        if name == "$ORIGIN":
            cursor.origin = tokens.get_name(self._origin).to_wire() or b""
            tokens.get_eol()
        elif name == "$TTL":
            cursor.default_ttl = 0  # So that a bad value is one mistake, and not one for each record.
            cursor.default_ttl = tokens.get_ttl()
            tokens.get_eol()
        elif name == "$INCLUDE":
            self._include(tokens)
        elif name == "$GENERATE":
            self._generate(entry, place)
        elif name != "$DATE":  # BIND writes it into dumps.
            raise ValueError(f"unknown directive {shown(name)}{suggestion(name, _DIRECTIVES)}")

    def _include(self, tokens: Tokenizer) -> None:
        """As in BIND, the origin and the owner are restored after the included file, but the TTLs are not."""
        words, cursor = tokens.get_remaining(), self._cursor
        if not 1 <= len(words) <= 2 or "\0" in (name := words[0].unescape().value):
            raise ValueError(
                "$INCLUDE takes a file's name, in quotes if it has spaces, and perhaps an origin"
            )
        path = self._open_files[-1][0].parent / name
        origin = tokens.as_name(words[1], self._origin) if words[1:] else self._origin
        text = self._included_text(path)
        before, cursor.origin = (cursor.origin, cursor.owner), origin.to_wire() or b""
        self.read_file(text, path)
        cursor.origin, cursor.owner = before

    def _included_text(self, path: Path) -> bytes:
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise ValueError(f"a zone may include files at most {MAX_INCLUDES:,} times")
        if self._bytes > MAX_ZONE_BYTES:
            raise ValueError(
                f"the zone, with all that it includes, is larger than {MAX_ZONE_BYTES >> 20} MiB"
            )
        if not os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises for some errors.
            raise ValueError(
                f"cannot include {path}: there is no such file; the name is relative to this file"
            )
        if os.path.realpath(path) in (os.path.realpath(other) for other, _ in self._open_files):
            raise ValueError(f"cannot include {path}: it is already being read, so this is a loop")
        if len(self._open_files) > MAX_DEPTH:
            raise ValueError(f"cannot include {path}: files may be nested at most {MAX_DEPTH} deep")
        try:
            return self._read_file(path)
        except ConfigError as error:
            raise ValueError(f"cannot include {error}") from None

    def _generate(self, entry: str, place: Place) -> None:
        """Add the records of a $GENERATE. Stop at the first bad one, since the rest would fail alike."""
        pieces, cursor = _PIECE.findall(entry), self._cursor
        if pieces.count("(") != pieces.count(")"):
            raise ValueError("unbalanced parentheses")
        directive = Generate(_PIECE.sub(lambda piece: " " if piece[0][0] in ";()\n" else piece[0], entry))
        if self._generated + len(directive.numbers) > MAX_GENERATED:
            raise ValueError(f"$GENERATE may make at most {MAX_GENERATED:,} records in one zone")
        self._generated += len(directive.numbers)
        owner, mistakes = cursor.owner, self._findings.count
        for record in directive.records():
            self._generated_bytes += len(record)
            if self._generated_bytes > MAX_WHOLE_FILE:
                raise ValueError(f"$GENERATE may make at most {MAX_WHOLE_FILE >> 20} MiB in one zone")
            cursor.at, cursor.line = 0, place.line
            self._builder.pile.read(f"{record}\n".encode(errors="surrogateescape"), cursor, self._most)
            if not cursor.at:
                self._read(record, place)
            if self._findings.count > mistakes:
                break
        cursor.owner = owner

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
