"""How much of a cache's storage to share with its peers.

After "A Novel Coordinated Edge Caching with Request Filtration in Radio Access Network" (Li, Xu, Lin, Wang
and Ci). Sizes are in any one unit: objects, or bytes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Latencies(NamedTuple):
    """The time to serve a request from each place: the paper's τ₀, τ₁ and τ₂."""

    local: float
    peer: float
    origin: float


def optimal_shared(
    storage: float, caches: int, exponent: float, latencies: Latencies, content: float
) -> float:
    """The shared size x that gives the lowest mean latency.

    Each of `caches` (n) caches has `storage` (c), and `content` (N) is asked for by Zipf's law with the
    `exponent` α. The paper's equation 9 has a wrong exponent, so this solves its equation 8:
    (c − x + nx) / (c − x) = (γ(n − 1))^(1/α), where γ = (τ₂ − τ₁) / (τ₁ − τ₀).
    """
    saved = (latencies.origin - latencies.peer) * (caches - 1)
    paid = latencies.peer - latencies.local
    if caches < 2 or saved <= paid:
        return 0.0
    # The inverse of the ratio, which falls to 0 where the ratio itself would overflow.
    inverse = math.pow(paid / saved, 1 / exponent) if exponent > 0 else 0.0
    optimum = storage * (1 - inverse) / (1 + (caches - 1) * inverse)
    enough_for_everything = (content - storage) / (caches - 1)
    return max(0.0, min(optimum, enough_for_everything))


def link_bound(bandwidth: float, peer_latency: float) -> float:
    """The shared size that a link can serve however dense the requests are: equation 1, U = 2x / τ₁."""
    return bandwidth * peer_latency / 2


def measured_link_bound(
    bandwidth: float, storage: float, caches: int, rates: Sequence[float], sizes: Sequence[int]
) -> float:
    """The largest shared size at which one cache's measured requests, best first, fit the link.

    The neighbourhood shares what lies between c − x and c − x + nx in that order. A cache holds 1/n of it,
    and sends that to n − 1 peers whose clients are taken to be like its own.
    """
    stored = np.cumsum([0, *sizes], dtype=float)
    traffic = np.cumsum([0.0, *np.multiply(rates, sizes)])
    shared = np.linspace(0, storage, 1001)
    # The local part holds whole objects, and leaves what is over to the shared part.
    local = stored[np.searchsorted(stored, storage - shared, side="right") - 1]
    start, end = np.interp([local, local + caches * (storage - local)], stored, traffic)
    return float(shared[(end - start) * (caches - 1) / caches <= bandwidth].max(initial=0))


def zipf_exponent(rates: Sequence[float]) -> float:
    """The α of the Zipf law that best explains some rates, by maximum likelihood; 0 if they are level."""
    ranked = np.sort(np.asarray(rates, dtype=float))[::-1]
    if len(ranked) < 2 or ranked[0] <= 0:
        return 0.0
    log_ranks = np.log(np.arange(1, len(ranked) + 1))
    observed = np.average(log_ranks, weights=ranked / ranked[0])
    low, high = 0.0, 4.0
    for _ in range(20):
        middle = (low + high) / 2
        if np.average(log_ranks, weights=np.exp(-middle * log_ranks)) > observed:
            low = middle
        else:
            high = middle
    return low
