"""A drain is about a machine, so it follows the machine's addresses to a new name."""

from collections import defaultdict
from typing import NamedTuple

from controller.membership.details import read_lookup
from steering.model.drains import Drain, all_drains
from steering.model.fleet import Fleet
from steering.model.lww_map import LOOKUP, Draft, LwwMap, active_entries


class Rename(NamedTuple):
    old: str
    drain: Drain
    """That of the new name. It keeps the old entry's version, so a later restore outranks it."""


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
    was_drained = defaultdict(list)
    for drain in all_drains(entries):
        for name in drain.caches(old_fleet):
            was_drained[name].append(drain)
    if not was_drained:
        return []
    before, now = _machines(old_fleet, entries), _machines(fleet, entries)
    released = defaultdict(list)
    for name in sorted(was_drained):
        for address in set(before[name]).difference(now.get(name, ())):
            released[address].append(name)
    renames = {}
    for name, addresses in now.items():
        olds = dict.fromkeys(old for address in addresses for old in released.get(address, ()))
        for old in olds if set(addresses).isdisjoint(before.get(name, ())) else ():
            for drain in (own for own in was_drained[old] if name not in own.caches(fleet)):
                by = f"{drain.entry.by.partition(', as ')[0]}, as {old}"
                new = Drain.of(name, False, drain.terms, by, drain.entry.version)
                if not (new.key in entries and entries[new.key].active):
                    renames[new.key] = Rename(old, new)
    return list(renames.values())


def handed_down(old_fleet: Fleet, entries: LwwMap, fleet: Fleet) -> dict[str, dict[str, Draft]]:
    """By drained site that has left the config, perhaps under a new name: what replaces its drains.

    Each of its caches gets drains of its own. The site's end, since nobody could lift them any more.
    """
    drains, found = all_drains(entries), defaultdict[str, dict[str, Draft]](dict)
    standing = {drain.key for drain in drains}
    for drain in drains:
        if drain.is_site and drain.name in old_fleet.sites and drain.name not in fleet.sites:
            heirs = (Drain.of(name, False, drain.terms, drain.entry.by) for name in drain.caches(old_fleet))
            found[drain.name] |= {heir.key: heir.draft for heir in heirs if heir.key not in standing}
            found[drain.name][drain.key] = Draft(False, "the config file")
    return found
