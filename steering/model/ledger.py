"""What operators have ordered: drains, restores and revoked tokens, versioned so that copies merge."""

from collections.abc import Container, Mapping
from typing import NamedTuple

DRAIN = "drain/"
"""Before a cache's name, the key of its last drain or restore."""
REVOCATION = "revocation/"
"""Before a cache's name, the key of its token's last revocation; alone, that of the viewers' token."""
MAX_ORPHANED_ORDERS = 1000


class Order(NamedTuple):
    version: int
    """Microseconds on the store's clock, but always above the version that it replaces."""
    active: bool
    """False once a drain is lifted. The entry stays, or an older copy would bring the drain back."""
    by: str


Ledger = Mapping[str, Order]


def newer_orders(ledger: Ledger, than: Ledger) -> dict[str, Order]:
    return {
        key: order for key, order in ledger.items() if key not in than or order.version > than[key].version
    }


def drained_caches(ledger: Ledger) -> set[str]:
    return {
        key.removeprefix(DRAIN) for key, order in ledger.items() if key.startswith(DRAIN) and order.active
    }


def surplus_orders(ledger: Ledger, caches: Container[str]) -> list[str]:
    """The oldest orders about caches that have left the config.

    The latest stay, since a controller with an older config may still plan for those caches.
    """
    orphaned = [key for key in ledger if (name := key.partition("/")[2]) and name not in caches]
    return sorted(orphaned, key=ledger.__getitem__)[:-MAX_ORPHANED_ORDERS]
