"""A record's type and data, as zone files write them. It adds to dnspython what BIND and DNS hosts do."""

import dns.exception
import dns.rdata
import dns.rdataclass
import dns.rdatatype
from dns.name import Name
from dns.rdatatype import RdataType
from dns.tokenizer import Tokenizer

from steering.config.errors import shown, suggestion

# Obsolete and experimental types that BIND reads as text, and dnspython only in the form of RFC 3597.
_RARE_TYPES = {
    "MB": 7,
    "MG": 8,
    "MR": 9,
    "MINFO": 14,
    "NXT": 30,
    "EID": 31,
    "NIMLOC": 32,
    "ATMA": 34,
    "A6": 38,
    "SINK": 40,
    "RKEY": 57,
    "TALINK": 58,
    "UINFO": 100,
    "UID": 101,
    "GID": 102,
    "DOA": 259,
    "TA": 32768,
}
_RARE_NAMES = {number: name for name, number in _RARE_TYPES.items()}
_DIGESTS = {"SHA1": "1", "SHA256": "2", "GOST": "3", "SHA384": "4"}
_LOOKUP = "looks up another name's addresses; use a CNAME, or at the zone's apex A and AAAA records"
_REDIRECT = "redirects browsers; point the name at a web server that does so"
_PROVIDERS_TYPES = {
    **dict.fromkeys(("ALIAS", "ANAME", "AWS"), _LOOKUP),
    **dict.fromkeys(("URL", "URL301", "FRAME", "REDIRECT"), _REDIRECT),
    "LUA": "runs a script; steer the name, or give it plain records",
}
_IN_PLAIN_WORDS = {
    "string too long": 'a string holds at most 255 bytes; cut it into several, as in "one" "two"',
    "expected EOL": "more follows its data; a comment starts with a semicolon",
}
"""By a part of dnspython's message."""
_USUAL_TYPES = "A AAAA CAA CNAME DNAME DS HTTPS MX NAPTR NS PTR SOA SRV SSHFP SVCB TLSA TXT"


class NoTextFormError(Exception):
    """The record may be valid, but dnspython cannot read its type as text. It is left out with a warning."""


def record_type(text: str) -> RdataType:
    word = text.upper()
    if word in _PROVIDERS_TYPES:
        raise ValueError(
            f"{word} is no DNS record type, but a provider's own feature that {_PROVIDERS_TYPES[word]}"
        )
    try:
        return RdataType.make(_RARE_TYPES.get(word, word))
    except dns.rdatatype.UnknownRdatatype:
        raise ValueError(
            f"unknown record type {shown(text)}{suggestion(word, _USUAL_TYPES.split())}"
        ) from None


def read_rdata(kind: RdataType, tokens: Tokenizer, origin: Name) -> dns.rdata.Rdata:
    try:
        if kind in (RdataType.DS, RdataType.CDS):
            tokens = _with_digest_number(tokens)
        tokens.unget(first := tokens.get())
        if kind in _RARE_NAMES and first.value != r"\#":
            raise NoTextFormError(
                f"this {_RARE_NAMES[kind]} record is left out; to serve it, write its data as \\# LENGTH HEX"
            )
        return dns.rdata.from_text(dns.rdataclass.IN, kind, tokens, origin, relativize=False)
    except dns.exception.DNSException as error:
        problem = shown(str(error)).rstrip(".") or "it cannot be read"
        problem = next((plain for words, plain in _IN_PLAIN_WORDS.items() if words in problem), problem)
        raise ValueError(f"bad {dns.rdatatype.to_text(kind)} record: {problem}") from None


def _with_digest_number(tokens: Tokenizer) -> Tokenizer:
    """A DS record's third field may be a name, such as SHA-256."""
    words = [token.value for token in tokens.get_remaining()]
    words[2:3] = [_DIGESTS.get(word.upper().replace("-", ""), word) for word in words[2:3]]
    return Tokenizer(" ".join(words))
