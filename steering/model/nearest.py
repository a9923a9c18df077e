"""Where a flow goes when its demand is unknown, in the controller and in a DNS node without a plan."""

import zlib
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from itertools import accumulate

from steering.model.fallbacks import is_answered, last_resort
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, CacheState, FlowTable, Split, Splits


class Nearest:
    """Sends each flow to the nearest live cache that is not `full`, or else to the origin or a last resort.

    Preferred caches come first, and cheaper ones before nearer ones. Equally good ones share it by capacity.
    A cache that `states` leaves out is up.
    """

    def __init__(
        self, network: Network, states: Mapping[str, CacheState], splits: Splits, full: Container[str] = ()
    ) -> None:
        self._network, self._states, self._splits, self._full = network, states, splits, full
        self._hashes = [zlib.crc32(name.encode()) for name in network.domains]
        self._to_origin = [splits.number(Split((), 1))]
        self._spreads: dict[tuple[str, ...], list[int]] = {}

    def row(self, group: str) -> "array[int]":
        """For each domain, the number in `splits` of the split that this group's flow gets."""
        kinds = self._network.kinds
        spreads = [self._choices(Flow(group, domain)) for domain in kinds.examples]
        if len(spreads) == 1 and len(spreads[0]) == 1:
            return array("I", spreads[0]) * len(self._hashes)
        shift, own = zlib.crc32(group.encode()), map(spreads.__getitem__, kinds.of_domain)
        return array("I", [s[(shift + turn) % len(s)] for s, turn in zip(own, self._hashes, strict=True)])

    def _choices(self, flow: Flow) -> list[int]:
        network, nearest = self._network.for_domain(flow.domain), list[str]()
        if not is_answered(network, flow, self._states):
            return [self._splits.number(Split())]
        for tier in network.tiers(flow.group):
            for name in tier:
                is_open = self._states.get(name, "up") == "up" and name not in self._full
                if is_open and network.caches[name].serves(flow.domain):
                    nearest.append(name)
            if nearest:
                break
        if not nearest and network.has_origin(flow):
            return self._to_origin
        return self._spread(tuple(nearest or last_resort(network, flow, self._states)))

    def by_weight(self, flow: Flow, cache: str) -> int | None:
        """The split among a cache that has a weight, and the live ones with a weight that are as good."""
        network = self._network.for_domain(flow.domain)
        for tier in map(list, network.tiers(flow.group)):
            if cache in tier:
                live = (network.caches[name] for name in tier if self._states.get(name, "up") == "up")
                splits = self._spread(tuple(c.name for c in live if c.weight and c.serves(flow.domain)))
                return splits[zlib.crc32(f"{flow.group} {flow.domain}".encode()) % len(splits)]
        return None

    def _spread(self, caches: tuple[str, ...]) -> list[int]:
        if caches not in self._spreads:
            self._spreads[caches] = list(map(self._splits.number, _spreads(self._network, caches)))
        return self._spreads[caches]


def split_by_weight(caches: Sequence[Cache]) -> Split | None:
    """The split that stands for these caches' weights; None unless they are 2 to 16, and all have one.

    Each gets a unit, and the rest go where they are missed most. DNS nodes know such a split, and answer it
    by the exact weights.
    """
    weights = {cache.name: cache.weight for cache in caches if cache.weight}
    if not 1 < len(caches) == len(weights) <= MAX_UNITS:
        return None
    units, total = dict.fromkeys(sorted(weights), 1), sum(weights.values())
    for _ in range(MAX_UNITS - len(units)):
        units[max(units, key=lambda name: weights[name] * MAX_UNITS / total - units[name])] += 1
    return Split(tuple(units.items()))


def nearest_table(network: Network) -> FlowTable:
    """What DNS nodes answer before they have had a plan."""
    splits, split_of = Splits(), array("I")
    for row in map(Nearest(network, {}, splits).row, network.groups):
        split_of += row
    return FlowTable(network.grid, splits.listed, split_of, array("d", [0.0]) * len(split_of))


def _spreads(network: Network, caches: Sequence[str]) -> list[Split]:
    """Several splits that share a flow among `caches` in proportion to capacity. A flow's hash picks one.

    Lay the capacities end to end, and put 16 evenly spaced points on that line: each point gives a unit to
    the cache that it falls in. Each split shifts the points by another offset. So, over many flows, rounding
    favours no cache, and all are used even if there are more than 16.
    """
    own = [network.caches[name] for name in caches]
    if split := split_by_weight(own):
        return [split]
    weights: list[float] = [c.weight for c in own if c.weight]
    capacities = weights if len(weights) == len(own) else list(network.fleet.capacities(caches).values())
    if len(caches) <= MAX_UNITS and len(set(capacities)) <= 1:
        return [Split(tuple((name, MAX_UNITS // len(caches) if caches[1:] else 1) for name in caches))]
    ends, ways = list(accumulate(capacities)), max(MAX_UNITS, len(caches) // 4)

    def deal(offset: float) -> Split:
        places = (bisect_right(ends, (unit + offset) / MAX_UNITS * ends[-1]) for unit in range(MAX_UNITS))
        return Split(tuple(Counter(map(caches.__getitem__, places)).items()))

    return [deal((way + 0.5) / ways) for way in range(ways)]
