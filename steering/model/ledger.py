"""The ledger: drains, revoked tokens and changes to the fleet at run time.

Each such fact is an *order*, kept under a key of a kind and a cache's name, such as `drain/fra-1`. A key
holds only its latest order. The store, controllers and plans all have copies of the ledger, and two copies
merge by taking the higher version of each key.

Old orders about caches that have left are pruned, so that the ledger stays small. A stale copy could then
bring back a cache whose removal was pruned. The *horizon* prevents that: it is the highest version of any
pruned removal. A ledger ignores an unknown member's order whose version is not above its horizon.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple

DRAIN = "drain/"
"""Key prefix: a cache's last drain or restore."""
REVOCATION = "revocation/"
"""Key prefix: the last revocation of a cache's token. With no name, that of the read-only token."""
MEMBER = "member/"
"""Key prefix: the order by which a cache last joined the fleet at run time, changed or left."""
LOOKUP = "lookup/"
"""Key prefix: the last result of looking up a cache's `addresses_from`."""
HORIZON = "horizon/"
"""The key of a dummy order whose version is the horizon."""
MAX_ORPHANED_ORDERS = 1000


class Order(NamedTuple):
    version: int
    """Microseconds on the store's clock, but always above the version that it replaces."""
    active: bool
    """False once a drain is lifted or a cache has left. The order stays, or an older copy would undo that."""
    by: str
    detail: str = ""
    """JSON: a member's entry, or the result of a look-up."""


Ledger = Mapping[str, Order]


def horizon(ledger: Ledger) -> int:
    return ledger[HORIZON].version if HORIZON in ledger else 0


def _has_outlived(ledger: Ledger, key: str, order: Order) -> bool:
    """Whether `ledger` lacks this member's order because it has pruned it, and not because it is new."""
    return key not in ledger and key.startswith(MEMBER) and order.version <= horizon(ledger)


def newer_orders(ledger: Ledger, than: Ledger) -> dict[str, Order]:
    """The orders in `ledger` that the ledger `than` has yet to learn of."""
    return {
        key: order
        for key, order in ledger.items()
        if (order.version > than[key].version if key in than else not _has_outlived(than, key, order))
    }


def merged(first: Ledger, second: Ledger) -> dict[str, Order]:
    kept = {key: order for key, order in first.items() if not _has_outlived(second, key, order)}
    return kept | newer_orders(second, first)


def active_orders(ledger: Ledger, kind: str) -> dict[str, Order]:
    """The active orders under one key prefix, such as `DRAIN`, by cache name."""
    return {
        key.removeprefix(kind): order
        for key, order in ledger.items()
        if order.active and key.startswith(kind)
    }


def drained_caches(ledger: Ledger) -> set[str]:
    return set(active_orders(ledger, DRAIN))


def surplus_orders(ledger: Ledger, caches: Container[str]) -> list[str]:
    """The oldest orders about caches that have left the fleet.

    The latest stay, since a controller with an older config may still plan for those caches.
    """
    members = active_orders(ledger, MEMBER)
    orphaned = [
        key
        for key in ledger
        if (name := key.partition("/")[2]) and name not in caches and name not in members
    ]
    orphaned.sort(key=ledger.__getitem__)
    # Revocations have their own quota. Otherwise many removals could push one out, and revive its token.
    revocations = [key for key in orphaned if key.startswith(REVOCATION)]
    others = [key for key in orphaned if not key.startswith(REVOCATION)]
    return others[:-MAX_ORPHANED_ORDERS] + revocations[:-MAX_ORPHANED_ORDERS]


def pruned(ledger: Ledger, caches: Container[str]) -> dict[str, Order]:
    """The ledger without its `surplus_orders`, and with its horizon raised to cover the removals dropped."""
    result = dict(ledger)
    for key in surplus_orders(ledger, caches):
        order = result.pop(key)
        if key.startswith(MEMBER) and order.version > horizon(result):
            result[HORIZON] = Order(order.version, True, "")
    return result
