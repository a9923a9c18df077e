"""What each cache's clients ask for, from its reports and from what its last catalog remembers."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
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
MAX_OBJECT_BYTES = 2**44


class Item(NamedTuple):
    host: str
    path: str


class Popularity(NamedTuple):
    rates: Mapping[str, Mapping[Item, float]]
    """Requests a second, for each cache that has reported."""
    sizes: Mapping[Item, int]
    domains: Mapping[str, str]
    """The steered domain of each host."""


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
    for name in seen.keys() & previous.keys():
        for entry in previous[name].entries:
            item = Item(entry.host, entry.path)
            seen[name][item] = max(seen[name][item], entry.rate * MEMORY)
            sizes.setdefault(item, entry.size)

    steered_domain = cache(network.steered_domain)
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
    return Popularity(rates, {item: sizes[item] for wanted in rates.values() for item in wanted}, domains)
