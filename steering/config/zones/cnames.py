"""Where a name leads in our own zones, through their CNAMEs and DNAMEs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import NamedTuple

from dns.rdatatype import RdataType

from steering.model.dns_names import (
    MAX_NAME_SIZE,
    ROOT,
    WILDCARD,
    Name,
    as_text,
    lineage,
    parent,
    parse_name,
    split_labels,
)
from steering.model.namespace import Namespace, find
from steering.model.topology import Domain
from steering.model.zone import Zone
from steering.model.zone_table import HAS_DNAME, IS_DEAD_END, IS_WILDCARD, NOT_STEERED, Node

MAX_CHAIN = 64
"""More CNAMEs in a row than any resolver follows. It also ends a loop."""

MAX_LIKENESSES = 10_000
"""A likeness is a second name that a DNAME gives: with `old DNAME new`, www.old is a likeness of www.new.

They are listed through at most two DNAMEs, since DNAMEs that loop make endless ones.
"""
_MOST_DNAMES = 2
_MOST_HIDDEN = 1000
"""The names below one wildcard that are looked at for a warning."""


class Destination(NamedTuple):
    """Where a chain of CNAMEs ends. With neither field set, it ends at static records or at no name."""

    domain: str | None = None
    """The steered domain that answers."""
    outside: str | None = None
    """The first name in the chain that is outside our zones, or delegated."""


class Cnames:
    def __init__(self, zones: Iterable[Zone], domains: Mapping[str, Domain]) -> None:
        self._domains = domains
        self._numbered = list(domains)
        self._namespace = Namespace((zone.outlined() for zone in zones), domains)

    def __eq__(self, other: object) -> bool:
        mine = self._numbered, self._namespace.zones
        return isinstance(other, Cnames) and mine == (other._numbered, other._namespace.zones)

    @property
    def size(self) -> int:
        """How many names the zones' outlines hold."""
        return sum(len(zone.table) + len(zone.added) for zone in self._namespace.zones.values())

    def names(self) -> Iterator[str]:
        """Every name in the zones' outlines, and its likeness under each DNAME that points above it."""
        zones = self._namespace.zones.values()
        return map(as_text, self._with_likenesses([name for zone in zones for name, _ in zone.nodes()]))

    def exists(self, host: str) -> bool:
        """Whether it is among the `names`."""
        return self._node(parse_name(host)) is not None

    def is_owner(self, host: str) -> bool:
        """Whether it is steered or has a CNAME, or is the likeness of such a name."""
        node = self._node(parse_name(host))
        return bool(node and (RdataType.CNAME in node.records or node.domain != NOT_STEERED))

    def follow(self, host: str) -> Destination:
        return self._follow(parse_name(host))

    def obstacle(self, domain: str) -> str | None:
        """Why a domain cannot be a CNAME (RFC 1034 §3.6.2), such as "at the zone's apex". None if it can."""
        for host in (domain, *self._domains[domain].names):
            name, where = parse_name(host), f" in {host}" * (host != domain)
            if (apex := self._namespace.apex(name)) == name:
                return f"at the zone's apex{where}"
            for type_ in self._namespace.zones[apex].at(name).records if apex else ():
                return f"beside its {RdataType.to_text(RdataType.make(type_))} record{where}"
        return None

    def hidden_hosts(self) -> dict[tuple[str, str], list[str]]:
        """Host names that get no address, because a wildcard does not answer for a name that exists.

        For example, a TXT record at _acme-challenge.shop.live makes shop.live exist, so *.live no longer
        answers for it. They are listed by that wildcard, and the domain that it leads to.
        """
        hidden = defaultdict(list)
        for zone in self._namespace.zones.values():
            for wildcard in zone.marked(IS_WILDCARD):
                if not (domain := self._follow(wildcard).domain):
                    continue
                for name in islice(_dead_ends(zone, parent(wildcard)), _MOST_HIDDEN):
                    is_host = not any(
                        label[0] in b"_*" for label in split_labels(name[: -len(zone.name)] + ROOT)
                    )
                    if (
                        is_host
                        and _wildcard_above(zone, name) == wildcard
                        and find(zone, name).kind == "found"
                    ):
                        hidden[as_text(wildcard), domain].append(as_text(name))
        return hidden

    def _node(self, name: Name) -> Node | None:
        for _ in range(1 + _MOST_DNAMES):
            if len(name) > MAX_NAME_SIZE or not (apex := self._namespace.apex(name)):
                break
            if (match := self._namespace.find(apex, name)).kind != "redirected":
                return self._namespace.zones[apex].get(name)
            name = match.substitute(name).lower()
        return None

    def _follow(self, name: Name) -> Destination:
        for _ in range(MAX_CHAIN):
            apex = self._namespace.apex(name)
            match = self._namespace.find(apex, name) if apex else None
            if match is None or match.kind == "delegated":
                return Destination(outside=as_text(name))
            if match.kind == "redirected":
                name = match.substitute(name).lower()
            elif match.node.domain != NOT_STEERED:
                return Destination(self._numbered[match.node.domain])
            elif cname := match.node.records.get(RdataType.CNAME):
                name = cname.rdatas[0].lower()
            else:
                break
            if len(name) > MAX_NAME_SIZE:
                break
        return Destination()

    def _with_likenesses(self, names: list[Name]) -> Iterator[Name]:
        owners = defaultdict(list)
        for zone in self._namespace.zones.values():
            for owner in zone.marked(HAS_DNAME):
                owners[zone.at(owner).records[RdataType.DNAME].rdatas[0].lower()].append(owner)

        def likenesses(originals: Iterable[Name]) -> Iterator[Name]:
            for name in originals if owners else ():
                for target in lineage(parent(name)):
                    found = (name[: -len(target)] + owner for owner in owners.get(target, ()))
                    yield from (likeness for likeness in found if len(likeness) <= MAX_NAME_SIZE)

        return chain(names, islice(chain(likenesses(names), likenesses(likenesses(names))), MAX_LIKENESSES))


def _dead_ends(zone: Zone, below: Name) -> Iterator[Name]:
    return (name for name in zone.marked(IS_DEAD_END, below) if zone.at(name).domain == NOT_STEERED)


def _wildcard_above(zone: Zone, name: Name) -> Name | None:
    """The wildcard that would answer for a name, if it and the empty names above it did not exist."""
    for above in lineage(parent(name)):
        if zone.get(WILDCARD + above):
            return WILDCARD + above
        if not (node := zone.get(above)) or node.records or node.domain != NOT_STEERED:
            break
    return None
