"""The orders by which a cache joins, changes and leaves, worked out from the current ledger."""

from collections.abc import Mapping
from typing import Any

from controller.membership.ledger_entries import MAX_MEMBER_BYTES, MAX_MEMBERS, Member, member_cache
from steering.model.errors import SteeringError
from steering.model.ledger import DRAIN, LOOKUP, MEMBER, Ledger, active_orders
from steering.store.ledger import Draft


class FleetIsFull(SteeringError):
    pass


def join(ledger: Ledger, name: str, entry: Mapping[str, Any], by: str, now_us: int) -> dict[str, Draft]:
    """A cache that is a member already takes the new entry, and keeps its health and its drain."""
    members = active_orders(ledger, MEMBER)
    old = member_cache(name, members.pop(name).detail) if name in members else None
    detail = Member(entry, old.joined if old else now_us).to_detail()
    if len(members) >= MAX_MEMBERS:
        raise FleetIsFull(f"{MAX_MEMBERS:,} caches have joined at run time, which is the most; remove one")
    if len(detail) + sum(len(order.detail) for order in members.values()) > MAX_MEMBER_BYTES:
        raise FleetIsFull(
            f"the entries of the caches that join may come to {MAX_MEMBER_BYTES:,} bytes in all"
        )
    return {MEMBER + name: Draft(True, by, detail)}


def leave(ledger: Ledger, name: str, by: str) -> dict[str, Draft]:
    """Its drain and its addresses go with it, so that a later cache of that name starts afresh."""
    keys = (kind + name for kind in (MEMBER, DRAIN, LOOKUP))
    return {key: Draft(False, by) for key in keys if key in ledger and ledger[key].active}
