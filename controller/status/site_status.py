"""Each site at a glance, summed from the status of its caches."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.core.view import View
from controller.status.cache_status import CacheStatus
from steering.model.drains import in_force
from steering.model.plan import CacheState


@dataclass(frozen=True)
class SiteStatus:
    state: CacheState
    """`up` while any of its caches is; `drained` if the site is, or else all its caches are."""
    caches: list[str]
    """The names of its caches."""
    caches_up: int
    """How many of them are up."""
    capacity: float
    """Its own, or else the sum of its caches'."""
    limit: float
    """The most that planned and background load may come to now, on its live caches together."""
    planned_load: float
    background_load: float
    reported_load: float | None
    drained_by: str | None
    """Who has drained the site as a whole."""
    full: bool
    """Whether all its live caches are."""


def site_status(view: View, caches: Mapping[str, CacheStatus]) -> dict[str, SiteStatus]:
    """`caches` is the `fleet_status` of the same view."""
    fleet, result = view.network.fleet, {}
    drains = {d.name: d.entry for d in reversed(in_force(view.entries)) if d.is_site and d.terms.is_whole}
    for name, site in fleet.sites.items():
        own = [caches[cache] for cache in fleet.at_site[name]]
        live = [cache for cache in own if cache.state == "up"]
        limit = sum(cache.limit for cache in live)
        if site.capacity is not None:
            shared = view.settings.allocation.max_utilization * site.capacity
            limit = min(limit, max(0.0, shared - sum(cache.excess_load for cache in live)))
        if (afforded := view.budgets.limit("sites", name)) is not None:
            limit = min(limit, afforded)
        reported = [cache.reported_load for cache in own if cache.reported_load is not None]
        is_drained = name in drains or {cache.state for cache in own} == {"drained"}
        result[name] = SiteStatus(
            state="up" if live else "drained" if is_drained else "down",
            caches=fleet.at_site[name],
            caches_up=len(live),
            capacity=site.capacity or sum(cache.capacity for cache in own),
            limit=limit,
            planned_load=sum(cache.planned_load for cache in own),
            background_load=sum(cache.background_load for cache in own),
            reported_load=sum(reported) if reported else None,
            drained_by=drains[name].by if name in drains else None,
            full=bool(live) and all(cache.full for cache in live),
        )
    return result
