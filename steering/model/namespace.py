"""The names in our zones, static and steered, and the search for one (RFC 1034 §4.3.2, RFC 4592, RFC 6672).

DNS nodes answer by this search, and the config's checks follow CNAMEs by it.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from steering.model.dns_names import WILDCARD, Name, join_labels, lineage, parse_name
from steering.model.zone import RecordSet, Zone

NOT_STEERED = -1

_NS, _DNAME = 2, 39


class Node(NamedTuple):
    """A name that exists. With no records and no domain, it is an empty non-terminal."""

    records: Mapping[int, RecordSet]
    domain: int = NOT_STEERED
    """If the name is steered, its number among the network's domains."""


_EMPTY = Node({})


class Match(NamedTuple):
    """Where the search for a name ended. By `kind`, `owner` is:

    - found: the name itself, or the wildcard that matches it;
    - delegated: the name, or an ancestor, whose NS records start another zone;
    - redirected: an ancestor with a DNAME record;
    - missing: the wildcard that would have matched, if it existed.
    """

    kind: Literal["found", "delegated", "redirected", "missing"]
    owner: Name
    node: Node

    def substitute(self, name: Name) -> Name:
        """Rewrite a name by this match's DNAME. The result may be longer than a name is allowed to be."""
        return name[: -len(self.owner)] + self.node.records[_DNAME].rdatas[0]


class Namespace:
    """All names are in lower case."""

    def __init__(self, zones: Iterable[Zone], domains: Iterable[str]) -> None:
        """Steered domains are numbered in the order given."""
        self.zones = {
            join_labels(zone.apex): {join_labels(owner): Node(sets) for owner, sets in zone.records.items()}
            for zone in zones
        }
        for number, name in enumerate(map(parse_name, domains)):
            if apex := self.apex(name):
                self.zones[apex][name] = Node(self.zones[apex].get(name, _EMPTY).records, number)
        # A name exists if any below it does.
        for apex, nodes in self.zones.items():
            for owner in [apex, *nodes]:
                for name in lineage(owner):
                    if len(name) >= len(apex):
                        nodes.setdefault(name, _EMPTY)

    def apex(self, name: Name) -> Name | None:
        """The apex of the closest zone at or above a name; None if it is in none of ours."""
        return next(filter(self.zones.__contains__, lineage(name)), None)

    def nodes(self) -> Iterator[tuple[Name, Node]]:
        """Every name that exists in some zone, even if a delegation or a DNAME hides it."""
        return (item for nodes in self.zones.values() for item in nodes.items())

    def find(self, apex: Name, name: Name, parent_side: bool = False) -> Match:
        """Walk down from the apex. With `parent_side`, a delegation of the name itself is not followed."""
        nodes, encloser = self.zones[apex], apex
        for step in reversed([above for above in lineage(name) if len(above) >= len(apex)]):
            if (node := nodes.get(step)) is None:
                wildcard = WILDCARD + encloser
                return Match(
                    "found" if wildcard in nodes else "missing", wildcard, nodes.get(wildcard, _EMPTY)
                )
            if _NS in node.records and step != apex and not (parent_side and step == name):
                return Match("delegated", step, node)
            if _DNAME in node.records and step != name:
                return Match("redirected", step, node)
            encloser = step
        return Match("found", name, nodes[name])
