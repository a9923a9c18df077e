"""Where a flow goes when its demand is unknown, in the controller and in a DNS node without a plan."""

import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import accumulate

from steering.model.network import Flow, Network
from steering.model.plan import MAX_UNITS, CacheState, FlowPlan


def nearest_plan(
    network: Network, flow: Flow, states: Mapping[str, CacheState], full: Container[str] = ()
) -> FlowPlan:
    """Send a flow to the nearest live cache that is not `full`, or else to the origin or a last resort.

    Equally near caches share it by capacity. A cache that `states` leaves out is up.
    """
    nearest: list[str] = []
    reach = network.reach(flow.group)
    for name, rtt in reach.items():
        if nearest and rtt > reach[nearest[0]]:
            break
        if states.get(name, "up") == "up" and name not in full and network.caches[name].serves(flow.domain):
            nearest.append(name)
    if not nearest and network.domains[flow.domain].has_origin:
        return FlowPlan(0.0, {}, 1)
    return FlowPlan(0.0, spread_by_capacity(network, flow, nearest or last_resort(network, flow, states)))


def last_resort(network: Network, flow: Flow, states: Mapping[str, CacheState]) -> list[str]:
    """The caches to overload when none has room and the domain has no origin. Empty if all are drained."""

    def among(names: Iterable[str], state: CacheState) -> list[str]:
        return [n for n in names if states.get(n, "up") == state and network.caches[n].serves(flow.domain)]

    return (
        among(network.reach(flow.group), "up") or among(network.caches, "up") or among(network.caches, "down")
    )


def spread_by_capacity(network: Network, flow: Flow, caches: Sequence[str]) -> dict[str, int]:
    """Cut a flow into units and deal them to caches in proportion to capacity.

    The units are evenly spaced along the caches' summed capacity, from an offset that is hashed from the
    flow. So rounding favours no cache, and a fleet of more than 16 is used in full across flows.
    """
    if len(caches) <= 1:
        return dict.fromkeys(caches, 1)
    capacities = [network.caches[name].capacity for name in caches]
    equal = min(capacities) == max(capacities) and len(caches) <= MAX_UNITS
    count = MAX_UNITS - MAX_UNITS % len(caches) if equal else MAX_UNITS
    ends = list(accumulate(capacities))
    offset = (zlib.crc32(f"{flow.group} {flow.domain}".encode()) + 0.5) / 2**32
    return dict(
        Counter(caches[bisect_right(ends, (unit + offset) / count * ends[-1])] for unit in range(count))
    )
