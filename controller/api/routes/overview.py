"""Summaries that are cheap to poll, however large the plan."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Literal, get_args

from fastapi import APIRouter, Query

from controller.api.access import MAY_READ, TheCaller, TheController, configured_domain, need_edition
from controller.api.routes.plan import RecordBody
from controller.console.map_links import Traffic, sum_traffic
from controller.console.topology import Topology, topology_of
from controller.status.demand import DemandBody, Order
from controller.status.summary import Summary, summarize
from steering.config.sections.allocation import PolicyName
from steering.model.network import Network
from steering.model.plan import Plan

DOMAINS_REMEMBERED = 32


@dataclass(frozen=True)
class Overview(Summary):
    plan: RecordBody | None
    """The current one."""
    plan_age_s: float | None
    """The time since it was published."""
    topology: str
    """The digest of `/v1/topology`."""
    access: Literal["read-write", "read-only"]
    """What the caller's token allows."""
    has_contracts: bool
    """Whether `/v1/usage` has anything to show."""
    has_round_trips: bool
    """The same for `/v1/latency`."""
    policies: tuple[str, ...] = get_args(PolicyName)
    """Those that a what-if can try."""


class Summaries:
    """Keeps each summary until the network or the plan changes, so that more consoles cost no more work."""

    def __init__(self) -> None:
        self._topology: tuple[Network, Topology] | None = None
        self._traffic: tuple[Plan, Callable[[str | None, str | None], Traffic]] | None = None

    def topology(self, network: Network) -> Topology:
        kept = self._topology
        if kept is None or kept[0] is not network:
            kept = self._topology = network, topology_of(network)
        return kept[1]

    def traffic(self, plan: Plan, domain: str | None, cache: str | None) -> Traffic:
        kept = self._traffic
        if kept is None or kept[0] is not plan:
            kept = self._traffic = plan, lru_cache(DOMAINS_REMEMBERED)(partial(sum_traffic, plan))
        return kept[1](domain, cache)


def overview_routes() -> APIRouter:
    router = APIRouter(tags=["overview"], dependencies=[MAY_READ])
    summaries = Summaries()

    @router.get("/overview")
    def get_overview(controller: TheController, caller: TheCaller) -> Overview:
        """What is wrong, if anything; the current plan's figures; and each cache's status."""
        view = controller.view()
        record = view.edition.record if view.edition else None
        return Overview(
            **vars(summarize(controller, view)),
            plan=RecordBody.model_validate(record, from_attributes=True) if record else None,
            plan_age_s=time.monotonic() - view.published_at if record else None,
            topology=summaries.topology(view.network).digest,
            access="read-write" if caller.role == "operator" else "read-only",
            has_contracts=bool(view.network.fleet.contracts),
            has_round_trips=bool(view.paths.round_trips),
        )

    @router.get("/topology")
    def get_topology(controller: TheController) -> Topology:
        """The steered domains, and where the groups and caches are."""
        return summaries.topology(controller.network)

    @router.get("/traffic")
    def get_traffic(
        controller: TheController,
        domain: str | None = None,
        cache: Annotated[str | None, Query(description="Keep its links before others.")] = None,
    ) -> Traffic:
        """The load that the plan sends from each group to each cache, for one domain or for all."""
        domain = configured_domain(controller.network, domain)
        return summaries.traffic(need_edition(controller.view()).plan, domain, cache)

    @router.get("/demand")
    def get_demand(
        controller: TheController,
        limit: Annotated[
            int, Query(ge=1, le=10_000, description="How many domains, and groups, to list.")
        ] = 20,
        order: Annotated[
            Order, Query(description="By load: in all, sent to the origin, or gained.")
        ] = "demand",
    ) -> DemandBody:
        """Demand, growth, origin share, hit ratio and latency, by domain and by group."""
        return controller.demand.top((view := controller.view()).network, view.edition, limit, order)

    return router
