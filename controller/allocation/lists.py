"""Which splits of a flow one fixed list of addresses can carry, and how far the others stray.

A resolver keeps one answer for a whole TTL. A split that needs several lists, drawn by chance, is right only
on average, and a flow behind a few large resolvers swings between its caches. A fixed list is exact.
"""

from collections.abc import Container, Sequence

import numpy as np

from controller.arrays import Floats, Ints
from steering.model.network import Address, AnswerStyle, Network
from steering.model.plan import MAX_UNITS

ALONE = 0
"""The slots of a place that cannot share a list."""
LEAST_RISK_ALONE = 0.7
"""However small the minor part of such a split, one answer can send the whole flow there."""
# What is left of each style if resolvers drop repeated addresses, or clients all take the same one.
_DEFEATED: dict[AnswerStyle, AnswerStyle] = {"repeated": "weighted", "weighted": "single", "single": "single"}


def count_slots(
    network: Network, domains: Sequence[str], caches: Sequence[str], unruly: Container[str]
) -> Ints:
    """By domain and place: the most equal parts of a flow that the place can take in one list."""

    def count(addresses: Sequence[Address], versions: Sequence[int]) -> int:
        counts = (sum(address.version == version for address in addresses) for version in versions)
        return min([MAX_UNITS, *filter(None, counts)])

    slots = np.full((len(domains), len(caches) + 1), MAX_UNITS)
    of_caches: dict[tuple[int, ...], list[int]] = {}
    for row, name in zip(slots, domains, strict=True):
        domain, versions = network.domains[name], tuple(network.families(name))
        style = _DEFEATED[domain.answer] if name in unruly else domain.answer
        if style == "single":
            row[:] = ALONE
        elif style == "weighted":
            if versions not in of_caches:
                of_caches[versions] = [count(network.caches[cache].addresses, versions) for cache in caches]
            row[:] = [*of_caches[versions], count(domain.origin_addresses, versions)]
        if domain.origin_host:
            row[-1] = ALONE
    return slots


def fewest_units(units: Ints, first_arc: Ints) -> Ints:
    """Each flow's split in its lowest terms."""
    common: Ints = np.gcd.reduceat(units, first_arc[:-1])
    return units // np.repeat(common, np.diff(first_arc))


def lottery(units: Ints, slots: Ints, first_arc: Ints) -> Floats:
    """By flow: the part of it by which one drawn answer strays from the split, as a root mean square."""
    starts, widths = first_arc[:-1], np.diff(first_arc)
    fewest = fewest_units(units, first_arc)
    share = fewest / np.repeat(np.add.reduceat(fewest, starts), widths)
    each = share / np.clip(slots, 1, np.maximum(fewest, 1))
    alone = slots == ALONE
    variance = np.maximum.reduceat(each * ~alone, starts) + np.add.reduceat(share * (alone - each), starts)
    return np.sqrt(np.where(variance > 1e-9, variance, 0.0))


def risk(units: Ints, slots: Ints, first_arc: Ints) -> Floats:
    """The `lottery`, but no less than `LEAST_RISK_ALONE` for a split that no list carries even in part."""
    stray = lottery(units, slots, first_arc)
    alone = np.maximum.reduceat(slots * (units > 0), first_arc[:-1]) == ALONE
    return np.where(alone & (stray > 0), np.maximum(stray, LEAST_RISK_ALONE), stray)
