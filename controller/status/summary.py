"""The one summary of the fleet, which `steering status`, the console and the metrics all read."""

import time
from dataclasses import dataclass

from controller.core.view import View
from controller.loop.controller import Controller
from controller.status.advice import Advice, advise
from controller.status.alerts import Alert, Situation, find_alerts
from controller.status.cache_status import CacheStatus, fleet_status
from controller.status.drain_status import DrainStatus, drain_status
from controller.status.latency import BrokenPath, broken_paths
from controller.status.processes import ProcessStatus, process_status
from controller.status.site_status import SiteStatus, site_status
from steering.model.drains import in_force, stranded_by


@dataclass(frozen=True)
class Summary:
    alerts: list[Alert]
    """What is wrong, in words, the worst first."""
    caches: dict[str, CacheStatus]
    """By name."""
    sites: dict[str, SiteStatus]
    """By name."""
    drains: list[DrainStatus]
    """Those in force and those to come."""
    processes: list[ProcessStatus]
    """The DNS nodes and the controllers."""
    held_s: int | None
    """How long the plan has been held because most caches fell silent at once."""
    checks_held_s: int | None
    """How long failed checks have been overruled because the checker is suspect."""
    advice: Advice
    """Where reports differ from the plan, and what to do about it."""
    broken_paths: list[BrokenPath]
    """The groups that are kept off a cache, as their path to it does not work."""


def summarize(controller: Controller, view: View) -> Summary:
    now, network, caches = time.monotonic(), view.network, fleet_status(view)
    states = {name: cache.state for name, cache in caches.items()}
    situation = Situation(
        caches,
        view.edition.record if view.edition else None,
        now - view.published_at if view.edition else None,
        view.health.held_s,
        controller.reload_failed,
        stranded_by(network, [], standing) if (standing := in_force(view.entries)) else [],
        advise(network, view.feedback, states, view.paths, view.budgets),
        view.health.checks_held_s,
        controller.mirror.checkpoint.file.trouble,
        drains := drain_status(view, now + view.clock_offset),
        processes := process_status(view.processes, controller.name, now + view.clock_offset),
        view.edition.plan.fleet.kept if view.edition and view.edition.plan.fleet == network.fleet else {},
    )
    return Summary(
        find_alerts(situation, view.settings.allocation),
        caches,
        site_status(view, caches),
        drains,
        processes,
        situation.held_s,
        situation.checks_held_s,
        situation.advice,
        broken_paths(network, view.paths),
    )
