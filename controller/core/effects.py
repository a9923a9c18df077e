"""What a step asks its runtime to do, in the order given."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.core.jobs import Job
from steering.model.edition import Edition, Head
from steering.model.health import Health
from steering.model.lww_map import LwwMap
from steering.model.plan import CacheState
from steering.model.report import Source, Summary


class Enter(NamedTuple):
    """Merge these into the last-writer-wins map."""

    entries: LwwMap


class SaveHealth(NamedTuple):
    health: Health


class Publish(NamedTuple):
    """Write a plan, but only if the store's is still `after`. Only a recovery does not need the lease."""

    edition: Edition
    health: Health
    after: Head | None
    is_recovery: bool = False


class Place(NamedTuple):
    """Work out the cooperating caches' catalogs. Plans never wait for that."""

    states: Mapping[str, CacheState]


class DropReports(NamedTuple):
    """Remove these timed-out reports from the store."""

    summaries: Mapping[Source, Summary]


class Log(NamedTuple):
    level: int
    text: str


Effect = Enter | SaveHealth | Publish | Job | Place | DropReports | Log
