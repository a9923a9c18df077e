"""Which caches each bundle of flows may use, and the round trip and utilization that scale the costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, rank_in_run, run_starts
from controller.allocation.min_cost_flow import Routes, Tariff, transport
from steering.model.network import Network

# Past this many arcs, which bounds time and memory, far caches that a bundle has no need of are left out.
MAX_ARCS = 400_000
MIN_CHOICES = 4


class Choices(NamedTuple):
    """Pairs of a bundle and a cache, by bundle and then nearest first."""

    bundle: Ints
    cache: Ints
    rtt: Floats

    def only(self, wanted: Bools) -> "Choices":
        return Choices(self.bundle[wanted], self.cache[wanted], self.rtt[wanted])


def list_choices(network: Network, caches: Sequence[str], bundles: Sequence[tuple[str, str]]) -> Choices:
    """The `caches` open to each bundle, which is given as its group and one of its domains."""
    numbers = {name: number for number, name in enumerate(caches)}
    bundle: list[int] = []
    cache: list[int] = []
    rtt: list[float] = []
    serving = {d: {c for c in caches if network.caches[c].serves(d)} for d in {d for _, d in bundles}}
    for number, (group, domain) in enumerate(bundles):
        found = {name: ms for name, ms in network.reach(group).items() if name in serving[domain]}
        if not found and not network.domains[domain].has_origin:
            # A cache out of reach is better than no answer. All count as equally near, to share by capacity.
            found = {name: 0.0 for name in caches if name in serving[domain]}
        bundle += [number] * len(found)
        cache += map(numbers.__getitem__, found)
        rtt += found.values()
    return Choices(np.array(bundle, np.int64), np.array(cache, np.int64), np.array(rtt, np.float64))


def are_usual(choices: Choices, price: Floats, is_host: Bools) -> Bools:
    """Whether each choice is *usual*: among its bundle's cheapest, and no host name if another is as cheap.

    The other choices take overflow. A hired CDN's capacity may dwarf the fleet's, so typical capacities and
    utilizations are taken from the usual choices alone.
    """
    standing = (2 * np.unique(price, return_inverse=True)[1] + is_host)[choices.cache]
    starts = run_starts(choices.bundle)
    best = np.repeat(np.minimum.reduceat(standing, starts), np.diff(starts, append=len(standing)))
    return np.asarray(standing == best)


def nearest_fit(choices: Choices, demand: Ints, limit: Ints, price: Floats) -> Ints:
    """The load on each choice when all that fits is served cheaply and nearby, ignoring units."""
    # The costs rank the aims: the origin costs 200, a cache's price up to 100, and its distance up to 10.
    rank = np.unique(price, return_inverse=True)[1].astype(np.float64)
    tariff = Tariff(limit[:, None], rank[:, None] * (100 / max(1, rank.max())))
    bundles = np.arange(len(demand))
    supply = np.concatenate((choices.bundle, bundles))
    routes = Routes(
        supply,
        np.concatenate((choices.cache, np.full(len(demand), len(limit)))),
        demand[supply],
        np.concatenate((choices.rtt / (choices.rtt.max() or 1.0) * 10, np.full(len(demand), 200.0))),
    )
    return transport(demand, routes, tariff)[: len(choices.rtt)]


def typical_rtt(choices: Choices, fit: Ints) -> float:
    """The mean round trip under `nearest_fit`. Distances are divided by it, so it is kept above zero."""
    longest = float(choices.rtt.max())
    if not longest:
        return 1.0
    return longest * max(float(np.sum(choices.rtt / longest * fit)) / max(1, int(fit.sum())), 1e-3)


def peak_utilization(choices: Choices, demand: Ints, capacity: Floats, background: Floats) -> float:
    """The highest utilization, at most 1, if each bundle goes to its nearest. Ties share by capacity."""
    starts = run_starts(choices.bundle)
    nearest = choices.only(
        choices.rtt == np.repeat(choices.rtt[starts], np.diff(starts, append=len(choices.rtt)))
    )
    shared = float_sum_by(nearest.bundle, capacity[nearest.cache], len(demand))
    utilization = float_sum_by(nearest.cache, demand[nearest.bundle] / shared[nearest.bundle], len(capacity))
    return min(1.0, float(np.max(utilization + background / capacity)))


def narrow(choices: Choices, flows_in_bundle: Ints, needed: Bools) -> Choices:
    """At most about `MAX_ARCS` arcs: each bundle's nearest caches, and those that are `needed`."""
    if flows_in_bundle[choices.bundle].sum() <= MAX_ARCS:
        return choices
    return choices.only(
        needed | (rank_in_run(choices.bundle) < max(MIN_CHOICES, MAX_ARCS // flows_in_bundle.sum()))
    )
