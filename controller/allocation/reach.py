"""Which caches each bundle of flows may use, and the round trip and utilization that scale the costs."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by, rank_in_run, run_starts
from controller.allocation.min_cost_flow import Routes, Tariff, transport
from controller.allocation.uplinks import Uplinks
from steering.model.fallbacks import States, last_resort
from steering.model.grid import Flow
from steering.model.network import Network

# Past this many arcs, which bounds time and memory, far caches that a bundle has no need of are left out.
MAX_ARCS = 400_000
MIN_CHOICES = 4
LONGEST_CHAIN = 16
"""To keep a tick from the origin, about this many others may go from their first choice to their last."""


class Choices(NamedTuple):
    """Pairs of a bundle and a cache: by bundle, then by its group's preference, and then nearest first."""

    bundle: Ints
    cache: Ints
    rtt: Floats
    rank: Ints
    """0 for a group's first choice, and so on. If it has no `prefer`, all are 0."""

    def only(self, wanted: Bools) -> "Choices":
        return Choices._make(column[wanted] for column in self)

    def demotions(self) -> tuple[Ints, int]:
        """The steps by which each choice is worse than a first one, and by which the origin is.

        Leaving a first choice counts for more than all further steps together. So a group that overflows from
        its own first choice does not push another group off that one's.
        """
        last = int(self.rank.max(initial=0))
        return np.where(self.rank > 0, self.rank + last, 0), LONGEST_CHAIN * 2 * last


def list_bundles(network: Network, demand: Floats) -> tuple[list[Flow], Ints, Floats]:
    """Each group's flows of one kind of domain, if they have demand: one of them, its row and their sum."""
    kinds, rows = network.kinds, network.grid.rows
    of_kind = np.equal.outer(kinds.of_domain, np.arange(len(kinds.examples)))
    sums = demand.reshape(len(rows), len(of_kind)) @ of_kind
    row, kind = np.nonzero(sums)
    bundles = [Flow(rows[r], kinds.examples[k]) for r, k in zip(row.tolist(), kind.tolist(), strict=True)]
    return bundles, row, sums[row, kind]


def list_choices(network: Network, states: States, caches: Sequence[str], bundles: Sequence[Flow]) -> Choices:
    """Those of the live `caches` that are open to each bundle, which is given as one of its flows."""
    numbers = {name: number for number, name in enumerate(caches)}
    bundle: list[int] = []
    cache: list[int] = []
    rtt: list[float] = []
    rank: list[int] = []
    serving = {d: {c for c in caches if network.caches[c].serves(d)} for d in {d for _, d in bundles}}
    for number, flow in enumerate(bundles):
        own = network.for_domain(flow.domain)
        found = {name: ms for name, ms in own.reach(flow.group).items() if name in serving[flow.domain]}
        if not found and not network.has_origin(flow):
            # A cache out of reach is better than no answer. All count as equally near, to share by capacity.
            found = dict.fromkeys(sorted(numbers.keys() & last_resort(network, flow, states)), 0.0)
        bundle += [number] * len(found)
        cache += map(numbers.__getitem__, found)
        rtt += found.values()
        rank += map(own.ranks(flow.group).get, found, repeat(own.last_rank(flow.group)))
    return Choices(
        np.array(bundle, np.int64),
        np.array(cache, np.int64),
        np.array(rtt, np.float64),
        np.array(rank, np.int64),
    )


def are_usual(choices: Choices, price: Floats, is_host: Bools) -> Bools:
    """Whether each choice is *usual*: its bundle's best by preference, by price, and by being no host name.

    The other choices take overflow. A hired CDN's capacity may dwarf the fleet's, so typical capacities and
    utilizations are taken from the usual choices alone.
    """
    standing = (2 * np.unique(price, return_inverse=True)[1] + is_host)[choices.cache]
    standing += choices.rank * 2 * len(price)
    starts = run_starts(choices.bundle)
    best = np.repeat(np.minimum.reduceat(standing, starts), np.diff(starts, append=len(standing)))
    return np.asarray(standing == best)


def nearest_fit(choices: Choices, demand: Ints, limit: Ints, price: Floats, uplinks: Uplinks) -> Ints:
    """The load on each choice when all that fits is served at the least cost, ignoring units."""
    # The costs rank the aims: the origin or a demotion costs 200, a price up to 100, and distance up to 10.
    level = np.unique(price, return_inverse=True)[1].astype(np.float64)
    demotions, to_origin = choices.demotions()
    tariff = Tariff(limit[:, None], level[:, None] * (100 / max(1, level.max())))
    bundles = np.arange(len(demand))
    supply = np.concatenate((choices.bundle, bundles))
    costs = choices.rtt / (choices.rtt.max() or 1.0) * 10 + 200 * demotions
    routes = Routes(
        supply,
        np.concatenate((choices.cache, np.full(len(demand), len(limit)))),
        demand[supply],
        np.concatenate((costs, np.full(len(demand), 200.0 * (to_origin + 1)))),
    )
    return transport(demand, routes, tariff, uplinks)[: len(choices.rtt)]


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
    """At most about `MAX_ARCS` arcs: each bundle's first caches, and those that are `needed`."""
    if flows_in_bundle[choices.bundle].sum() <= MAX_ARCS:
        return choices
    return choices.only(
        needed | (rank_in_run(choices.bundle) < max(MIN_CHOICES, MAX_ARCS // flows_in_bundle.sum()))
    )
