"""Names what has changed between two steps, for the history and the log."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from logging import ERROR, INFO, WARNING

from controller.core.effects import Log
from steering.model.drains import Drain, all_drains, in_force, wholly_drained
from steering.model.fleet import Fleet
from steering.model.health import Health
from steering.model.lww_map import MEMBER, LwwMap
from steering.model.paths import Paths
from steering.model.plan_record import Trigger, TriggerKind

URGENT: frozenset[TriggerKind] = frozenset({"drain", "down", "leave", "change", "addresses", "reload"})
"""The changes that make the answers wrong, and so cannot wait for a job."""

_WORDS = {"join": "has joined", "change": "has changed", "leave": "has left", "drain": "is drained"}
_OF_DRAINS = {
    "drain": "cache {} is drained",
    "restore": "cache {} is restored",
    "schedule": "a drain of {} is scheduled",
    "cancel": "a drain of {} is called off",
}


def of_fleet(before: Fleet, after: Fleet, entries: LwwMap) -> Iterator[Trigger]:
    if (before.sites, before.rules) != (after.sites, after.rules):
        yield Trigger("reload")
    for name in sorted(before.caches.keys() | after.caches.keys()):
        old, new = before.caches.get(name), after.caches.get(name)
        by = entries[MEMBER + name].by if MEMBER + name in entries else None
        if old is None or new is None:
            yield Trigger("join" if new else "leave", name, by)
        elif old != new:
            looked_up = new.addresses_from and replace(old, addresses=new.addresses) == new
            yield Trigger("addresses", name) if looked_up else Trigger("change", name, by)


def of_drains(before: LwwMap, after: LwwMap, fleet: Fleet) -> Iterator[Trigger]:
    """For each cache of each drain that has started or ended, and for each drain scheduled or called off."""
    if before is after:
        return
    old, new = ({drain.key: drain for drain in all_drains(entries)} for entries in (before, after))
    for key, drain in (old | new).items():
        if drain.terms.is_coming and (key in old) != (key in new) and drain.caches(fleet):
            kind: TriggerKind = "schedule" if key in new else "cancel"
            by = after[key].by if key in after else None
            yield Trigger(kind, drain.name, by, None, drain.terms.in_words, drain.terms.reason or None)
    old, new = ({drain.key: drain for drain in in_force(entries)} for entries in (before, after))
    still_out = wholly_drained(new.values(), fleet)
    for key, drain in (old | new).items():
        if key in old and key in new:
            continue
        terms, by = drain.terms, after[key].by if key in after else None
        for name in drain.caches(fleet):
            if key in new:
                yield Trigger("drain", name, by, None, terms.in_words or None, terms.reason or None)
            else:
                words = terms._replace(end=None).in_words, "though another drain stands" * (name in still_out)
                yield Trigger("restore", name, by, None, ", ".join(filter(None, words)) or None)


def of_health(
    before: Health, after: Health, known: Iterable[Trigger], drained: Mapping[str, Drain]
) -> Iterator[Trigger]:
    """`known` are those `of_drains`. A cache is also drained or restored by a move to another site."""
    explained = {(trigger.kind, trigger.cache) for trigger in known}
    for name, cache in after.caches.items():
        old, new = before.caches.get(name, cache).state, cache.state
        if old != new and "drained" in (old, new):
            kind: TriggerKind = "drain" if cache.drained else "restore"
            if (kind, name) not in explained:
                yield Trigger(kind, name, drained[name].entry.by if cache.drained else None)
        elif old != new:
            yield Trigger("up" if new == "up" else "down", name)
        elif new == "up" and before.dead_addresses.get(name) != after.dead_addresses.get(name):
            yield Trigger("addresses", name)


def of_paths(before: Paths, after: Paths) -> Iterator[Trigger]:
    old, new = ({(c.caches[0], c.group) for c in paths.broken} for paths in (before, after))
    yield from (Trigger("broken", cache, group=group) for cache, group in sorted(new - old))
    yield from (Trigger("reopened", cache, group=group) for cache, group in sorted(old - new))


def news(triggers: Iterable[Trigger], before: Health, after: Health) -> Iterator[Log]:
    for kind, cache, by, group, detail, reason, _ in triggers:
        if kind == "broken":
            yield Log(WARNING, f"the path from {group} to {cache} is broken; keeping the group off it")
        elif kind == "reopened":
            yield Log(INFO, f"the path from {group} to {cache} is no longer closed")
        elif kind in _OF_DRAINS and (detail or reason):
            words = f"{_OF_DRAINS[kind].format(cache)} by {by}"
            yield Log(INFO, words + (f", {detail}" if detail else "") + (f": {reason}" if reason else ""))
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
