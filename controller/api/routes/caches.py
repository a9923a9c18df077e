"""The caches: their status, their drains and their catalogs."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel

from controller.api.access import (
    MAY_CHANGE,
    MAY_READ,
    Author,
    TheCaller,
    TheController,
    need_cache,
    need_known,
)
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from controller.status.advice import Advice, advise
from controller.status.cache_status import CacheStatus, fleet_status
from controller.status.latency import BrokenPath, broken_paths
from controller.status.site_status import SiteStatus, site_status
from steering.model.fallbacks import newly_stranded
from steering.model.lww_map import DRAIN, Draft, LwwMap, drains
from steering.model.network import Network

router = APIRouter(tags=["caches"])

Force = Annotated[bool, Query(description="Even if a domain or a group is left to answer SERVFAIL.")]


class FleetBody(BaseModel):
    caches: dict[str, CacheStatus]
    held_s: int | None
    """How long the plan has been held because most caches fell silent at once."""
    checks_held_s: int | None
    """How long failed checks have been overruled because the checker is suspect."""
    advice: Advice
    """Where reports differ from the plan, and what to do about it."""
    sites: dict[str, SiteStatus]
    broken_paths: list[BrokenPath]


@dataclass(frozen=True)
class Changed(CacheStatus):
    warnings: list[str] = field(default_factory=list)
    """Such as that the change could not be saved, or what `steering check` would say of a new entry."""


def changed(controller: Controller, name: str, warnings: list[str]) -> Changed:
    view = controller.mirror.view
    need_known("cache", name, view.network.caches)
    return Changed(**vars(fleet_status(view, [name])[name]), warnings=warnings)


def refuse_stranding(
    controller: Controller, network: Network, entries: LwwMap, names: Collection[str], doing: str
) -> None:
    """Refuse if taking out these caches leaves a domain or a group with no cache and no origin.

    Caches that are drained, have no addresses, or still wait for a first report or check do not count.
    """
    health = controller.mirror.view.current_health().caches
    unproven = {other for other in health if health[other].waiting} | {
        other for other, cache in network.caches.items() if not cache.targets
    }
    if stranded := newly_stranded(
        network, {*drains(entries, network.fleet), *unproven.difference(names)}, names
    ):
        listed = ", ".join(stranded[:5]) + (f" and {len(stranded) - 5} more" if stranded[5:] else "")
        raise Refusal(
            409,
            f"{doing} would leave {listed} with no cache and no origin, answering SERVFAIL; "
            "to do it anyway, use --force (in the API, ?force=true)",
        )


@router.get("/caches", dependencies=[MAY_READ])
def get_caches(controller: TheController) -> FleetBody:
    """Each cache's state, and its reported and planned load."""
    caches = fleet_status(view := controller.view())
    states = {name: cache.state for name, cache in caches.items()}
    advice = advise(view.network, view.feedback, states, view.paths, view.budgets)
    return FleetBody(
        caches=caches,
        held_s=view.health.held_s,
        checks_held_s=view.health.checks_held_s,
        advice=advice,
        sites=site_status(view, caches),
        broken_paths=broken_paths(view.network, view.paths),
    )


@router.put("/caches/{name}/drain", dependencies=[MAY_CHANGE])
def drain_cache(name: str, controller: TheController, by: Author, force: Force = False) -> Changed:
    """Take a cache out of the answers. It is refused with 409 if that would leave clients with nothing."""
    need_cache(controller, name)

    def draft(entries: LwwMap) -> dict[str, Draft]:
        network = controller.network_under(entries)
        need_known("cache", name, network.caches)
        if not force:
            refuse_stranding(controller, network, entries, [name], f"draining {name}")
        return {DRAIN + name: Draft(True, by)}

    return changed(controller, name, controller.enter(draft))


@router.delete("/caches/{name}/drain", dependencies=[MAY_CHANGE])
def restore_cache(name: str, controller: TheController, by: Author) -> Changed:
    """Lift a drain. The cache takes load gradually."""
    need_cache(controller, name)
    return changed(controller, name, controller.enter(lambda _: {DRAIN + name: Draft(False, by)}))


@router.get("/caches/{name}/catalog")
def get_catalog(name: str, controller: TheController, caller: TheCaller) -> dict[str, Any]:
    """What a cooperating cache should keep, and which peer holds what."""
    if caller.role == "cache" and caller.cache != name:
        raise Refusal(403, f"this token can only read the catalog of {caller.cache}")
    need_cache(controller, name)
    controller.need_store()
    catalog = controller.store.plans.catalog(name)
    if catalog is None:
        raise Refusal(404, f"{name} has no catalog yet; a cache gets one if the config gives its `storage`")
    return catalog
