"""Drains of every kind: for some traffic only, for a part of it, for a time, and with a reason."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query
from pydantic import AwareDatetime, Field

from controller.api.access import MAY_CHANGE, MAY_READ, Author, TheController, configured_domain, need_known
from controller.api.draining import Force, lift_drains, make_drains, refuse_site
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from controller.status.drain_status import DrainStatus, drain_status
from controller.what_if.drain_order import DrainOrder
from steering.config.errors import escaped, some
from steering.config.rule_checks import labels_of
from steering.model.drains import Drain, all_drains, in_utc
from steering.model.lww_map import LwwMap
from steering.model.network import Network
from steering.store.errors import StoreError

YEAR_S = 366 * 86_400
JUST_PAST_S = 60.0
"""A start that is no longer ago than this means now, as clocks differ."""

Order = TypeVar("Order", bound=DrainOrder)

router = APIRouter(tags=["drains"])


class NewDrains(DrainOrder):
    at: AwareDatetime | None = None
    """When they start, with a zone, as in 2030-04-01T22:00:00Z; by default, now. At most a year ahead."""
    for_s: float | None = Field(default=None, ge=1, le=YEAR_S, strict=True)
    """How many seconds they last; by default, until they are lifted."""
    reason: str = Field(default="", max_length=200)
    """Shown with who made them and when."""


@dataclass(frozen=True)
class DrainsBody:
    drains: list[DrainStatus]
    """The oldest first."""


@dataclass(frozen=True)
class ChangedDrains:
    drains: list[DrainStatus]
    """Those that were made, or lifted."""
    warnings: list[str]
    """Such as that the change could not be saved, or that it moves nothing."""


def checked(order: Order, network: Network) -> Order:
    """With all its names known, and its domains spelt as they are configured."""
    known = (
        ("cache", order.caches, network.caches),
        ("site", order.sites, network.fleet.sites),
        ("group or tag", order.groups, labels_of(network)),
    )
    for kind, names, own in known:
        for name in names:
            if kind == "cache":
                refuse_site(network, name)
            need_known(kind, name, own)
    return order.model_copy(update={"domains": [configured_domain(network, name) for name in order.domains]})


def start_of(at: datetime | None, now: float) -> float | None:
    """The Unix time, if it is still to come."""
    if at and not now - JUST_PAST_S <= at.timestamp() <= now + YEAR_S:
        problem = "is in the past" if at.timestamp() < now else "is more than a year ahead"
        raise Refusal.of_fields({"at": f"{at.isoformat(' ')} {problem}; it is now {in_utc(now)}"})
    return at.timestamp() if at and at.timestamp() > now else None


def _listed(controller: Controller) -> list[DrainStatus]:
    return drain_status(controller.mirror.view, controller.store_time)


@router.get("/drains", dependencies=[MAY_READ])
def get_drains(controller: TheController) -> DrainsBody:
    """The drains in force, and those to come."""
    controller.view()
    return DrainsBody(_listed(controller))


@router.post("/drains", dependencies=[MAY_CHANGE])
def post_drains(
    body: NewDrains, controller: TheController, by: Author, force: Force = False
) -> ChangedDrains:
    """Make a drain for each cache and site, or none. It is refused with 409 if clients would have nothing."""
    if not set(body.caches) <= controller.network.caches.keys():
        with suppress(StoreError):
            controller.view()  # One may have joined at another controller.
    body, now = checked(body, controller.network), controller.store_time
    start = start_of(body.at, now)
    terms = body.terms._replace(
        start=start,
        end=body.for_s and round((start or now) + body.for_s, 3),
        reason=escaped(body.reason.strip()),
        is_coming=bool(start),
        is_forced=bool(start) and force,
    )
    warnings = make_drains(controller, drains := body.drains(terms, by), force) + _idle(controller, drains)
    ids = {drain.id for drain in drains}
    return ChangedDrains([own for own in _listed(controller) if own.id in ids], warnings)


def _idle(controller: Controller, drains: list[Drain]) -> list[str]:
    view, terms = controller.mirror.view, drains[0].terms
    fleet, planned = view.network.fleet, view.edition.plan.caches if view.edition else {}
    names = (
        name for drain in drains for name in drain.caches(fleet) if name in fleet.kept and name in planned
    )
    share = terms.keep * view.settings.allocation.max_utilization * (not terms.is_coming)
    idle = [name for name in names if 0 < planned[name].planned_load <= share * planned[name].capacity]
    return [f"the load of {some(idle)} is within that share of its capacity, so none moves for now"] * bool(
        idle
    )


@router.delete("/drains", dependencies=[MAY_CHANGE])
def delete_drains(
    ids: Annotated[list[str], Query(alias="id", description="Of a drain. It may be repeated.")],
    controller: TheController,
    by: Author,
) -> ChangedDrains:
    """Lift these drains, or call them off if they are still to come."""
    controller.view()
    lifted = [own for own in _listed(controller) if own.id in ids]

    def choose(entries: LwwMap) -> list[str]:
        keys = {drain.id: drain.key for drain in all_drains(entries)}
        if unknown := [own for own in ids if own not in keys]:
            raise Refusal(404, f"no drain has the id {unknown[0][:40]!r}; it may have ended")
        return [keys[own] for own in ids]

    return ChangedDrains(lifted, lift_drains(controller, by, choose))
