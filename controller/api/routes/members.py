"""Caches that join and leave at run time."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api.access import (
    MAY_CHANGE,
    MAY_READ,
    Author,
    TheController,
    need_cache,
    need_known,
    warn_in_headers,
)
from controller.api.draining import Force, refuse_stranding
from controller.api.refusals import Refusal
from controller.api.routes.caches import Changed, changed
from controller.loop.controller import Controller
from controller.membership.changes import FleetIsFull, join, leave
from controller.membership.details import Member
from steering.config.errors import some
from steering.config.submission import as_written, check_submission
from steering.model.drains import Drain, Terms, in_force, wholly_drained, with_drains
from steering.model.fallbacks import newly_stranded
from steering.model.lww_map import MEMBER, Draft, LwwMap

EXAMPLE = {"addresses": ["192.0.2.99"], "capacity": 1000, "location": [52.5, 13.4]}

router = APIRouter(tags=["caches"])


@dataclass(frozen=True)
class CacheBody(Changed):
    addresses: list[str] = field(default_factory=list)
    """Those that it has now."""
    entry: dict[str, Any] | None = None
    """Of a cache that has joined, with each value as text."""


def _described(controller: Controller, name: str, warnings: list[str]) -> CacheBody:
    view = controller.mirror.view
    need_known("cache", name, view.network.caches)
    cache = view.network.caches[name]
    return CacheBody(
        **vars(changed(controller, name, warnings)),
        addresses=list(map(str, cache.addresses)),
        entry=dict(Member.from_detail(view.entries[MEMBER + name].detail).entry) if cache.joined else None,
    )


def _unless_forced(key: str, problem: str) -> Refusal:
    return Refusal.of_fields({key: f"{problem}; to do it anyway, use --force or ?force=true"}, 409)


def _refuse_if_in_file(controller: Controller, name: str) -> None:
    if name in controller.config.network.caches:
        problem = (
            f"{name} is in the config file, so it can only be changed there; to take it out now, drain it"
        )
        raise Refusal.of_fields({"name": problem}, 409)


@router.get("/caches/{name}", dependencies=[MAY_READ])
def get_cache(name: str, controller: TheController) -> CacheBody:
    """One cache's status and addresses."""
    controller.view()
    return _described(controller, name, [])


@router.put("/caches/{name}", dependencies=[MAY_CHANGE])
def put_cache(
    name: str,
    body: Annotated[dict[str, Any], Body(description="As under `caches` in the config.", examples=[EXAMPLE])],
    controller: TheController,
    by: Author,
    force: Force = False,
) -> CacheBody:
    """Add a cache, or replace the entry of one that was added.

    A new cache gets traffic once it has reported or passed a check. A host name that is not checked needs
    neither.
    """
    _refuse_if_in_file(controller, name)
    view, entry = controller.view(), as_written(body)
    cnames, checks = controller.mirror.roster.cnames, view.settings.health.checks
    submission = check_submission(view.network, cnames, name, entry, checks)
    if submission.mistakes:
        raise Refusal.of_fields(submission.mistakes)
    if controller.store.plans.format() < 2:
        raise Refusal(503, "caches can join once a controller of this release has published a plan")
    if name not in view.network.caches:
        # Reports from an earlier cache of this name must not bring the new one up.
        controller.store.reports.remove({s: a.summary for s, a in view.arrivals.items() if s.cache == name})

    def draft(entries: LwwMap) -> dict[str, Draft]:
        if submission.cache and not force:
            before = controller.network_under(entries)
            after = before.with_caches({**before.caches, name: submission.cache})
            after = with_drains(after, standing := in_force(entries))
            was_out, out = (wholly_drained(standing, network.fleet) for network in (before, after))
            if left := newly_stranded(before, was_out, after, out):
                raise _unless_forced("domains", f"would leave {some(left)} with no cache and no origin")
            if lost := [name for name in after.domains if 4 in before.families(name) - after.families(name)]:
                raise _unless_forced(
                    "addresses", f"has no IPv4 address, which would end the A answers of {some(lost)}"
                )
        return join(entries, name, entry, by, int(controller.store_time * 1e6))

    try:
        unsaved = controller.enter(draft)
    except FleetIsFull as error:
        raise Refusal(409, str(error)) from None
    return _described(controller, name, submission.warnings + unsaved)


@router.delete("/caches/{name}", dependencies=[MAY_CHANGE], status_code=204)
def delete_cache(
    name: str, controller: TheController, by: Author, response: Response, force: Force = False
) -> None:
    """Remove a cache that was added. It is refused with 409 if that would leave any clients with nothing."""
    _refuse_if_in_file(controller, name)
    controller.need_store()
    need_cache(controller, name)

    def draft(entries: LwwMap) -> dict[str, Draft]:
        network = controller.network_under(entries)
        need_known("cache", name, network.caches)
        if not force:
            refuse_stranding(controller, entries, [Drain.of(name, False, Terms(), by)], f"removing {name}")
        return leave(entries, name, by)

    warn_in_headers(response, controller.enter(draft))
