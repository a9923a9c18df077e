"""What each cache's clients ask for, from its reports and from what its last catalog remembers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple

from steering.model.catalog import Catalog, can_list
from steering.model.network import Network
from steering.model.report import Report

# From one catalog to the next a rate falls to no less than this part of itself. Agents smooth what they
# report, but one that has just started knows only its last few seconds.
MEMORY = 0.5
# Once an hour. Anything rarer is forgotten.
MIN_RATE = 1 / 3600
# The requests a second, over all caches, that an object needs to enter a catalog. Entering costs one more
# origin fetch, which a rare object seldom repays. An agent reports one recent request as about 1/900.
ENTRY_RATE = 1 / 200
MAX_OBJECT_BYTES = 2**44


class Item(NamedTuple):
    host: str
    path: str


class Popularity(NamedTuple):
    rates: Mapping[str, Mapping[Item, float]]
    """Requests a second, for each cache that has reported. The highest come first."""
    sizes: Mapping[Item, int]
    domains: Mapping[str, str]
    """The steered domain of each host."""
    rare_bytes: Mapping[str, int]
    """For each cache, the size of the objects that it reported but that are too rare to place."""


def measure_popularity(
    network: Network, reports: Sequence[Report], previous: Mapping[str, Catalog], limit: int
) -> Popularity:
    """Each cache's `limit` most requested objects, among those that it serves and that a catalog may name."""
    seen: dict[str, dict[Item, float]] = {r.cache: defaultdict(float) for r in reports}
    sizes: dict[Item, int] = {}
    for report in reports:
        # Twice the limit leaves room for objects that are passed over, or that add up over instances.
        for host, path, rate, size in nlargest(2 * limit, report.objects, key=attrgetter("rate")):
            item = Item(host, path)
            seen[report.cache][item] += rate
            sizes[item] = max(size, sizes.get(item, 0))
    placeable = _placeable(seen.values(), previous.values())
    rare_bytes = {}
    for name, wanted in seen.items():
        rare = wanted.keys() - placeable
        rare_bytes[name] = sum(sizes[item] for item in rare)
        for item in rare:
            del wanted[item]
    for name in seen.keys() & previous.keys():
        for entry in filter(attrgetter("rate"), previous[name].entries):
            item = Item(entry.host, entry.path)
            seen[name][item] = max(seen[name][item], entry.rate * MEMORY)
            sizes.setdefault(item, entry.size)

    steered_domain = cache(network.topology.steered_domain)
    rates: dict[str, dict[Item, float]] = {}
    domains = {}
    for name in sorted(seen.keys() & network.caches.keys()):
        rates[name] = {}
        for item, rate in Counter(seen[name]).most_common():
            if len(rates[name]) == limit or rate < MIN_RATE:
                break
            domain = steered_domain(item.host)
            listable = can_list(*item) and sizes[item] <= MAX_OBJECT_BYTES
            if domain and listable and network.caches[name].serves(domain):
                rates[name][item] = rate
                domains[item.host] = domain
    sizes = {item: sizes[item] for wanted in rates.values() for item in wanted}
    return Popularity(rates, sizes, domains, rare_bytes)


def _placeable(reported: Iterable[Mapping[Item, float]], previous: Iterable[Catalog]) -> set[Item]:
    """The objects that reach `ENTRY_RATE`, or are kept already."""
    totals: dict[Item, float] = defaultdict(float)
    for rates in reported:
        for item, rate in rates.items():
            totals[item] += rate
    kept = {Item(e.host, e.path) for catalog in previous for e in catalog.kept}
    return kept.union(item for item, rate in totals.items() if rate >= ENTRY_RATE)
