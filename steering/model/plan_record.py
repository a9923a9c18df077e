"""A summary of each published plan, as `steering history` shows it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

TriggerKind = Literal[
    "interval",
    "follow-up",
    "start",
    "reload",
    "recovery",
    "drain",
    "restore",
    "schedule",
    "cancel",
    "down",
    "up",
    "addresses",
    "join",
    "change",
    "leave",
    "broken",
    "reopened",
]


class Change(NamedTuple):
    """A key of the config that a reload has changed. A value is None where the key is not written."""

    key: str
    old: str | None
    new: str | None


class Trigger(NamedTuple):
    """A reason why a plan was made, with the cache concerned and who asked for it."""

    kind: TriggerKind
    cache: str | None = None
    by: str | None = None
    group: str | None = None
    """With `broken` and `reopened`: the group whose path to the cache it is."""
    detail: str | None = None
    """A drain's terms in words, or a sum of the changes that are not listed."""
    reason: str | None = None
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class PlanRecord:
    version: int
    epoch: str
    at: float
    """Unix time, on the store's clock."""
    policy: str
    triggers: tuple[Trigger, ...]
    duration_s: float
    demand: float
    moved_share: float
    cold_share: float
    origin_share: float
    mean_latency_ms: float | None
    failure: str | None = None
    """If the policy failed, why. This plan is then the previous one, patched."""
    spending: float | None = None
    """Each cache's price times its planned load, summed. None if no cache has a price."""
    missed_preference_share: float | None = None
    """The part of all demand that is not sent to its group's first choice. None if no group has one."""

    @property
    def is_routine(self) -> bool:
        return all(trigger.kind in ("interval", "follow-up") for trigger in self.triggers)
