"""What things in the config may be called. Each check raises a ValueError that says what is wrong."""

import re
from contextlib import suppress

import idna

MAX_GROUP_NAME = 128

_LABEL = re.compile(r"[a-z0-9_](?:[a-z0-9_-]{0,61}[a-z0-9_])?")


def _in_ascii(text: str) -> str:
    """By IDNA 2008, after the mapping of UTS 46, as browsers do. So straße keeps its ß."""
    if text.isascii():
        return text.lower()
    labels = idna.uts46_remap(text, std3_rules=False).split(".")
    return ".".join(label if label.isascii() else idna.alabel(label).decode() for label in labels)


def usual_spelling(text: str) -> str:
    """A name spelled as `host_name` would spell it, for comparisons. Unlike that, it raises no error."""
    with suppress(idna.IDNAError):
        text = _in_ascii(text)
    return text.removesuffix(".")


def host_name(text: str) -> str:
    """A DNS name in lower-case ASCII, with no final dot."""
    try:
        name = _in_ascii(text.strip()).removesuffix(".")
    except idna.IDNAError as error:
        advice = "if it is registered all the same, write its xn-- form"
        raise ValueError(f"is not a valid international name ({error}); {advice}") from None
    labels = name.split(".")
    if not all(map(_LABEL.fullmatch, labels)) or labels[-1].isdigit():
        raise ValueError("must be a host name: labels of up to 63 letters, digits and hyphens, between dots")
    if len(name) > 253:
        raise ValueError("must be at most 253 characters long")
    return name


def zone_name(text: str) -> str:
    """A host name, or a reverse zone for part of a network, as in 0/25.2.0.192.in-addr.arpa (RFC 2317)."""
    if re.fullmatch(
        r"\d{1,3}/\d{1,3}(\.\d{1,3}){1,3}\.in-addr\.arpa\.?", text := text.strip(), re.IGNORECASE | re.ASCII
    ):
        return text.lower().removesuffix(".")
    return host_name(text)


def domain_name(text: str) -> str:
    """A host name, or a wildcard above one."""
    text = text if text.isascii() else usual_spelling(text.strip())
    if "*" in text.removeprefix("*."):
        raise ValueError("may have * only as its whole first label, as in *.cdn.example.com")
    return "*" + host_name(f"x{text[1:]}")[1:] if text.startswith("*.") else host_name(text)


def cache_name(name: str, kind: str = "cache") -> str:
    """Safe as it is in a URL path, a file name, a shell command and a generated config."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}", name):
        raise ValueError(
            f"a {kind}'s name is up to 63 letters, digits, dots, hyphens and underscores, "
            "and starts with a letter or a digit"
        )
    return name


def site_name(name: str) -> str:
    return cache_name(name, "site")


def group_name(name: str, kind: str = "group") -> str:
    """Any text that can be written to a table and read back the same. There, `#` starts a comment."""
    if not (0 < len(name) <= MAX_GROUP_NAME and name.isprintable()) or name != name.strip() or name[0] == "#":
        raise ValueError(
            f"a {kind}'s name is 1 to {MAX_GROUP_NAME} printable characters, "
            "with no space at either end and no # at the start"
        )
    return name


def tag_name(name: str) -> str:
    return group_name(name, "tag")
