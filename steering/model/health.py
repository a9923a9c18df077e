"""What is known of each cache's health. It holds no clock times, so any controller can take it over."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from steering.model.plan import CacheState


class CacheHealth(NamedTuple):
    reported: bool = False
    """Whether it has ever reported."""
    silent: bool = False
    """Whether it is counted as down for want of reports."""
    failing: bool = False
    """Whether it fails its active check."""
    drained: bool = False
    ramp: float = 1.0
    """The share of its limit that it may take. Below 1 while it gradually returns to service."""
    waiting: bool = False
    """Whether it has no addresses yet, or has joined and has yet to report or to pass a check."""
    joined: int = 0
    """Its `Cache.joined`, so that a cache that is removed and added again does not inherit old health."""

    @property
    def state(self) -> CacheState:
        return "drained" if self.drained else "down" if self.silent or self.failing or self.waiting else "up"


@dataclass(frozen=True)
class Health:
    caches: Mapping[str, CacheHealth] = field(default_factory=dict)
    held_s: int | None = None
    """How long the plan has been held because most caches fell silent; None if it is not held."""
    dead_addresses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By cache: the addresses that fail their check, and that answers leave out while it is up."""
    checks_held_s: int | None = None
    """How long failed checks have been ignored because the checker seems at fault; None if they count."""

    def states(self) -> dict[str, CacheState]:
        return {name: cache.state for name, cache in self.caches.items()}

    def ramps(self) -> dict[str, float]:
        return {name: cache.ramp for name, cache in self.caches.items() if cache.ramp < 1}
