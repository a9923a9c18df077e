"""A drain is about a machine, so it follows the machine's addresses to a new name."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from steering.model.ledger import DRAIN, Ledger, Order, drained_caches
from steering.model.network import Network


class Rename(NamedTuple):
    old: str
    new: str
    drain: Order
    """The order for the new name. It keeps the old order's version, so a later restore outranks it."""


def addresses_by_cache(network: Network) -> dict[str, tuple[str, ...]]:
    """What identifies each cache's machine. Looked-up addresses change hands, so their DNS name is used."""
    return {
        name: (cache.addresses_from,) if cache.addresses_from else tuple(map(str, cache.targets))
        for name, cache in network.caches.items()
    }


def renamed_drains(before: Mapping[str, Collection[str]], ledger: Ledger, network: Network) -> list[Rename]:
    """The caches that look like a drained cache under a new name, and so are to be drained too.

    Such a cache has an address that a drained cache had `before` and has lost, and none that it had itself.
    """
    drained = drained_caches(ledger)
    now = addresses_by_cache(network)
    released = defaultdict(list)
    for name in sorted(drained & before.keys()):
        for address in set(before[name]).difference(now.get(name, ())):
            released[address].append(name)
    renames = []
    for name, addresses in now.items():
        olds = [old for address in addresses for old in released.get(address, ())]
        if olds and name not in drained and set(addresses).isdisjoint(before.get(name, ())):
            old = max(olds, key=lambda old: ledger[DRAIN + old].version)
            order = ledger[DRAIN + old]
            by = order.by.partition(", as ")[0]
            renames.append(Rename(old, name, order._replace(by=f"{by}, as {old}")))
    return renames
