"""What is wrong, in words, the worst first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from controller.core.step import NOTABLE_DURATION_S
from controller.status.advice import Advice
from controller.status.cache_status import CacheStatus
from controller.status.drain_status import DrainStatus
from controller.status.processes import Problem, ProcessStatus
from steering.config.errors import some
from steering.config.sections.allocation import AllocationSettings
from steering.model.plan_record import PlanRecord

LATE_AFTER_INTERVALS = 3
LATE_AFTER_S = 5.0
NOTABLE_SHARE = 0.0005
"""The least share that does not round to 0.0%."""

Level = Literal["critical", "warning", "notice"]


@dataclass(frozen=True)
class Alert:
    level: Level
    """A notice is nothing wrong, but worth knowing."""
    text: str
    """One or more sentences."""
    section: str | None = None
    """The part of the console that shows where."""


@dataclass(frozen=True)
class Situation:
    caches: Mapping[str, CacheStatus]
    plan: PlanRecord | None
    plan_age_s: float | None
    held_s: int | None = None
    reload_failed: bool = False
    stranded: Sequence[str] = ()
    """The domains and groups that a forced drain has left with nothing."""
    advice: Advice = field(default_factory=Advice)
    checks_held_s: int | None = None
    disk_trouble: str | None = None
    drains: Sequence[DrainStatus] = ()
    processes: Sequence[ProcessStatus] = ()
    kept: Mapping[str, float] = field(default_factory=dict)
    """By cache: the part of its capacity that a drain leaves it."""


def find_alerts(situation: Situation, settings: AllocationSettings) -> list[Alert]:
    found = [*_of_control(situation, settings), *_of_caches(situation.caches)]
    found += (*_of_processes(situation.processes), *_of_drains(situation.drains))
    caches, share = situation.caches, settings.max_utilization * (1 + NOTABLE_SHARE)
    kept = situation.kept.items()
    if over := [
        name for name, keep in kept if caches[name].planned_load > keep * share * caches[name].capacity
    ]:
        text = f"Planned beyond what its drain keeps, as no other place has room: {some(over)}."
        found.append(Alert("warning", text, "drains"))
    found += (Alert("warning", text) for text in situation.advice.warnings)
    found += (Alert("notice", text) for text in situation.advice.notices)
    return sorted(found, key=lambda alert: ("critical", "warning", "notice").index(alert.level))


def _of_control(situation: Situation, settings: AllocationSettings) -> Iterator[Alert]:
    plan, age_s = situation.plan, situation.plan_age_s
    if situation.held_s is not None:
        yield Alert(
            "critical", f"Most caches fell silent at once. The plan has been held for {situation.held_s} s."
        )
    if situation.checks_held_s is not None:
        yield Alert(
            "critical",
            "Every check over IPv4 or IPv6 fails, though the caches show life. The checker is suspect, "
            f"and has been overruled for {situation.checks_held_s} s.",
        )
    if situation.stranded:
        yield Alert("critical", f"Answering SERVFAIL, with every cache drained: {some(situation.stranded)}.")
    if situation.reload_failed:
        yield Alert("warning", "The config could not be reloaded, so the old one stands. The log says why.")
    if situation.disk_trouble:
        yield Alert("warning", f"A restart could lose the latest drains and joins: {situation.disk_trouble}.")
    if plan is None or age_s is None:
        yield Alert("warning", "The first plan is still being made.")
        return
    if age_s > max(LATE_AFTER_S, LATE_AFTER_INTERVALS * (settings.interval + plan.duration_s)):
        yield Alert(
            "critical", f"No plan for {age_s:.0f} s, though one is due every {settings.interval:g} s."
        )
    if plan.duration_s > max(settings.interval, NOTABLE_DURATION_S):
        took = f"a plan took {plan.duration_s:.1f} s, and one is due every {settings.interval:g} s"
        yield Alert("warning", f"Planning cannot keep up: {took}.")
    if plan.failure:
        yield Alert("critical", f"Planning failed, so this plan rests on the last: {plan.failure}")
    if plan.origin_share >= NOTABLE_SHARE:
        yield Alert("warning", f"{plan.origin_share:.1%} of demand overflows to the origin.", "domains")


def _of_caches(caches: Mapping[str, CacheStatus]) -> Iterator[Alert]:
    kinds: list[tuple[Level, str, Callable[[CacheStatus], bool]]] = [
        ("critical", "Down", lambda c: c.state == "down"),
        (
            "critical",
            "Planned beyond capacity",
            lambda c: c.state == "up" and c.planned_load > c.capacity * (1 + NOTABLE_SHARE),
        ),
        ("warning", "Reporting more load than capacity", lambda c: (c.reported_load or 0.0) > c.capacity),
        ("warning", "Full", lambda c: c.full),
        ("warning", "With a dead address", lambda c: c.state == "up" and bool(c.dead_addresses)),
        ("warning", "Never reported", lambda c: c.state == "up" and not (c.reported or c.host)),
        ("notice", "Drained", lambda c: c.state == "drained" and not c.down),
        ("notice", "Drained, and down", lambda c: c.state == "drained" and c.down),
    ]
    for level, label, applies in kinds:
        if names := [name for name, cache in caches.items() if applies(cache)]:
            yield Alert(level, f"{label}: {some(names)}.", "caches")
    if troubles := [f"{name} ({cache.trouble})" for name, cache in caches.items() if cache.trouble]:
        yield Alert("warning", f"Not as configured: {some(troubles)}.", "caches")


def _of_processes(processes: Sequence[ProcessStatus]) -> Iterator[Alert]:
    kinds: dict[Problem, tuple[Level, str]] = {
        "silent": ("warning", "Silent"),
        "stale": ("critical", "Not following the plan"),
        "other config": ("warning", "On another config than the leader"),
        "other version": ("notice", "On another version than the leader"),
        "reload failed": ("warning", "Could not reload its config"),
    }
    for problem, (level, label) in kinds.items():
        if names := [f"{own.role} {own.name}" for own in processes if problem in own.problems]:
            yield Alert(level, f"{label}: {some(names)}.", "nodes")


def _of_drains(drains: Sequence[DrainStatus]) -> Iterator[Alert]:
    for drain in [drain for drain in drains if drain.would_strand][:3]:
        why = f"it would leave {some(drain.would_strand)} with nothing"
        yield Alert("warning", f"The drain of {drain.name} is overdue, as {why}.", "drains")
    for drain in [drain for drain in drains if drain.unknown][:3]:
        why = f"names {some(drain.unknown)}, which the config no longer has"
        yield Alert("warning", f"The drain of {drain.name} {why}. After a rename, make it anew.", "drains")
    partial = [d for d in drains if d.state == "active" and (d.groups or d.domains or d.keep)]
    for label, listed in (
        ("Partly drained", partial),
        ("To be drained", [d for d in drains if d.state == "coming"]),
    ):
        if names := list(dict.fromkeys(drain.name for drain in listed)):
            yield Alert("notice", f"{label}: {some(names)}.", "drains")
