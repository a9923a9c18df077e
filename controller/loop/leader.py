"""What a controller does while it holds the lease: judge health, plan and publish."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace

from controller.allocation.patch import patch_plan
from controller.health import HealthTracker
from controller.health.verdicts import Verdicts
from controller.loop.mirror import Mirror, View, new_epoch
from controller.loop.planning_process import JobResult, Planning, with_health
from controller.loop.publication import NOTABLE_DURATION_S, make_edition
from controller.membership.roster import Roster
from steering.model.conditions import Conditions
from steering.model.health import Health
from steering.model.ledger import DRAIN, MEMBER, drained_caches
from steering.model.network import Cache
from steering.model.plan import CacheState, Plan
from steering.model.plan_record import Trigger
from steering.processes.offload import Worker
from steering.store.plans import Head, Lease

log = logging.getLogger(__name__)

PATCH_AFTER_S = 0.2
"""How long to wait for a new plan after a cache is lost, before patching the last one.

If the last job took this long or longer, the patch is made at once.
"""

_DONE = {"join": "joined", "change": "changed", "leave": "left"}


class Deposed(Exception):
    """Another controller has the lease, or has written a plan."""


@dataclass(frozen=True)
class Tools:
    """What a leader works with. They belong to the controller, and outlast any one `Leader`."""

    mirror: Mirror
    lease: Lease
    worker: Worker
    failures: Counter[str]
    wake: Callable[[], None]


class Leader:
    """One term of holding the lease.

    `step` never waits for the policy, so the lease is renewed, and drains take effect, while a job runs.
    """

    def __init__(self, tools: Tools, roster: Roster, view: View) -> None:
        now, config = time.monotonic(), roster.config
        self.config, self._file = config, roster.file
        self.head = view.head
        self._tools = tools
        self._plan = view.edition.plan if view.edition else None
        self._conditions = view.edition.conditions if view.edition else Conditions()
        self._tracker = HealthTracker(
            config.network, config.health, config.allocation.interval, view.health, now
        )
        self._health, self._ledger = view.health, view.ledger
        self._states: Mapping[str, CacheState] = self._conditions.states
        self._planning = Planning(tools.worker, tools.failures)
        self._job: Future[JobResult] | None = None
        self._job_triggers: list[Trigger] = []
        self._job_began, self._job_caches = now, config.network.caches
        self._triggers = [Trigger("start")]
        self._due = now + config.allocation.interval
        self._patch_at: float | None = None
        # A plan that is taken over is made again from its own conditions first, so that no traffic moves.
        self._inherited = self._plan is not None
        self._duration_s = view.edition.record.duration_s if view.edition else 0.0
        self._failure = view.edition.record.failure if view.edition else None
        """Like `_duration_s`, the last job's. A patch repeats both, or it would clear their alerts."""
        self._behind = False

    @property
    def states(self) -> Mapping[str, CacheState]:
        return self._states

    def close(self) -> None:
        self._planning.close()

    def use(self, roster: Roster, view: View) -> None:
        """Take a reloaded config or another fleet, and keep all that it does not change."""
        now, old, config = time.monotonic(), self.config, roster.config
        reloaded, self.config, self._file = roster.file is not self._file, config, roster.file
        self._tracker.use(config.network, config.health, config.allocation.interval, now)
        self._inherited = self._plan is not None
        if not reloaded:
            # Only the fleet has changed. A running job goes on, and its plan will be patched: restarting it
            # would leave a fleet that keeps changing without any plan.
            for trigger in _changes(old.network.caches, config.network.caches, view):
                self._triggers.append(trigger)
                if trigger.kind != "addresses":
                    log.info("cache %s has %s", trigger.cache, _DONE[trigger.kind])
                if trigger.kind != "join":
                    self._hurry(now)
            return
        self._due = min(self._due, now + config.allocation.interval)
        if (config.network, config.allocation, config.health) != (old.network, old.allocation, old.health):
            self._job, self._job_triggers, self._triggers = None, [], self._job_triggers + self._triggers
        if Trigger("reload") not in self._triggers:
            self._triggers.append(Trigger("reload"))

    def step(self, view: View, verdicts: Verdicts) -> None:
        now = time.monotonic()
        self._assess(view, verdicts, now)
        if self._job and self._job.done():
            result = self._job.result()
            self._duration_s, self._failure = result.duration_s, result.failure
            is_current = self._job_caches == self.config.network.caches
            self._publish(result.conditions, result.plan, is_current)
            self._job, self._job_triggers = None, []
        elif self._patch_at is not None and now >= self._patch_at:
            self._publish(self._conditions, None)
        # A leader's first job may wait for the planning process to start.
        timed = self._job and Trigger("start") not in self._job_triggers
        self._note_pace(max(self._duration_s, now - self._job_began if timed else 0.0))
        if not self._job and (self._triggers or now >= self._due):
            self._start_job(view, now)

    def _assess(self, view: View, verdicts: Verdicts, now: float) -> None:
        drained = drained_caches(view.ledger)
        busy = {source.cache: False for source in view.arrivals}
        busy |= {source.cache: True for source, arrival in view.arrivals.items() if arrival.summary.load > 0}
        health = self._tracker.assess(now, view.hearing, drained, verdicts, busy)
        if health != view.health and not self._tools.lease.write_health(health):
            raise Deposed
        _log_holds(self._health, health)
        states = health.states()
        for name, state in states.items():
            if (before := self._states.get(name, state)) != state:
                self._triggers.append(_trigger(name, before, state, view))
                log.info("cache %s is %s", name, state)
                if state != "up":
                    self._hurry(now)
            elif health.dead_addresses.get(name) != self._health.dead_addresses.get(name) and state == "up":
                self._triggers.append(Trigger("addresses", name))
                self._hurry(now)
        self._health, self._states, self._ledger = health, states, view.ledger

    def _hurry(self, now: float) -> None:
        """Set the time at which the last plan is patched, unless a job's plan is published first."""
        if self._patch_at is None:
            self._patch_at = now + PATCH_AFTER_S if self._duration_s < PATCH_AFTER_S else now

    def _note_pace(self, duration_s: float) -> None:
        interval = self.config.allocation.interval
        was_behind, self._behind = self._behind, duration_s > max(interval, NOTABLE_DURATION_S)
        if self._behind and not was_behind:
            log.warning(
                "planning cannot keep up: a plan takes %.1f s or more, and allocation.interval is %g s. "
                "Plans come less often; drains and failures do not wait for them",
                duration_s,
                interval,
            )
        elif was_behind and not self._behind:
            log.info("planning keeps up again")

    def _start_job(self, view: View, now: float) -> None:
        self._job_triggers, self._triggers = self._triggers or [Trigger("interval")], []
        if now >= self._due:
            self._inherited = False  # Or frequent reloads would keep demand from ever being observed.
            interval = self.config.allocation.interval
            self._due = self._due + interval if now < self._due + interval else now + interval
        observe = not self._inherited and self._health.held_s is None
        self._inherited = False
        arrivals, self._job_began = view.arrivals if observe else None, now
        self._job_caches = self.config.network.caches
        self._job = self._planning.start(self.config, self._plan, self._conditions, self._health, arrivals)
        self._job.add_done_callback(lambda _: self._tools.wake())

    def _publish(self, conditions: Conditions, plan: Plan | None, is_current: bool = False) -> None:
        """Publish a job's `plan`, or with None the last plan. It is patched if it is out of date.

        A plan `is_current` if it was made for the fleet as it is now.
        """
        triggers = self._job_triggers + self._triggers
        network, mirror = self.config.network, self._tools.mirror
        dead = self._health.dead_addresses
        if not (plan and is_current) or (conditions.states, conditions.dead_addresses) != (
            self._states,
            dead,
        ):
            conditions = with_health(conditions, self._health)
            plan = patch_plan(network, self.config.allocation, conditions, plan or self._plan)
        epoch = self._plan.epoch if self._plan else new_epoch()
        head = Head(epoch, self.head.version + 1 if self.head else 1)
        edition = make_edition(
            network,
            plan,
            conditions,
            self._plan,
            head,
            self._ledger,
            mirror.view.store_time(),
            triggers,
            self._duration_s,
            self._failure,
        )
        if not mirror.publish(edition, self._health, self.head, self._tools.lease):
            raise Deposed
        self.head, self._plan, self._conditions, self._patch_at = head, edition.plan, conditions, None
        self._planning.record(edition.plan)
        log.log(
            logging.DEBUG if edition.record.is_routine else logging.INFO,
            "published plan %d (%s): %.1f%% of demand moved, %.1f%% goes to the origin",
            head.version,
            ", ".join(f"{trigger.kind} {trigger.cache or ''}".strip() for trigger in triggers[:5]),
            edition.record.moved_share * 100,
            edition.record.origin_share * 100,
        )


def _log_holds(before: Health, after: Health) -> None:
    if after.held_s is not None and before.held_s is None:
        log.error("most caches fell silent at once: suspecting the reporting path, and holding the plan")
    elif after.held_s is None and before.held_s is not None:
        log.warning("no longer holding the plan")
    if after.checks_held_s is not None and before.checks_held_s is None:
        log.error(
            "every check over IPv4 or IPv6 fails, though the caches show life: suspecting the checker, "
            "and holding their states"
        )
    elif after.checks_held_s is None and before.checks_held_s is not None:
        log.warning("no longer suspecting the checker")


def _changes(before: Mapping[str, Cache], after: Mapping[str, Cache], view: View) -> Iterator[Trigger]:
    for name in sorted(before.keys() | after.keys()):
        old, new, order = before.get(name), after.get(name), view.ledger.get(MEMBER + name)
        by = order.by if order else None
        if old is None or new is None:
            yield Trigger("join" if new else "leave", name, by)
        elif old != new:
            looked_up = new.addresses_from and replace(old, addresses=new.addresses) == new
            yield Trigger("addresses", name) if looked_up else Trigger("change", name, by)


def _trigger(cache: str, before: CacheState, after: CacheState, view: View) -> Trigger:
    if after != "drained" and before != "drained":
        return Trigger(after, cache)
    order = view.ledger.get(DRAIN + cache)
    return Trigger("drain" if after == "drained" else "restore", cache, order.by if order else None)
