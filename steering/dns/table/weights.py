"""Turns a flow's units into the lists of addresses that DNS answers with, in the three answer styles.

Take a flow with 3 units on cache A and 1 on cache B, each with one address:

  repeated   always [A, A, A, B]
  single     [A] three times in four, and otherwise [B]
  weighted   [A, B] half the time, and otherwise [A]

In each style, clients that pick evenly from their list send three quarters of the flow to A.
"""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

from steering.model.fleet import Address
from steering.model.nearest import split_by_weight
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, FlowPlan
from steering.model.topology import AnswerStyle, Domain

# The weight of one unit. It is divisible by 1 to 16, so sharing it among addresses needs no rounding.
_UNIT = math.lcm(*range(1, MAX_UNITS + 1))
SHAPES_KEPT = 4096


class Choice(NamedTuple):
    """One list that a flow may be answered with."""

    probability: float
    positions: Sequence[int]
    """Indexes into the flow's targets, as `Weigher.spread` returns them."""


class Shape(NamedTuple):
    """A split with the names and addresses taken out, which leaves all that its choices depend on.

    Even a large plan has few shapes, so the choices are worked out once for each.
    """

    style: AnswerStyle
    holders: tuple[tuple[int, int], ...]
    """For each cache that has addresses, and then such an origin: (addresses used, units)."""
    host_units: tuple[int, ...]
    """The units of each cache, or origin, that is a host name. Those are the last targets."""
    firsts: tuple[int, ...]
    """For each address, the index at which it first occurs. Empty unless some address occurs twice."""


def address_shares(network: Network, domain: str, planned: FlowPlan, version: int) -> dict[str, float]:
    """Each address's (or host name's) share of a flow's traffic over one IP version."""
    shares: dict[str, float] = {}
    if version in network.families(domain):
        targets, shape = Weigher(network, version).spread(domain, planned)
        for probability, positions in choices(shape):
            for target in map(targets.__getitem__, positions):
                shares[target] = shares.get(target, 0.0) + probability / len(positions)
    return shares


class Weigher:
    """Spreads a flow's units over addresses of one IP version."""

    def __init__(self, network: Network, version: int) -> None:
        def twice(addresses: Sequence[Address]) -> list[str]:
            """So that a slice can start anywhere and wrap around."""
            return [str(address) for address in addresses if address.version == version] * 2

        self._domains, self._hosts, self._caches = network.domains, network.hosts, network.caches
        self._of_cache = cache(lambda name: twice(network.caches[name].addresses))
        self._of_origin = cache(lambda name: twice(network.domains[name].origin_addresses))

    def spread(self, name: str, planned: FlowPlan) -> tuple[list[str], Shape]:
        """A flow's targets (addresses, and then host names) and its shape.

        `name` is the flow's domain. A place that has no address of this IP version is passed over.
        """
        domain = self._domains[name]
        weights, origin = self._weights(domain, planned), planned.origin_units
        parts = [(self._of_cache(c), planned.units[c], w) for c, w in weights.items() if c not in self._hosts]
        hosts = [(self._hosts[c], weight) for c, weight in weights.items() if c in self._hosts]
        if origin and domain.origin_host:
            hosts.append((domain.origin_host, origin))
        elif origin:
            parts.append((self._of_origin(name), origin, origin))
        targets: list[str] = []
        holders = []
        parts = [part for part in parts if part[0]]
        for doubled, units, weight in parts:
            if (
                len(parts) == 1 and not hosts
            ):  # With nothing to weigh, list all, so that clients can fail over.
                units = weight = max(units, min(len(doubled) // 2, MAX_UNITS))
            targets += (own := _some_of(doubled, name, units))
            holders.append((len(own), weight))
        firsts = tuple(map(targets.index, targets)) if len(set(targets)) < len(targets) else ()
        names, host_units = zip(*hosts, strict=True) if hosts else ((), ())
        return [*targets, *names], Shape(domain.answer, tuple(holders), host_units, firsts)

    def addresses(self, name: str, cache: str, units: int) -> list[str]:
        """The targets of one cache among several, for a flow of the domain `name`."""
        return _some_of(self._of_cache(cache), name, units)

    def _weights(self, domain: Domain, planned: FlowPlan) -> Mapping[str, int]:
        """By cache: its units, or its exact weight if the units only stand for that."""
        caches = [self._caches[name] for name in planned.units]
        if domain.answer != "repeated" and split_by_weight(caches) == planned.split:
            return {cache.name: cache.weight or 0 for cache in caches}
        return planned.units


def _some_of(doubled: list[str], domain: str, units: int) -> list[str]:
    """At most one address for each unit.

    The domain's hash picks the first, so domains spread over a cache's addresses, and each keeps the same
    ones from plan to plan.
    """
    own = len(doubled) // 2
    start = zlib.crc32(domain.encode()) % (own or 1)
    return doubled[start : start + min(units, own)]


@lru_cache(maxsize=SHAPES_KEPT)
def choices(shape: Shape) -> Sequence[Choice]:
    """Lists such that clients who pick evenly from theirs follow the plan. The probabilities sum to 1.

    A host name is a list by itself, since a CNAME stands alone. Such lists come last, which
    `Answers.find` relies on.
    """
    total = sum(shape.host_units) + sum(units for _, units in shape.holders)
    positions = iter(shape.firsts or range(MAX_UNITS))
    spread = [(list(islice(positions, count)), units) for count, units in shape.holders]
    listed = sum(count for count, _ in shape.holders)
    lists = _lists(shape.style, spread) if spread else ()
    return [
        *(Choice(weight / (_UNIT * total), own) for weight, own in lists),
        *(Choice(units / total, [position]) for position, units in enumerate(shape.host_units, listed)),
    ]


def _lists(style: AnswerStyle, spread: Sequence[tuple[list[int], int]]) -> Iterator[tuple[int, list[int]]]:
    """Lists with their weights, for holders given as (addresses, units)."""
    if style == "repeated":
        listed = [addresses[unit % len(addresses)] for addresses, units in spread for unit in range(units)]
        yield _UNIT * len(listed), listed
        return
    weights: dict[int, int] = {}
    for addresses, units in spread:
        for address in addresses:
            weights[address] = weights.get(address, 0) + _UNIT * units // len(addresses)
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    if style == "single":
        yield from ((weights[address], [address]) for address in ranked)
        return
    # `weighted`: with the addresses' shares sorted as w₁ ≥ w₂ ≥ …, list the top k with probability k·(wₖ −
    # wₖ₊₁). Address i then gets the sum of (wₖ − wₖ₊₁) over k ≥ i, which is wᵢ. The longest list comes first.
    lighter = 0
    for count in range(len(ranked), 0, -1):
        weight = weights[ranked[count - 1]]
        if weight > lighter:
            yield count * (weight - lighter), ranked[:count]
            lighter = weight
