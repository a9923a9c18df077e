"""Which caches have carried a purge out."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from controller.status.drain_status import utc_time
from steering.model.network import Network
from steering.model.purges import LONGEST_POLL_S, Progress, Purge
from steering.model.report import Source

PRESENT_S = 3 * LONGEST_POLL_S


@dataclass(frozen=True)
class PurgeStatus:
    id: int
    """By which it can be asked about."""
    urls: tuple[str, ...]
    """Without a scheme, as the caches match them."""
    prefix: bool
    """Whether each stands for all URLs that start with it."""
    by: str
    made_at: datetime
    """When it was made."""
    confirmed: list[str]
    """The caches that have carried it out."""
    waiting: list[str]
    """The caches that have not. One that is away does so when it returns."""
    troubles: dict[str, str]
    """By cache that is waiting: why, if that is known."""
    unpurgeable: list[str]
    """The caches that are a host name with no agent, as a hired CDN is. Purge those at their provider."""
    warnings: list[str]
    """Such as that it could not be saved."""


def purge_status(
    purge: Purge,
    network: Network,
    progress: Mapping[Source, Progress],
    reporting: Iterable[Source],
    now: float,
) -> PurgeStatus:
    """Each of a cache's servers that reports, or has just asked for purges, must have confirmed it."""
    rows: dict[str, dict[str, Progress | None]] = defaultdict(dict)
    for (name, instance), own in progress.items():
        if own.done >= purge.id or own.at > now - PRESENT_S:
            rows[name][instance] = own
    for name, instance in reporting:
        rows[name].setdefault(instance, progress.get(Source(name, instance)))
    domains = {network.topology.steered_domain(url.partition("/")[0]) for url in purge.urls}
    known = {source.cache for source in progress}
    confirmed, waiting, troubles, unpurgeable = [], [], {}, []
    for name, cache in network.caches.items():
        behind = {instance: own for instance, own in rows[name].items() if not own or own.done < purge.id}
        if rows[name] and not behind:
            confirmed.append(name)
        elif not any(domain and cache.serves(domain) for domain in domains):
            continue
        elif cache.host and name not in known:
            unpurgeable.append(name)
        else:
            waiting.append(name)
            said = (f"{i and i + ': '}{own.trouble}" for i, own in behind.items() if own and own.trouble)
            if why := next(
                said, None if name in known else "its agent has never connected, or is of an earlier release"
            ):
                troubles[name] = why
    made = purge.id, purge.urls, purge.prefix, purge.by, utc_time(purge.id / 1e6)
    return PurgeStatus(*made, confirmed, waiting, troubles, unpurgeable, [])
