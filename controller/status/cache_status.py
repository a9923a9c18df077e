"""The fleet at a glance: what `/v1/caches`, the metrics and the console show."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from controller.allocation.limits import limits
from controller.core.heartbeats import Arrival
from controller.core.view import View
from controller.demand.readings import SUSPECT_LOAD
from controller.status.advice import DISBELIEVED, FAR_BEYOND, NOT_FOLLOWING, has_excess
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.health import CacheHealth
from steering.model.lww_map import DRAIN, drains
from steering.model.plan import CacheState
from steering.model.report import weighted_mean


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
    reported_load: float | None
    hit_ratio: float | None
    report_age_s: float | None
    excess_load: float = 0.0
    """Load that has stayed above what the plan explains."""
    swing_load: float = 0.0
    """Always 0, and kept for the programs that read it."""
    dead_addresses: tuple[str, ...] = ()
    """Those that fail their check, and that answers leave out, while the cache has others to go on with."""
    host: str | None = None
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


def fleet_status(view: View, names: Iterable[str] | None = None) -> dict[str, CacheStatus]:
    """Of these caches, or else of all."""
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
    fleet, drained = {}, drains(view.entries, network.fleet)
    for name in network.caches if names is None else names:
        health, disbelieved = current_health.caches[name], feedback.disbelieved.get(name, 0.0)
        cache, trouble = network.caches[name], view.troubles.get(name)
        planned_load = planned[name].planned_load if name in planned else 0.0
        current = [
            arrival for arrival in arrivals[name] if now - arrival.at <= settings.health.report_timeout
        ]
        load = sum(arrival.summary.load for arrival in current) if current else None
        entry, dead = drained.get(name), view.health.dead_addresses.get(name, ())
        by = (
            f"{entry.by}{'' if entry is view.entries.get(DRAIN + name) else ', with its site'}"
            if entry
            else ""
        )
        note = _note(cache, health, by, has_excess(cache, feedback))
        notes = (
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
        )
    return fleet


def _note(cache: Cache, health: CacheHealth, drained_by: str, excess: bool) -> str | None:
    if health.drained:
        return f"drained by {drained_by}"
    if health.failing:
        return "fails its check"
    if not cache.targets:
        return "has no addresses yet"
    if health.waiting:
        return "waits for its first report or check"
    if not (health.reported or cache.host):
        return "never reported"
    if health.silent:
        return "stopped reporting"
    if health.ramp < 1:
        return f"returning, at {health.ramp:.0%} of its limit"
    return NOT_FOLLOWING if excess else None
