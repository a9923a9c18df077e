"""The protocol's numbers, and names in wire form."""

from collections.abc import Iterable, Iterator

A, NS, CNAME, SOA, PTR, MX, AAAA, SRV, OPT, DS, HTTPS = 1, 2, 5, 6, 12, 15, 28, 33, 41, 43, 65
TKEY, TSIG, IXFR, AXFR, MAILB, MAILA, ANY = range(249, 256)
IN = 1

NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED = range(6)
BADVERS, BADCOOKIE = 16, 23

QR, OPCODE, AA, TC, RD, CD = 0x8000, 0x7800, 0x0400, 0x0200, 0x0100, 0x0010
DO = 0x8000

NSID, CLIENT_SUBNET, COOKIE = 3, 8, 10

HEADER_SIZE = 12
MAX_NAME_SIZE = 255
MAX_QUERY_SIZE = 4096
MIN_UDP_SIZE = 512
MAX_TCP_SIZE = 65535

Name = bytes
"""Labels, each after its length, and then the root's zero. `bytes.lower` leaves the lengths as they are."""

ROOT = b"\0"


def join_labels(labels: Iterable[bytes]) -> Name:
    return b"".join(bytes([len(label)]) + label for label in labels) + ROOT


def parse_name(text: str) -> Name:
    return join_labels(text.encode("idna").split(b"."))


def split_labels(name: Name) -> tuple[bytes, ...]:
    """The labels of the name that `name` starts with."""
    labels = []
    offset = 0
    while length := name[offset]:
        offset += length + 1
        labels.append(name[offset - length : offset])
    return tuple(labels)


def lineage(name: Name) -> Iterator[Name]:
    """The name itself, its parent, and so on to the root."""
    while name:
        yield name
        name = name[name[0] + 1 :]
