"""The entries by which a cache joins, changes and leaves, worked out from the current map."""

from collections.abc import Mapping
from typing import Any

from controller.membership.details import MAX_MEMBER_BYTES, MAX_MEMBERS, Member, member_cache
from steering.model.drains import all_drains
from steering.model.errors import SteeringError
from steering.model.lww_map import LOOKUP, MEMBER, Draft, LwwMap, active_entries


class FleetIsFull(SteeringError):
    pass


def join(entries: LwwMap, name: str, entry: Mapping[str, Any], by: str, now_us: int) -> dict[str, Draft]:
    """A cache that is a member already takes the new entry, and keeps its health and its drain."""
    members = active_entries(entries, MEMBER)
    old = member_cache(name, members.pop(name).detail) if name in members else None
    detail = Member(entry, old.joined if old else now_us).to_detail()
    if len(members) >= MAX_MEMBERS:
        raise FleetIsFull(f"{MAX_MEMBERS:,} caches have joined at run time, which is the most; remove one")
    if len(detail) + sum(len(other.detail) for other in members.values()) > MAX_MEMBER_BYTES:
        raise FleetIsFull(
            f"the entries of the caches that join may come to {MAX_MEMBER_BYTES:,} bytes in all"
        )
    return {MEMBER + name: Draft(True, by, detail)}


def leave(entries: LwwMap, name: str, by: str) -> dict[str, Draft]:
    """Its drains and its addresses go with it, so that a later cache of that name starts afresh."""
    drains = (drain.key for drain in all_drains(entries) if drain.name == name and not drain.is_site)
    keys = MEMBER + name, LOOKUP + name, *drains
    return {key: Draft(False, by) for key in keys if key in entries and entries[key].active}
