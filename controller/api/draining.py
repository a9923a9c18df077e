"""Makes and lifts drains, for every route that does, and guards against leaving clients with nothing."""

from collections.abc import Callable, Sequence
from typing import Annotated

from fastapi import Query

from controller.api.access import need_known
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from steering.config.errors import some
from steering.model.drains import Drain, all_drains, in_utc, stranded_by
from steering.model.lww_map import Draft, LwwMap
from steering.model.network import Network

MAX_DRAINS = 2000
"""Of those that have terms or a reason. Each cache and each site may have a plain one besides."""

Force = Annotated[bool, Query(description="Even if a domain or a group is left to answer SERVFAIL.")]


def refuse_site(network: Network, name: str) -> None:
    """Refuse a site's name where a cache's belongs."""
    if name in network.fleet.sites and name not in network.caches:
        raise Refusal(404, f"no cache is called {name!r}, but a site is; to drain that, use --site")


def refuse_stranding(controller: Controller, entries: LwwMap, added: Sequence[Drain], doing: str) -> None:
    """Refuse if these drains, as they start, leave a domain or a group with no cache and no origin."""
    if stranded := _stranded(controller, entries, added, added[0].terms.start or controller.store_time):
        listed = ", ".join(stranded[:5]) + (f" and {len(stranded) - 5} more" if stranded[5:] else "")
        raise Refusal(
            409,
            f"{doing} would leave {listed} with no cache and no origin, answering SERVFAIL; "
            "to do it anyway, use --force (in the API, ?force=true)",
        )


def _stranded(controller: Controller, entries: LwwMap, added: Sequence[Drain], at: float) -> list[str]:
    standing = [drain for drain in all_drains(entries) if drain.stands_at(at)]
    return stranded_by(controller.network_under(entries), standing, added, controller.mirror.view.unproven())


def make_drains(controller: Controller, drains: Sequence[Drain], force: bool) -> list[str]:
    """All of them or none; they have the same terms. One that stands already is left as it is.

    Returns warnings.
    """
    controller.need_store()
    if any(d.is_site or d.entry.detail for d in drains) and controller.store.plans.format() < 3:
        raise Refusal(503, "this kind of drain works once a controller of this release has published a plan")
    warnings: list[str] = []

    def draft(entries: LwwMap) -> dict[str, Draft]:
        fleet, known = controller.network_under(entries).fleet, {d.key: d for d in all_drains(entries)}
        for drain in drains:
            need_known(
                *(("site", drain.name, fleet.sites) if drain.is_site else ("cache", drain.name, fleet.caches))
            )
        # One that waits can be forced by asking again.
        new = [d for d in drains if d.key not in known or (force and known[d.key].terms.is_coming)]
        warnings[:] = [f"{d.name} is already {known[d.key].in_words()}" for d in drains if d not in new][:5]
        if sum(bool(d.entry.detail) for d in (*known.values(), *new)) > MAX_DRAINS:
            raise Refusal(409, f"at most {MAX_DRAINS:,} drains may have terms or a reason; lift some")
        if new and not force:
            refuse_stranding(controller, entries, new, f"draining {some([d.name for d in new])}")
        warnings.extend(_clashes(controller, entries, new) if new else ())
        return {drain.key: drain.draft for drain in new}

    unsaved = controller.enter(draft)
    return warnings + unsaved


def _clashes(controller: Controller, entries: LwwMap, added: Sequence[Drain]) -> list[str]:
    """A warning if these would still stand when a later drain is due, and keep it from starting."""
    coming = [drain for drain in all_drains(entries) if drain.terms.is_coming]
    starts = {drain.terms.start or 0.0 for drain in coming} - {added[0].terms.start}
    for at in sorted(filter(added[0].stands_at, starts))[:50]:
        if stranded := _stranded(controller, entries, added, at):
            later = some([drain.name for drain in coming if drain.terms.start == at])
            return [
                f"with this, the drain of {later} at {in_utc(at)} would leave {some(stranded)} with nothing"
            ]
    return []


def lift_drains(controller: Controller, by: str, choose: Callable[[LwwMap], Sequence[str]]) -> list[str]:
    """`choose` gives their keys. Returns warnings."""

    def draft(entries: LwwMap) -> dict[str, Draft]:
        # A drain that has followed a renamed cache also stands under the old name, for a rollback.
        keys, caches = choose(entries), controller.network.caches
        copied = {entries[key].version for key in keys if key in entries and ", as " in entries[key].by}
        former = (d for d in all_drains(entries) if not d.is_site and d.name not in caches)
        return dict.fromkeys([*keys, *(d.key for d in former if d.entry.version in copied)], Draft(False, by))

    return controller.enter(draft)


def restore(controller: Controller, plain: Drain, by: str) -> list[str]:
    """Lift the drains that take this one's cache or site out; if none does, those that limit its capacity."""
    others: list[str] = []

    def choose(entries: LwwMap) -> list[str]:
        own = (d for d in all_drains(entries) if (d.name, d.is_site) == (plain.name, plain.is_site))
        wide = [d for d in own if not (d.terms.is_coming or d.terms.groups or d.terms.domains)]
        chosen = [d for d in wide if d.terms.is_whole] or wide
        others[:] = (
            f"{d.name} had been {d.in_words()}" for d in chosen if d.entry.detail and d.entry.by != by
        )
        return [plain.key, *(d.key for d in chosen)]

    return lift_drains(controller, by, choose) + others[:5]
