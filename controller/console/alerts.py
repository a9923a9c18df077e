"""What is wrong, in words, the worst first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from controller.core.step import NOTABLE_DURATION_S
from controller.status.advice import Advice
from controller.status.cache_status import CacheStatus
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
    text: str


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


def find_alerts(situation: Situation, settings: AllocationSettings) -> list[Alert]:
    found = [*_of_control(situation, settings), *_of_caches(situation.caches)]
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
        yield Alert("warning", f"{plan.origin_share:.1%} of demand overflows to the origin.")


def _of_caches(caches: Mapping[str, CacheStatus]) -> Iterator[Alert]:
    kinds: list[tuple[Level, str, Callable[[CacheStatus], bool]]] = [
        ("critical", "Down", lambda c: c.state == "down"),
        (
            "critical",
            "Planned beyond capacity",
            lambda c: c.state == "up" and c.planned_load > c.capacity * (1 + NOTABLE_SHARE),
        ),
        ("warning", "Reporting more load than capacity", lambda c: (c.reported_load or 0.0) > c.capacity),
        ("warning", "With a dead address", lambda c: c.state == "up" and bool(c.dead_addresses)),
        ("warning", "Never reported", lambda c: c.state == "up" and not (c.reported or c.host)),
        ("notice", "Drained", lambda c: c.state == "drained"),
    ]
    for level, label, applies in kinds:
        if names := [name for name, cache in caches.items() if applies(cache)]:
            yield Alert(level, f"{label}: {some(names)}.")
    if troubles := [f"{name} ({cache.trouble})" for name, cache in caches.items() if cache.trouble]:
        yield Alert("warning", f"Not as configured: {some(troubles)}.")
