"""The present and the coming drains, as operators see them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from controller.core.schedule import obstacle
from controller.core.view import View
from steering.model.drains import Drain, all_drains


@dataclass(frozen=True)
class DrainStatus:
    id: str
    """By which it can be lifted alone."""
    name: str
    """Of the cache or the site."""
    scope: Literal["cache", "site"]
    """Which of those it is."""
    state: Literal["active", "coming", "blocked"]
    """`blocked` if its time has come, but it would leave clients with nothing."""
    groups: tuple[str, ...]
    """The groups or tags that it holds for; empty for all."""
    domains: tuple[str, ...]
    """The domains that it holds for; empty for all."""
    keep: float
    """The part of that traffic that stays; or, if it holds for all, the part of each cache's capacity."""
    starts_at: datetime
    """When it started, or is to start."""
    ends_at: datetime | None
    """Null if it stands until it is lifted."""
    reason: str | None
    """As it was given, with any control characters written as escapes."""
    by: str
    """Who made it."""
    made_at: datetime
    """When it was made."""
    terms: str
    """Its groups, domains, share and times in words; empty for a plain drain."""
    would_strand: list[str]
    """While it is `blocked`: the domains and groups that it would leave with nothing."""
    unknown: list[str]
    """Those of its groups and domains that have left the config, so that it moves nothing for them."""


def drain_status(view: View, now: float) -> list[DrainStatus]:
    """The oldest first. `now` is on the store's clock."""
    drains, fleet = all_drains(view.entries), view.network.fleet
    standing = [drain for drain in drains if not drain.terms.is_coming]
    return [
        _status(drain, view, standing, now)
        for drain in drains
        if drain.name in (fleet.sites if drain.is_site else fleet.caches)
    ]


def _status(drain: Drain, view: View, standing: list[Drain], now: float) -> DrainStatus:
    terms = drain.terms
    stranded = obstacle(view, standing, drain) if terms.is_coming and drain.stands_at(now) else []
    return DrainStatus(
        id=drain.id,
        name=drain.name,
        scope="site" if drain.is_site else "cache",
        state="blocked" if stranded else "coming" if terms.is_coming else "active",
        groups=terms.groups,
        domains=terms.domains,
        keep=terms.keep,
        starts_at=utc_time(terms.start or drain.made_at),
        ends_at=utc_time(terms.end) if terms.end else None,
        reason=terms.reason or None,
        by=drain.entry.by,
        made_at=utc_time(drain.made_at),
        terms=terms.in_words,
        would_strand=stranded,
        unknown=drain.strangers(view.network),
    )


def utc_time(at: float) -> datetime:
    return datetime.fromtimestamp(round(at, 3), UTC)
