"""A pseudo-random but stable score for each pair of a domain and a cache, for hashing and to break ties."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from controller.allocation.arrays import Floats


def affinity(domains: Sequence[str], caches: Sequence[str]) -> Floats:
    """Domains × caches, uniform between 0 and 1. An entry depends on its two names alone."""
    mixed = _hashes(domains)[:, None] * (_hashes(caches) | np.uint64(1))
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    top_bits: Floats = (mixed >> np.uint64(12)).astype(np.float64)
    return (top_bits + 0.5) / 2**52


def _hashes(names: Sequence[str]) -> NDArray[np.uint64]:
    return np.frombuffer(b"".join(blake2b(name.encode(), digest_size=8).digest() for name in names), "<u8")
