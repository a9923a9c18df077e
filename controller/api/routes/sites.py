"""The sites: their status and their drains."""

from dataclasses import dataclass

from fastapi import APIRouter
from pydantic import BaseModel

from controller.api.access import MAY_CHANGE, MAY_READ, Author, TheController, need_known
from controller.api.draining import Force, make_drains, restore
from controller.loop.controller import Controller
from controller.status.cache_status import fleet_status
from controller.status.site_status import SiteStatus, site_status
from steering.model.drains import Drain, Terms

router = APIRouter(tags=["sites"])


class SitesBody(BaseModel):
    sites: dict[str, SiteStatus]
    """By name."""


@dataclass(frozen=True)
class ChangedSite(SiteStatus):
    warnings: list[str]
    """Such as that the change could not be saved."""


def _changed(controller: Controller, name: str, warnings: list[str]) -> ChangedSite:
    view = controller.mirror.view
    need_known("site", name, view.network.fleet.sites)
    return ChangedSite(**vars(site_status(view, fleet_status(view))[name]), warnings=warnings)


@router.get("/sites", dependencies=[MAY_READ])
def get_sites(controller: TheController) -> SitesBody:
    """Each site's state and caches, and its reported and planned load."""
    return SitesBody(sites=site_status(view := controller.view(), fleet_status(view)))


@router.put("/sites/{name}/drain", dependencies=[MAY_CHANGE])
def drain_site(name: str, controller: TheController, by: Author, force: Force = False) -> ChangedSite:
    """Take all of a site's caches out of the answers, also any that join it later.

    It is refused with 409 if that would leave any clients with nothing.
    """
    need_known("site", name, controller.network.fleet.sites)
    return _changed(controller, name, make_drains(controller, [Drain.of(name, True, Terms(), by)], force))


@router.delete("/sites/{name}/drain", dependencies=[MAY_CHANGE])
def restore_site(name: str, controller: TheController, by: Author) -> ChangedSite:
    """Lift a site's drains, as for a cache. A cache that has a drain of its own stays out."""
    need_known("site", name, controller.network.fleet.sites)
    return _changed(controller, name, restore(controller, Drain.of(name, True, Terms(), by), by))
