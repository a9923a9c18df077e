"""Zone files (RFC 1035 section 5).

dnspython reads each name and each record's data. Its whole-file reader is not used: it stops at the first
mistake, and silently drops a record outside the zone, or the first of two CNAMEs.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

import dns.exception
import dns.name
import dns.rdata
import dns.rdataclass
import dns.rdatatype
import dns.ttl
from dns.rdatatype import RdataType
from dns.tokenizer import Tokenizer

from steering.config.errors import Findings, Place, shown, suggestion
from steering.config.records import ZoneBuilder

_PIECE = re.compile(r'\\.|"(?:\\[\s\S]|[^"\\\n])*"?|;.*|[()\n]')
_UNSUPPORTED = {
    "$INCLUDE": "paste the other file's records into this one",
    "$GENERATE": "write the records out, for example with named-compilezone",
}


def read_records(text: str, filename: str, builder: ZoneBuilder, findings: Findings) -> None:
    reader = _Reader(builder)
    for line, entry in _entries(text):
        place = Place(filename, line)
        try:
            reader.read(entry, place)
        except (dns.exception.DNSException, ValueError) as error:
            findings.error(place, str(error))


def _entries(text: str) -> Iterator[tuple[int, str]]:
    """Each record or directive with its first line. Parentheses carry one over several lines."""
    line, start, depth = 1, 0, 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] == "(") - (piece[0] == ")")
        if piece[0] == "\n" and depth <= 0:
            yield line, text[start : piece.end()]
            line, start, depth = line + text.count("\n", start, piece.end()), piece.end(), 0
    yield line, text[start:]


class _Reader:
    """Holds what one entry passes on to the next."""

    def __init__(self, builder: ZoneBuilder) -> None:
        self._builder = builder
        self._origin = self._owner = builder.apex
        self._default_ttl: int | None = None
        self._last_ttl: int | None = None

    def read(self, entry: str, place: Place) -> None:
        if stray := re.search(r"[^\t\n -~]", _PIECE.sub("", entry)):
            problem = f"has the character U+{ord(stray[0]):04X} outside quotes"
            raise ValueError(f"{problem}; use plain spaces, and write names in ASCII (punycode)")
        tokens = Tokenizer(entry)
        first = tokens.get()
        if first.is_eol_or_eof():
            return
        if entry.startswith("$"):
            self._directive(first.value.upper(), tokens)
            return
        if entry[0] in " \t":
            tokens.unget(first)
        else:
            self._owner = tokens.as_name(first, self._origin)
        ttl, kind = self._ttl_and_type(tokens)
        try:
            rdata = dns.rdata.from_text(dns.rdataclass.IN, kind, tokens, self._origin, relativize=False)
        except dns.exception.DNSException as error:
            problem = shown(str(error)).rstrip(".") or "it cannot be read"
            raise ValueError(f"bad {dns.rdatatype.to_text(kind)} record: {problem}") from None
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
            self._last_ttl = 0  # Said once is enough.
            raise ValueError("has no TTL; put a line such as $TTL 3600 at the top of the file")
        self._builder.add(self._owner, ttl, rdata, place)

    def _directive(self, name: str, tokens: Tokenizer) -> None:
        if name == "$ORIGIN":
            self._origin = tokens.get_name(self._origin)
        elif name == "$TTL":
            self._default_ttl = 0  # So that a bad value is one mistake, and not one for each record.
            self._default_ttl = tokens.get_ttl()
        elif name in _UNSUPPORTED:
            raise ValueError(f"{name} is not supported; {_UNSUPPORTED[name]}")
        else:
            raise ValueError(f"unknown directive {shown(name)}{suggestion(name, ('$ORIGIN', '$TTL'))}")
        tokens.get_eol()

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
                with suppress(dns.rdatatype.UnknownRdatatype):
                    return ttl, dns.rdatatype.from_text(word)
                hint = suggestion(word, RdataType.__members__)
                raise ValueError(f"unknown record type {shown(token.value)}{hint}")
        raise ValueError("needs a record type and its data")
