"""Where a name leads in our own zones, through their CNAMEs and DNAMEs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import NamedTuple

import dns.name
from dns.rdatatype import RdataType

from steering.model.dns_names import (
    MAX_NAME_SIZE,
    ROOT,
    WILDCARD,
    Name,
    lineage,
    parent,
    parse_name,
    split_labels,
)
from steering.model.namespace import NOT_STEERED, Namespace, Node
from steering.model.zone import Zone

MAX_CHAIN = 64
"""More CNAMEs in a row than any resolver follows. It also ends a loop."""

MAX_LIKENESSES = 10_000
"""A likeness is a second name that a DNAME gives: with `old DNAME new`, www.old is a likeness of www.new.

They are listed through at most two DNAMEs, since DNAMEs that loop make endless ones.
"""

_LEADING_ON = {RdataType.A, RdataType.AAAA, RdataType.CNAME, RdataType.DNAME, RdataType.NS}


class Destination(NamedTuple):
    """Where a chain of CNAMEs ends. With neither field set, it ends at static records or at no name."""

    domain: str | None = None
    """The steered domain that answers."""
    outside: str | None = None
    """The first name in the chain that is outside our zones, or delegated."""


class Cnames:
    def __init__(self, zones: Iterable[Zone], domains: Iterable[str]) -> None:
        self._domains = list(domains)
        self._namespace = Namespace(zones, self._domains)

    def names(self) -> Iterator[str]:
        """Every name that exists in the zones, and its likeness under each DNAME that points above it."""
        return map(_text, self._with_likenesses([name for name, _ in self._namespace.nodes()]))

    def owners(self) -> Iterator[str]:
        """The names that have a CNAME, and those that a DNAME leads to one or to a steered name."""
        nodes = list(self._namespace.nodes())
        steered = {name for name, node in nodes if node.domain != NOT_STEERED}
        names = self._with_likenesses(
            [n for n, node in nodes if RdataType.CNAME in node.records or n in steered]
        )
        return (_text(name) for name in names if name not in steered)

    def follow(self, host: str) -> Destination:
        return self._follow(parse_name(host))

    def obstacle(self, domain: str) -> str | None:
        """Why a domain cannot be a CNAME (RFC 1034 §3.6.2), such as "at the zone's apex". None if it can."""
        name = parse_name(domain)
        if (apex := self._namespace.apex(name)) == name:
            return "at the zone's apex"
        types = self._namespace.zones[apex][name].records if apex else ()
        return next(
            (f"beside its {RdataType.to_text(RdataType.make(type_))} record" for type_ in types), None
        )

    def hidden_hosts(self) -> dict[tuple[str, str], list[str]]:
        """Host names that get no address, because a wildcard does not answer for a name that exists.

        For example, a TXT record at _acme-challenge.shop.live makes shop.live exist, so *.live no longer
        answers for it. They are listed by that wildcard, and the domain that it leads to.
        """
        hidden = defaultdict(list)
        for apex, nodes in self._namespace.zones.items():
            for name, node in nodes.items():
                if node.domain != NOT_STEERED or node.records.keys() & _LEADING_ON:
                    continue
                is_host = not any(label[0] in b"_*" for label in split_labels(name[: -len(apex)] + ROOT))
                wildcard = _wildcard_above(nodes, name) if is_host else None
                domain = wildcard and self._follow(wildcard).domain
                if wildcard and domain and self._namespace.find(apex, name).kind == "found":
                    hidden[_text(wildcard), domain].append(_text(name))
        return hidden

    def _follow(self, name: Name) -> Destination:
        for _ in range(MAX_CHAIN):
            apex = self._namespace.apex(name)
            match = self._namespace.find(apex, name) if apex else None
            if match is None or match.kind == "delegated":
                return Destination(outside=_text(name))
            if match.kind == "redirected":
                name = match.substitute(name).lower()
            elif match.node.domain != NOT_STEERED:
                return Destination(self._domains[match.node.domain])
            elif cname := match.node.records.get(RdataType.CNAME):
                name = cname.rdatas[0].lower()
            else:
                break
            if len(name) > MAX_NAME_SIZE:
                break
        return Destination()

    def _with_likenesses(self, names: list[Name]) -> Iterator[Name]:
        owners = defaultdict(list)
        for owner, node in self._namespace.nodes():
            if dname := node.records.get(RdataType.DNAME):
                owners[dname.rdatas[0].lower()].append(owner)

        def likenesses(originals: Iterable[Name]) -> Iterator[Name]:
            for name in originals if owners else ():
                for target in lineage(parent(name)):
                    found = (name[: -len(target)] + owner for owner in owners.get(target, ()))
                    yield from (likeness for likeness in found if len(likeness) <= MAX_NAME_SIZE)

        return chain(names, islice(chain(likenesses(names), likenesses(likenesses(names))), MAX_LIKENESSES))


def _wildcard_above(nodes: Mapping[Name, Node], name: Name) -> Name | None:
    """The wildcard that would answer for a name, if it and the empty names above it did not exist."""
    for above in lineage(parent(name)):
        if WILDCARD + above in nodes:
            return WILDCARD + above
        if above not in nodes or nodes[above].records or nodes[above].domain != NOT_STEERED:
            break
    return None


def _text(name: Name) -> str:
    """As in a zone file, so that a label that holds a dot does not pass for two."""
    return dns.name.Name(split_labels(name)).to_text()
