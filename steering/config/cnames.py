"""Where a name leads in our own zones, by the rules that DNS nodes answer by (RFC 1034 §4.3.2, RFC 4592)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import dns.name
from dns.rdatatype import RdataType

from steering.model.zone import Labels, RecordSet, Zone

MAX_CHAIN = 64
"""More CNAMEs in a row than any resolver follows. It also ends a loop."""


class Destination(NamedTuple):
    """Where a chain of CNAMEs ends. With neither field set, it ends at static records or at no name."""

    domain: str | None = None
    """The steered domain that answers."""
    outside: str | None = None
    """The first name on the way that others answer for."""


class Cnames:
    def __init__(self, zones: Iterable[Zone], domains: Iterable[str]) -> None:
        self._domains = {_labels(name): name for name in domains}
        self._zones = {zone.apex: dict(zone.records) for zone in zones}
        for name in self._domains:
            if apex := self._apex(name):
                self._zones[apex].setdefault(name, {})
        # A name exists if any below it does, and then no wildcard stands for it.
        for apex, nodes in self._zones.items():
            for owner in list(nodes):
                for name in _lineage(owner, len(apex)):
                    nodes.setdefault(name, {})

    def names(self) -> Iterator[str]:
        """Every name that exists in the zones."""
        return (_text(name) for nodes in self._zones.values() for name in nodes)

    def owners(self) -> Iterator[str]:
        """The names that have a CNAME."""
        for nodes in self._zones.values():
            yield from (_text(name) for name, records in nodes.items() if RdataType.CNAME in records)

    def follow(self, host: str) -> Destination:
        """A wildcard stands for the names below it that have no records of their own."""
        name = _labels(host)
        for _ in range(MAX_CHAIN):
            apex = self._apex(name)
            if apex is None or _is_delegated(name, apex, self._zones[apex]):
                return Destination(outside=_text(name))
            nodes = self._zones[apex]
            if name not in nodes:
                name = (b"*", *next(above for above in _lineage(name, len(apex)) if above in nodes))
            if name in self._domains:
                return Destination(self._domains[name])
            cname = nodes.get(name, {}).get(RdataType.CNAME)
            if cname is None:
                break
            name = dns.name.from_wire(cname.rdatas[0], 0)[0].canonicalize().labels[:-1]
        return Destination()

    def _apex(self, name: Labels) -> Labels | None:
        return next((above for above in _lineage(name, 1) if above in self._zones), None)


def _is_delegated(name: Labels, apex: Labels, nodes: Mapping[Labels, Mapping[int, RecordSet]]) -> bool:
    return any(RdataType.NS in nodes.get(above, ()) for above in _lineage(name, len(apex) + 1))


def _lineage(name: Labels, shortest: int) -> Iterator[Labels]:
    """The name and those above it, as far as they have at least `shortest` labels."""
    return (name[start:] for start in range(len(name) - shortest + 1))


def _labels(host: str) -> Labels:
    return tuple(host.encode().split(b"."))


def _text(name: Labels) -> str:
    """As in a zone file, so that a label that holds a dot does not pass for two."""
    return dns.name.Name(name).to_text()
