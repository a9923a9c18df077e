"""The baseline's weights: the best that an operator could fix in advance, knowing the calm demand."""

import math
from itertools import product

import numpy as np

from benchmarks.cache_load.scenario_network import Location, Network


def calm_split(network: Network) -> dict[str, dict[str, float]]:
    """Each group's shares by cache, such that all caches are equally full. The nearest pairs choose first."""
    demand = {name: group.demand for name, group in network.groups.items()}
    utilization = sum(demand.values()) / sum(cache.capacity for cache in network.caches.values())
    room = {name: utilization * cache.capacity for name, cache in network.caches.items()}
    pairs = sorted(
        product(demand, room),
        key=lambda pair: _degrees_apart(network.groups[pair[0]].location, network.caches[pair[1]].location),
    )
    split: dict[str, dict[str, float]] = {group: {} for group in demand}
    for group, cache in pairs:
        load = min(demand[group], room[cache])
        if load > 1e-6:
            split[group][cache] = load / network.groups[group].demand
            demand[group] -= load
            room[cache] -= load
    return split


def _degrees_apart(a: Location, b: Location) -> float:
    return math.hypot(a[0] - b[0], (a[1] - b[1]) * math.cos(math.radians(a[0] + b[0]) / 2))


def listing_odds(shares: dict[str, float]) -> dict[str, float]:
    """How often a list must name each cache, for clients that pick evenly from it to follow `shares`.

    gdnsd lists each address by itself, with odds of its weight over the highest weight. Weights of 60 and 40
    would give the second cache half the clients of two lists in three, which is 33%. For 40% its odds must be
    0.8. With more caches there is no formula, so the odds are corrected until they deliver the shares.
    """
    odds = dict(shares)
    for _ in range(200):
        highest = max(odds.values())
        odds = {cache: value / highest for cache, value in odds.items()}
        odds = {cache: odds[cache] * math.sqrt(shares[cache] / _delivered(odds, cache)) for cache in odds}
    return odds


def _delivered(odds: dict[str, float], cache: str) -> float:
    companions = np.ones(1)  # At index k, the probability that k other caches are in the list.
    for other, value in odds.items():
        if other != cache:
            companions = np.convolve(companions, [1 - value, value])
    return odds[cache] * float(sum(probability / (k + 1) for k, probability in enumerate(companions)))
