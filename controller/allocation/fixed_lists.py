"""Which splits of a flow one fixed list of addresses can deliver, and how far answers miss the others.

Clients spread evenly over the addresses in an answer. So the list [a, b] delivers ½ : ½ exactly, behind every
resolver. With one address a cache, ¾ : ¼ needs several lists, of which each answer draws one by chance. That
is right only on average: a resolver keeps its answer for a whole TTL, so a flow behind a few large resolvers
swings between its caches.
"""

from collections.abc import Container, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints
from steering.model.fleet import Address
from steering.model.network import Network
from steering.model.plan import MAX_UNITS
from steering.model.topology import AnswerStyle

ALONE = 0
"""The list room of a place that must be alone in its answer: a host name, or under `answer: single`."""
LEAST_RISK_ALONE = 0.7
"""The least `risk` of a split among such places. Even at 15 : 1, one answer can send all to the minor one."""
_VERSIONS = (0, 4, 6)
"""A flow's `Network.ip_version`. With 0, its split must suit each version that its domain answers."""
# How each answer style works in effect when clients ignore weights: their resolvers drop repeated addresses,
# or they all take the same one.
_DEFEATED: dict[AnswerStyle, AnswerStyle] = {"repeated": "weighted", "weighted": "single", "single": "single"}


class ListRoom(NamedTuple):
    """How many entries each place can have in one list, and so how many equal parts of a flow it can take.

    That is its number of addresses under `answer: weighted`, MAX_UNITS under `repeated`, and ALONE under
    `single`. A simulated cache has no addresses, since no DNS answer lists it, and so has MAX_UNITS.
    """

    row_of: Ints
    """By domain, in the network's order: its row in `table`. Domains that answer alike share a row."""
    table: Ints
    """By IP version (as in `_VERSIONS`), row and place."""

    def at(self, domain: Ints, place: Ints, version: Ints | int = 0) -> Ints:
        return self.table[np.searchsorted(_VERSIONS, version), self.row_of[domain], place]


def count_list_room(network: Network, caches: Sequence[str], weights_ignored: Container[str]) -> ListRoom:
    def count(addresses: Sequence[Address]) -> dict[int, int]:
        versions = [address.version for address in addresses]
        return {version: versions.count(version) for version in (4, 6)}

    def list_room(style: AnswerStyle, counts: dict[int, int] | None, versions: Iterable[int]) -> int:
        """`counts` is None for a host name."""
        if counts is None or style == "single":
            return ALONE
        return (
            min([MAX_UNITS, *filter(None, map(counts.get, versions))]) if style == "weighted" else MAX_UNITS
        )

    # Until a cache's addresses are looked up, it counts as having one of each version.
    of_caches = [
        None if c.host else {4: 1, 6: 1} if c.awaits_addresses else count(c.addresses)
        for c in map(network.caches.__getitem__, caches)
    ]
    rows: dict[tuple[AnswerStyle, frozenset[int], tuple[int, ...]], int] = {}
    row_of = []
    for name, domain in network.domains.items():
        style = _DEFEATED[domain.answer] if name in weights_ignored else domain.answer
        families, counts = (
            network.families(name),
            None if domain.origin_host else count(domain.origin_addresses),
        )
        origin = tuple(list_room(style, counts, [v] if v else families) for v in _VERSIONS)
        row_of.append(rows.setdefault((style, families, origin), len(rows)))
    rooms = cache(lambda style, versions: [list_room(style, counts, versions) for counts in of_caches])
    table = [
        [[*rooms(style, (v,) if v else families), origin[index]] for style, families, origin in rows]
        for index, v in enumerate(_VERSIONS)
    ]
    return ListRoom(np.array(row_of, np.int64), np.array(table, np.int64).reshape(3, -1, len(caches) + 1))


def fewest_units(units: Ints, first_arc: Ints) -> Ints:
    """Each flow's split in its lowest terms: 12 : 4 becomes 3 : 1."""
    common: Ints = np.gcd.reduceat(units, first_arc[:-1])
    return units // np.repeat(common, np.diff(first_arc))


def deviation(units: Ints, list_room: Ints, first_arc: Ints) -> Floats:
    """By flow, its *deviation*: the root mean square of the part of it that one drawn answer sends amiss.

    It is 0 if one fixed list delivers the split. `units` and `list_room` are by arc, as in `Problem`.
    """
    starts, widths = first_arc[:-1], np.diff(first_arc)
    fewest = fewest_units(units, first_arc)
    share = fewest / np.repeat(np.add.reduceat(fewest, starts), widths)
    each = share / np.clip(list_room, 1, np.maximum(fewest, 1))
    alone = list_room == ALONE
    variance = np.maximum.reduceat(each * ~alone, starts) + np.add.reduceat(share * (alone - each), starts)
    return np.sqrt(np.where(variance > 1e-9, variance, 0.0))


def risk(units: Ints, list_room: Ints, first_arc: Ints) -> Floats:
    """The `deviation`, but at least LEAST_RISK_ALONE for a flow split among places that are all ALONE."""
    plain = deviation(units, list_room, first_arc)
    alone = np.maximum.reduceat(list_room * (units > 0), first_arc[:-1]) == ALONE
    return np.where(alone & (plain > 0), np.maximum(plain, LEAST_RISK_ALONE), plain)
