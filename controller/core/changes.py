"""Names what has changed between two steps, for the history and the log."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from logging import ERROR, INFO, WARNING

from controller.core.effects import Log
from steering.model.fleet import Fleet
from steering.model.health import Health
from steering.model.lww_map import DRAIN, MEMBER, SITE_DRAIN, LwwMap
from steering.model.paths import Paths
from steering.model.plan_record import Trigger, TriggerKind

URGENT: frozenset[TriggerKind] = frozenset({"drain", "down", "leave", "change", "addresses", "reload"})
"""The changes that make the answers wrong, and so cannot wait for a job."""

_WORDS = {"join": "has joined", "change": "has changed", "leave": "has left", "drain": "is drained"}


def of_fleet(before: Fleet, after: Fleet, entries: LwwMap) -> Iterator[Trigger]:
    if (before.sites, before.rules) != (after.sites, after.rules):
        yield Trigger("reload")
    for name in sorted(before.caches.keys() | after.caches.keys()):
        old, new, by = before.caches.get(name), after.caches.get(name), _author(entries, MEMBER + name)
        if old is None or new is None:
            yield Trigger("join" if new else "leave", name, by)
        elif old != new:
            looked_up = new.addresses_from and replace(old, addresses=new.addresses) == new
            yield Trigger("addresses", name) if looked_up else Trigger("change", name, by)


def of_health(before: Health, after: Health, entries: LwwMap, fleet: Fleet) -> Iterator[Trigger]:
    for name, cache in after.caches.items():
        old, new = before.caches.get(name, cache).state, cache.state
        if old != new and "drained" in (old, new):
            by = _author(entries, DRAIN + name, f"{SITE_DRAIN}{fleet.caches[name].site or ''}")
            yield Trigger("drain" if cache.drained else "restore", name, by)
        elif old != new:
            yield Trigger("up" if new == "up" else "down", name)
        elif new == "up" and before.dead_addresses.get(name) != after.dead_addresses.get(name):
            yield Trigger("addresses", name)


def of_paths(before: Paths, after: Paths) -> Iterator[Trigger]:
    old, new = ({(c.caches[0], c.group) for c in paths.broken} for paths in (before, after))
    yield from (Trigger("broken", cache, group=group) for cache, group in sorted(new - old))
    yield from (Trigger("reopened", cache, group=group) for cache, group in sorted(old - new))


def news(triggers: Iterable[Trigger], before: Health, after: Health) -> Iterator[Log]:
    for kind, cache, _, group in triggers:
        if kind == "broken":
            yield Log(WARNING, f"the path from {group} to {cache} is broken; keeping the group off it")
        elif kind == "reopened":
            yield Log(INFO, f"the path from {group} to {cache} is no longer closed")
        elif cache and kind != "addresses":
            yield Log(INFO, f"cache {cache} {_WORDS.get(kind) or 'is ' + after.caches[cache].state}")
    if after.held_s is not None and before.held_s is None:
        yield Log(
            ERROR, "most caches fell silent at once: suspecting the reporting path, and holding the plan"
        )
    elif after.held_s is None and before.held_s is not None:
        yield Log(WARNING, "no longer holding the plan")
    if after.checks_held_s is not None and before.checks_held_s is None:
        sign = "every check over IPv4 or IPv6 fails, though the caches show life"
        yield Log(ERROR, f"{sign}: suspecting the checker, and holding their states")
    elif after.checks_held_s is None and before.checks_held_s is not None:
        yield Log(WARNING, "no longer suspecting the checker")


def _author(entries: LwwMap, *keys: str) -> str | None:
    """Of the latest entry under any of these keys."""
    found = [entries[key] for key in keys if key in entries]
    return max(found).by if found else None
