"""The fleet at a glance: what `/v1/caches`, the metrics and the console show."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.allocation.limits import limits
from controller.core.heartbeats import Arrival
from controller.core.view import View
from controller.demand.readings import SUSPECT_LOAD
from controller.status.advice import DISBELIEVED, FAR_BEYOND, NOT_FOLLOWING, has_excess
from steering.model.conditions import Conditions
from steering.model.drains import Drain, all_drains, in_utc
from steering.model.fleet import Cache
from steering.model.health import CacheHealth
from steering.model.plan import CacheState
from steering.model.report import weighted_mean

FULL_FROM = 15 / 16
"""Of what `max_utilization` allows. Plans move sixteenths of flows, so seldom fill a cache to the brim."""


@dataclass(frozen=True)
class CacheStatus:
    state: CacheState
    note: str | None
    """Why it is not up, or what else the operator should know."""
    capacity: float
    limit: float
    """The most that planned and background load may come to now.

    That is `max_utilization` of its capacity, less while it returns, and less its excess.
    """
    planned_load: float
    background_load: float
    reported: bool
    """Whether it has reported yet."""
    reported_load: float | None
    hit_ratio: float | None
    report_age_s: float | None
    """The time since its last report."""
    excess_load: float = 0.0
    """Load that has stayed above what the plan explains."""
    swing_load: float = 0.0
    """Always 0, and kept for the programs that read it."""
    dead_addresses: tuple[str, ...] = ()
    """Those that fail their check, and that answers leave out, while the cache has others to go on with."""
    host: str | None = None
    """The host name that answers point to, for a cache such as a hired CDN."""
    joined: bool = False
    """Whether it was added at run time, and not by the config file."""
    price: float = 0.0
    spending: float = 0.0
    """Its price times its planned load."""
    trouble: str | None = None
    """Why it does not work as configured: its look-up fails, or it cannot serve some of its domains."""
    disbelieved_load: float = 0.0
    """Load that it reports but cannot have had, and that moves no traffic."""
    site: str | None = None
    full: bool = False
    """Whether its planned or reported load has all but reached `max_utilization`, or its site's has."""
    down: bool = False
    """Whether it is down, or would be if it were not drained."""
    drains: tuple[str, ...] = ()
    """The ids of the drains on it and on its site, also of those to come."""


def fleet_status(view: View) -> dict[str, CacheStatus]:
    now, network, settings = time.monotonic(), view.network, view.settings
    arrivals: dict[str, list[Arrival]] = defaultdict(list)
    for source, arrival in view.arrivals.items():
        arrivals[source.cache].append(arrival)
    planned = view.edition.plan.caches if view.edition else {}
    background = view.edition.conditions.background if view.edition else {}
    current_health, feedback = view.current_health(), view.feedback
    ramps = {name: health.ramp for name, health in current_health.caches.items()}
    limit = limits(
        network, settings.allocation, Conditions(ramps=ramps, feedback=feedback, budgets=view.budgets)
    )
    fleet, drains = {}, defaultdict(list)
    for drain in all_drains(view.entries):
        for name in drain.caches(network.fleet):
            drains[name].append(drain)
    for name in network.caches:
        health, disbelieved = current_health.caches[name], feedback.disbelieved.get(name, 0.0)
        cache, trouble = network.caches[name], view.troubles.get(name)
        planned_load = planned[name].planned_load if name in planned else 0.0
        current = [
            arrival for arrival in arrivals[name] if now - arrival.at <= settings.health.report_timeout
        ]
        load = sum(arrival.summary.load for arrival in current) if current else None
        dead, note = (
            view.health.dead_addresses.get(name, ()),
            _note(cache, health, has_excess(cache, feedback)),
        )
        notes = (
            *map(_drain_note, drains[name]),
            f"fails its check at {', '.join(dead)}" if dead else None,
            trouble,
            DISBELIEVED
            if disbelieved
            else FAR_BEYOND
            if (load or 0) > SUSPECT_LOAD * cache.capacity
            else None,
            note,
        )
        fleet[name] = CacheStatus(
            state=health.state,
            note="; ".join(filter(None, notes)) or None,
            capacity=cache.capacity,
            limit=limit[name],
            planned_load=planned_load,
            background_load=background.get(name, 0.0),
            reported=health.reported,
            reported_load=load,
            hit_ratio=weighted_mean([(summary.hit_ratio, summary.load) for summary, _ in current]),
            report_age_s=min((now - arrival.at for arrival in arrivals[name]), default=None),
            excess_load=feedback.excess.get(name, 0.0),
            dead_addresses=dead,
            host=cache.host,
            joined=bool(cache.joined),
            price=cache.price,
            spending=cache.price * planned_load,
            trouble=trouble,
            disbelieved_load=disbelieved,
            site=cache.site,
            down=health._replace(drained=False).state == "down",
            drains=tuple(drain.id for drain in drains[name]),
        )
    full = _full(view, fleet)
    return {name: replace(own, full=True) if name in full else own for name, own in fleet.items()}


def _full(view: View, fleet: Mapping[str, CacheStatus]) -> set[str]:
    """A limit that a slow start, a drain or a budget has lowered is no sign of trouble, so is left out."""
    loads = {
        name: max(own.planned_load + own.background_load + own.excess_load, own.reported_load or 0.0)
        for name, own in fleet.items()
        if own.state == "up"
    }
    share = FULL_FROM * view.settings.allocation.max_utilization
    full = {name for name, load in loads.items() if load >= share * fleet[name].capacity}
    for site in view.network.fleet.sites.values():
        live = loads.keys() & view.network.fleet.at_site[site.name]
        if site.capacity and sum(map(loads.__getitem__, live)) >= share * site.capacity:
            full |= live
    return full


def _drain_note(drain: Drain) -> str:
    if drain.terms.is_coming:
        return f"to be drained from {in_utc(drain.terms.start or 0)}"
    return drain.in_words(", with its site" * drain.is_site)


def _note(cache: Cache, health: CacheHealth, excess: bool) -> str | None:
    if health.failing:
        return "fails its check"
    if not cache.targets:
        return "has no addresses yet"
    if health.waiting:
        return "waits for its first report or check"
    if not (health.reported or cache.host):
        return None if health.drained and not health.silent else "never reported"
    if health.silent:
        return "stopped reporting"
    if health.ramp < 1:
        return f"returning, at {health.ramp:.0%} of its limit"
    return NOT_FOLLOWING if excess and not health.drained else None
