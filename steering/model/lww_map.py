"""The last-writer-wins (LWW) map that holds drains, revoked tokens and changes to the fleet at run time.

Each such fact is an *entry*, under a key of a kind and a cache's name, such as `drain/fra-1`. The store,
controllers and plans all have copies of the map, and two copies merge by taking the higher version of each
key. A lifted drain or a removed cache leaves a *tombstone*, or an older copy would undo the change.

Old entries about caches that have left are pruned, so that the map stays small. A stale copy could then bring
back a cache whose tombstone was pruned. The *tombstone watermark* prevents that: it is the highest version of
any pruned removal, and a map ignores an unknown member's entry whose version is not above it.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple

DRAIN = "drain/"
"""Key prefix: a cache's drains, as `steering.model.drains` describes them."""
SITE_DRAIN = "site-drain/"
"""Key prefix: the same for a site. It holds for all of the site's caches, also for those that join it."""
REVOCATION = "revocation/"
"""Key prefix: the last revocation of a cache's token. With no name, that of another token."""
MEMBER = "member/"
"""Key prefix: how a cache last joined the fleet at run time, changed or left."""
LOOKUP = "lookup/"
"""Key prefix: the last result of looking up a cache's `addresses_from`."""
USAGE = "usage/"
"""Key prefix: the usage that the operator last set for a contract, as in `usage/caches/vps/quota`."""
WATERMARK = "horizon/"
"""The key of a dummy entry whose version is the tombstone watermark."""
MAX_TOMBSTONES = 1000


class Entry(NamedTuple):
    version: int
    """Microseconds on the store's clock, but always above the version that it replaces."""
    active: bool
    """False in a tombstone."""
    by: str
    detail: str = ""
    """JSON: a drain's terms, a member's settings, the result of a look-up, or a usage."""


class Draft(NamedTuple):
    """An entry that has yet to get its version."""

    active: bool
    by: str
    detail: str = ""


LwwMap = Mapping[str, Entry]


def watermark(entries: LwwMap) -> int:
    return entries[WATERMARK].version if WATERMARK in entries else 0


def stamped(drafts: Mapping[str, Draft], known: LwwMap, now_us: int) -> dict[str, Entry]:
    """The drafts, with versions that win over all that is `known`, even if the clock has gone back."""
    least = max(now_us, watermark(known) + 1)
    return {
        key: Entry(max(least, known[key].version + 1 if key in known else 0), *draft)
        for key, draft in drafts.items()
    }


def _was_pruned(entries: LwwMap, key: str, entry: Entry) -> bool:
    """Whether `entries` lacks this member's entry because it has pruned it, and not because it is new."""
    return key not in entries and key.startswith(MEMBER) and entry.version <= watermark(entries)


def newer_entries(entries: LwwMap, than: LwwMap) -> dict[str, Entry]:
    """Those of `entries` that the map `than` has yet to learn of."""
    return {
        key: entry
        for key, entry in entries.items()
        if (entry.version > than[key].version if key in than else not _was_pruned(than, key, entry))
    }


def merged(first: LwwMap, second: LwwMap) -> dict[str, Entry]:
    kept = {key: entry for key, entry in first.items() if not _was_pruned(second, key, entry)}
    return kept | newer_entries(second, first)


def active_entries(entries: LwwMap, kind: str) -> dict[str, Entry]:
    """The entries under one key prefix, such as `DRAIN`, by cache name and without tombstones."""
    return {
        key.removeprefix(kind): entry
        for key, entry in entries.items()
        if entry.active and key.startswith(kind)
    }


def surplus_entries(entries: LwwMap, caches: Container[str]) -> list[str]:
    """The keys of the oldest entries about caches that have left the fleet, and of drains that are over.

    The latest stay, since a controller with an older config may still plan for those caches.
    """
    members = active_entries(entries, MEMBER)

    def is_orphaned(key: str) -> bool:
        _, name, *terms = key.split("/")
        if not name or key.startswith(USAGE):
            return False
        has_left = name not in caches and name not in members and not key.startswith(SITE_DRAIN)
        return has_left or bool(terms and not entries[key].active)

    orphaned = list(filter(is_orphaned, entries))
    orphaned.sort(key=entries.__getitem__)
    # Revocations have their own quota. Otherwise many removals could push one out, and revive its token.
    revocations = [key for key in orphaned if key.startswith(REVOCATION)]
    others = [key for key in orphaned if not key.startswith(REVOCATION)]
    return others[:-MAX_TOMBSTONES] + revocations[:-MAX_TOMBSTONES]


def pruned(entries: LwwMap, caches: Container[str]) -> dict[str, Entry]:
    """The map without its `surplus_entries`, and with its watermark raised to cover the removals dropped."""
    result = dict(entries)
    for key in surplus_entries(entries, caches):
        entry = result.pop(key)
        if key.startswith(MEMBER) and entry.version > watermark(result):
            result[WATERMARK] = Entry(entry.version, True, "")
    return result
