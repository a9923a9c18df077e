"""The caches: their status, their drains and their catalogs."""

from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter

from controller.api.access import (
    MAY_CHANGE,
    MAY_READ,
    Author,
    TheCaller,
    TheController,
    need_cache,
    need_known,
)
from controller.api.draining import Force, make_drains, refuse_site, restore
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from controller.status.cache_status import CacheStatus, fleet_status
from controller.status.summary import Summary, summarize
from steering.model.drains import Drain, Terms

router = APIRouter(tags=["caches"])


@dataclass(frozen=True)
class Changed(CacheStatus):
    warnings: list[str] = field(default_factory=list)
    """Such as that the change could not be saved, or what `steering check` would say of a new entry."""


def changed(controller: Controller, name: str, warnings: list[str]) -> Changed:
    view = controller.mirror.view
    need_known("cache", name, view.network.caches)
    return Changed(**vars(fleet_status(view)[name]), warnings=warnings)


@router.get("/caches", dependencies=[MAY_READ])
def get_caches(controller: TheController) -> Summary:
    """What is wrong, if anything; each cache's state and load; and the sites, drains and nodes."""
    return summarize(controller, controller.view())


@router.put("/caches/{name}/drain", dependencies=[MAY_CHANGE])
def drain_cache(name: str, controller: TheController, by: Author, force: Force = False) -> Changed:
    """Take a cache out of the answers. It is refused with 409 if that would leave clients with nothing."""
    refuse_site(controller.network, name)
    need_cache(controller, name)
    return changed(controller, name, make_drains(controller, [Drain.of(name, False, Terms(), by)], force))


@router.delete("/caches/{name}/drain", dependencies=[MAY_CHANGE])
def restore_cache(name: str, controller: TheController, by: Author) -> Changed:
    """Lift the drains that take it out, or else those that limit its capacity. It takes load gradually."""
    need_cache(controller, name)
    return changed(controller, name, restore(controller, Drain.of(name, False, Terms(), by), by))


@router.get("/caches/{name}/catalog")
def get_catalog(name: str, controller: TheController, caller: TheCaller) -> dict[str, Any]:
    """What a cooperating cache should keep, and which peer holds what."""
    if caller.role == "purge":
        raise Refusal(403, "this token can only purge")
    if caller.role == "cache" and caller.cache != name:
        raise Refusal(403, f"this token can only read the catalog of {caller.cache}")
    need_cache(controller, name)
    controller.need_store()
    catalog = controller.store.plans.catalog(name)
    if catalog is None:
        raise Refusal(404, f"{name} has no catalog yet; a cache gets one if the config gives its `storage`")
    return catalog
