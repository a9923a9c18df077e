"""All that a plan is made from, besides the network, the settings and the previous plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from steering.model.network import Flow
from steering.model.plan import CacheState


@dataclass(frozen=True)
class Feedback:
    """Where the caches' reports differ from what the plans sent them. What is left out is zero."""

    excess: Mapping[str, float] = field(default_factory=dict)
    """By cache: reported load that has stayed above what the plans sent. It lowers the cache's limit."""
    swing: Mapping[str, float] = field(default_factory=dict)
    """By cache: more capacity to keep free, because its load fluctuates around what the plans sent."""
    unruly: frozenset[str] = frozenset()
    """The domains whose clients do not spread over an answer's addresses as it asks them to."""
    unlisted: Mapping[str, float] = field(default_factory=dict)
    """The load of the busiest host names that are neither steered nor an alias, over all caches."""

    def reserve(self, cache: str) -> float:
        return self.excess.get(cache, 0.0) + self.swing.get(cache, 0.0)


@dataclass(frozen=True)
class Conditions:
    demand: Mapping[Flow, float] = field(default_factory=dict)
    """A flow that is left out has none."""
    background: Mapping[str, float] = field(default_factory=dict)
    """Each cache's load that no flow explains. It takes up capacity."""
    hit_ratios: Mapping[str, float] = field(default_factory=dict)
    """By cache, where reported."""
    domain_hit_ratios: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By (cache, domain), where reported."""
    states: Mapping[str, CacheState] = field(default_factory=dict)
    """A cache that is left out is up."""
    ramps: Mapping[str, float] = field(default_factory=dict)
    """By cache that is returning to service: the share of its limit, between 0 and 1, that it may take."""
    feedback: Feedback = Feedback()
    dead_addresses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By cache: those that fail their check."""

    def state(self, cache: str) -> CacheState:
        return self.states.get(cache, "up")
