"""The DNS nodes and the controllers, and what is wrong with any of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from controller.status.drain_status import utc_time
from steering.model.presence import Role, Sighting

SILENT_AFTER_S = 10.0
STALE_AFTER_S = 10.0

Problem = Literal["silent", "stale", "other config", "other version", "reload failed"]


@dataclass(frozen=True)
class ProcessStatus:
    name: str
    """`STEERING_NAME`, or else its host's name and its port."""
    role: Role
    """`node` for a DNS node."""
    problems: list[Problem]
    """Empty if all is well. Its config and version are compared with the leading controller's."""
    version: str
    """Of the software."""
    config: str
    """The fingerprint of its config, without secrets and the settings that are a machine's own."""
    plan: int | None
    """The version of the plan that it goes by."""
    lag_s: float
    """For how long the store has had a newer plan."""
    queries_per_s: float | None
    """Of a DNS node."""
    path: Literal["compiled", "python"] | None
    """By which a DNS node answers."""
    leads: bool
    """Whether it is the controller that plans."""
    last_reload: datetime | None
    """Null if it has had none since it started."""
    last_seen: datetime
    """When it last wrote to the store, which it does every 2 s."""
    silent_s: float
    """The time since then."""


def process_status(sightings: Sequence[Sighting], own_name: str, now: float) -> list[ProcessStatus]:
    """`own_name` is this controller's. Time in which it could not write either counts as nobody's silence."""
    controllers = [sighting for sighting in sightings if sighting.presence.role == "controller"]
    own = next((sighting for sighting in controllers if sighting.presence.name == own_name), None)
    heard_until = own.at if own else 0.0
    live = (s for s in controllers if s.presence.leads and heard_until - s.at <= SILENT_AFTER_S)
    model, found = max(live, default=own, key=lambda sighting: sighting.at), []
    for at, presence in sightings:
        tests: dict[Problem, bool] = {
            "stale": presence.lag_s > STALE_AFTER_S,
            "other config": bool(model and presence.config != model.presence.config),
            "other version": bool(model and presence.version != model.presence.version),
            "reload failed": presence.reload_failed,
        }
        is_silent = heard_until - at > SILENT_AFTER_S
        found.append(
            ProcessStatus(
                name=presence.name,
                role=presence.role,
                problems=["silent"] if is_silent else [problem for problem, holds in tests.items() if holds],
                version=presence.version,
                config=presence.config,
                plan=presence.plan,
                lag_s=round(presence.lag_s, 1),
                queries_per_s=None if is_silent else presence.queries_per_s,
                path=presence.path,
                leads=presence.leads and not is_silent,
                last_reload=utc_time(presence.reloaded_at) if presence.reloaded_at else None,
                last_seen=utc_time(at),
                silent_s=round(max(0.0, now - at), 1),
            )
        )
    return found
