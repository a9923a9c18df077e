"""Summaries that are cheap to poll, however large the plan."""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Literal, get_args

from fastapi import APIRouter
from pydantic import BaseModel

from controller.api.access import MAY_READ, TheCaller, TheController, configured_domain, need_edition
from controller.api.routes.plan import RecordBody
from controller.console.alerts import Alert, Situation, find_alerts
from controller.console.map_links import Traffic, sum_traffic
from controller.console.topology import Topology, topology_of
from controller.status.advice import advise
from controller.status.cache_status import CacheStatus, fleet_status
from steering.config.sections.allocation import PolicyName
from steering.model.fallbacks import newly_stranded
from steering.model.lww_map import drains
from steering.model.network import Network
from steering.model.plan import Plan

DOMAINS_REMEMBERED = 32


class Overview(BaseModel):
    alerts: list[Alert]
    plan: RecordBody | None
    plan_age_s: float | None
    caches: dict[str, CacheStatus]
    topology: str
    """The digest of `/v1/topology`."""
    access: Literal["read-write", "read-only"]
    policies: tuple[str, ...] = get_args(PolicyName)
    """Those that a what-if can try."""


class Summaries:
    """Keeps each summary until the network or the plan changes, so that more consoles cost no more work."""

    def __init__(self) -> None:
        self._topology: tuple[Network, Topology] | None = None
        self._traffic: tuple[Plan, Callable[[str | None], Traffic]] | None = None

    def topology(self, network: Network) -> Topology:
        kept = self._topology
        if kept is None or kept[0] is not network:
            kept = self._topology = network, topology_of(network)
        return kept[1]

    def traffic(self, plan: Plan, domain: str | None) -> Traffic:
        kept = self._traffic
        if kept is None or kept[0] is not plan:
            kept = self._traffic = plan, lru_cache(DOMAINS_REMEMBERED)(partial(sum_traffic, plan))
        return kept[1](domain)


def overview_routes() -> APIRouter:
    router = APIRouter(tags=["overview"], dependencies=[MAY_READ])
    summaries = Summaries()

    @router.get("/overview")
    def get_overview(controller: TheController, caller: TheCaller) -> Overview:
        """What is wrong, if anything; the current plan's figures; and each cache's status."""
        caches = fleet_status(view := controller.view())
        record = view.edition.record if view.edition else None
        age_s = time.monotonic() - view.published_at if record else None
        unserved = newly_stranded(view.network, (), drains(view.entries, view.network.fleet))
        advice = advise(
            view.network,
            view.feedback,
            {name: c.state for name, c in caches.items()},
            view.paths,
            view.budgets,
        )
        situation = Situation(
            caches,
            record,
            age_s,
            view.health.held_s,
            controller.reload_failed,
            unserved,
            advice,
            view.health.checks_held_s,
            controller.mirror.checkpoint.file.trouble,
        )
        return Overview(
            alerts=find_alerts(situation, view.settings.allocation),
            plan=RecordBody.model_validate(record, from_attributes=True) if record else None,
            plan_age_s=age_s,
            caches=caches,
            topology=summaries.topology(view.network).digest,
            access="read-write" if caller.role == "operator" else "read-only",
        )

    @router.get("/topology")
    def get_topology(controller: TheController) -> Topology:
        """The steered domains, and where the groups and caches are."""
        return summaries.topology(controller.network)

    @router.get("/traffic")
    def get_traffic(controller: TheController, domain: str | None = None) -> Traffic:
        """The load that the plan sends from each group to each cache, for one domain or for all."""
        domain = configured_domain(controller.network, domain)
        return summaries.traffic(need_edition(controller.view()).plan, domain)

    return router
