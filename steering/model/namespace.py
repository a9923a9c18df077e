"""The names in our zones, static and steered, and the search for one (RFC 1034 §4.3.2, RFC 4592, RFC 6672).

DNS nodes answer by this search, and the config's checks follow CNAMEs by it.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from steering.model.dns_names import FIRST_CHILD, WILDCARD, Name, lineage, parse_name
from steering.model.topology import Domain
from steering.model.zone import Zone
from steering.model.zone_table import EMPTY, Node

_NS, _DNAME = 2, 39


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

    def __init__(self, zones: Iterable[Zone], domains: Mapping[str, Domain]) -> None:
        """Steered domains are numbered in the order given."""
        self.zones = {zone.name: zone.copy() for zone in zones}
        for number, domain in enumerate(domains.values()):
            for name in map(parse_name, (domain.name, *domain.names)):
                if apex := self.apex(name):
                    self.zones[apex].put(name, Node(self.zones[apex].at(name).records, number))

    def apex(self, name: Name) -> Name | None:
        """The apex of the closest zone at or above a name; None if it is in none of ours."""
        return next(filter(self.zones.__contains__, lineage(name)), None)

    def find(self, apex: Name, name: Name, parent_side: bool = False) -> Match:
        return find(self.zones[apex], name, parent_side)


def find(zone: Zone, name: Name, parent_side: bool = False) -> Match:
    """Walk down from the apex. With `parent_side`, a delegation of the name itself is not followed."""
    encloser, node = zone.name, EMPTY
    for step in reversed([above for above in lineage(name) if len(above) >= len(zone.name)]):
        if (found := zone.get(step)) is None:
            wildcard = zone.get(WILDCARD + encloser)
            if not wildcard and (stand_in := zone.added.get(FIRST_CHILD + encloser)):
                return Match("found", name, zone.below_stand_ins.get(name, stand_in))
            return Match("found" if wildcard else "missing", WILDCARD + encloser, wildcard or EMPTY)
        encloser, node = step, found
        if _NS in node.records and step != zone.name and not (parent_side and step == name):
            return Match("delegated", step, node)
        if _DNAME in node.records and step != name:
            return Match("redirected", step, node)
    return Match("found", name, node)
