"""A drain is about a machine, so it follows the machine's addresses to a new name."""

from collections import defaultdict
from typing import NamedTuple

from controller.membership.details import read_lookup
from steering.model.fleet import Fleet
from steering.model.lww_map import DRAIN, LOOKUP, SITE_DRAIN, Draft, Entry, LwwMap, active_entries, drains


class Rename(NamedTuple):
    old: str
    new: str
    drain: Entry
    """The entry for the new name. It keeps the old entry's version, so a later restore outranks it."""


def _machines(fleet: Fleet, entries: LwwMap) -> dict[str, tuple[str, ...]]:
    """What identifies each cache's machine. Looked-up addresses change hands, so their DNS name is used.

    A `partial` fleet does not have those names, but the entries of its look-ups do.
    """
    lookups = active_entries(entries, LOOKUP) if fleet.partial else {}
    sources = {name: lookup.name for name, e in lookups.items() if (lookup := read_lookup(e.detail))}
    return {
        name: (source,)
        if (source := cache.addresses_from or sources.get(name))
        else tuple(map(str, cache.targets))
        for name, cache in fleet.caches.items()
    }


def renamed_drains(old_fleet: Fleet, entries: LwwMap, fleet: Fleet) -> list[Rename]:
    """The caches that look like a drained cache under a new name, and so are to be drained too.

    Such a cache has an address that a drained cache had before and has lost, and none that it had itself.
    """
    if not (was_drained := drains(entries, old_fleet)):
        return []
    drained = drains(entries, fleet)
    before, now = _machines(old_fleet, entries), _machines(fleet, entries)
    released = defaultdict(list)
    for name in sorted(was_drained.keys() & before.keys()):
        for address in set(before[name]).difference(now.get(name, ())):
            released[address].append(name)
    renames = []
    for name, addresses in now.items():
        olds = [old for address in addresses for old in released.get(address, ())]
        if olds and name not in drained and set(addresses).isdisjoint(before.get(name, ())):
            old = max(olds, key=lambda old: was_drained[old].version)
            entry = was_drained[old]
            by = entry.by.partition(", as ")[0]
            renames.append(Rename(old, name, entry._replace(by=f"{by}, as {old}")))
    return renames


def handed_down(old_fleet: Fleet, entries: LwwMap, fleet: Fleet) -> dict[str, dict[str, Draft]]:
    """By drained site that has left the config, perhaps under a new name: the entries that replace its drain.

    Each of its caches gets a drain of its own. The site's ends, since nobody could lift it any more.
    """
    own = active_entries(entries, DRAIN)
    return {
        site: {DRAIN + name: Draft(True, entry.by) for name in old_fleet.at_site[site] if name not in own}
        | {SITE_DRAIN + site: Draft(False, "the config file")}
        for site, entry in active_entries(entries, SITE_DRAIN).items()
        if site in old_fleet.sites and site not in fleet.sites
    }
