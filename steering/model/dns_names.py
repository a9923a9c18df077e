"""Domain names in wire form."""

import re
from collections.abc import Iterable, Iterator

Name = bytes
"""Labels, each after its length, and then the root's zero. `bytes.lower` leaves the lengths as they are."""

ROOT = b"\0"
WILDCARD = b"\1*"
"""The first label of a wildcard's name."""
FIRST_CHILD = b"\1\0"
"""The label that sorts first below any name."""
MAX_NAME_SIZE = 255

_NOT_PLAIN = re.compile(rb'[^!-~]|["().;\\@$]')


def join_labels(labels: Iterable[bytes]) -> Name:
    return b"".join(bytes([len(label)]) + label for label in labels) + ROOT


def parse_name(host: str) -> Name:
    """The wire form of a host name that is already checked: ASCII, with no final dot."""
    return join_labels(host.encode().split(b"."))


def split_labels(name: Name) -> tuple[bytes, ...]:
    """The labels of the name that `name` starts with."""
    labels = []
    offset = 0
    while length := name[offset]:
        offset += length + 1
        labels.append(name[offset - length : offset])
    return tuple(labels)


def parent(name: Name) -> Name:
    return name[name[0] + 1 :]


def lineage(name: Name) -> Iterator[Name]:
    """The name itself, its parent, and so on to the root."""
    while name:
        yield name
        name = name[name[0] + 1 :]


def as_text(name: Name) -> str:
    """As in a zone file, with the final dot, so that a label that holds a dot does not pass for two."""
    return "".join(_NOT_PLAIN.sub(_escape, label).decode() + "." for label in split_labels(name)) or "."


def _escape(match: re.Match[bytes]) -> bytes:
    return b"\\" + (match[0] if b" " < match[0] < b"\x7f" else b"%03d" % ord(match[0]))
