"""The fleet at a glance: what `/v1/caches`, the metrics and the console show."""

import time
from collections import defaultdict
from dataclasses import dataclass

from controller.allocation.plan_assembly import limits
from controller.demand.readings import weighted_mean
from controller.loop.arrivals import Arrival
from controller.loop.mirror import View
from controller.membership.roster import Roster
from controller.status.advice import NOT_FOLLOWING, has_excess
from steering.model.conditions import Conditions
from steering.model.health import CacheHealth
from steering.model.ledger import DRAIN
from steering.model.network import Cache
from steering.model.plan import CacheState


@dataclass(frozen=True)
class CacheStatus:
    state: CacheState
    note: str | None
    """Why it is not up, or what else the operator should know."""
    capacity: float
    limit: float
    """The most that planned and background load may come to now.

    That is `max_utilization` of its capacity, less while it returns, and less its excess and its swing.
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
    """Headroom for load that swings around the plan."""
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


def fleet_status(roster: Roster, view: View) -> dict[str, CacheStatus]:
    now, config = time.monotonic(), roster.config
    arrivals: dict[str, list[Arrival]] = defaultdict(list)
    for source, arrival in view.arrivals.items():
        arrivals[source.cache].append(arrival)
    planned = view.edition.plan.caches if view.edition else {}
    background = view.edition.conditions.background if view.edition else {}
    current_health, feedback = view.current_health(config), view.feedback
    ramps = {name: health.ramp for name, health in current_health.caches.items()}
    limit = limits(config.network, config.allocation, Conditions(ramps=ramps, feedback=feedback))
    fleet = {}
    for name, health in current_health.caches.items():
        cache, trouble = config.network.caches[name], roster.troubles.get(name)
        planned_load = planned[name].planned_load if name in planned else 0.0
        current = [arrival for arrival in arrivals[name] if now - arrival.at <= config.health.report_timeout]
        order, dead = view.ledger.get(DRAIN + name), view.health.dead_addresses.get(name, ())
        note = _note(cache, health, order.by if order else "", has_excess(cache, feedback))
        notes = (f"fails its check at {', '.join(dead)}" if dead else None, trouble, note)
        fleet[name] = CacheStatus(
            state=health.state,
            note="; ".join(filter(None, notes)) or None,
            capacity=cache.capacity,
            limit=limit[name],
            planned_load=planned_load,
            background_load=background.get(name, 0.0),
            reported=health.reported,
            reported_load=sum(arrival.summary.load for arrival in current) if current else None,
            hit_ratio=weighted_mean([(summary.hit_ratio, summary.load) for summary, _ in current]),
            report_age_s=min((now - arrival.at for arrival in arrivals[name]), default=None),
            excess_load=feedback.excess.get(name, 0.0),
            swing_load=feedback.swing.get(name, 0.0),
            dead_addresses=dead,
            host=cache.host,
            joined=bool(cache.joined),
            price=cache.price,
            spending=cache.price * planned_load,
            trouble=trouble,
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
