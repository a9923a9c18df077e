"""All that a plan is made from, besides the network, the settings and the previous plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from steering.model.budgets import Budgets
from steering.model.grid import Flow
from steering.model.health import Health
from steering.model.paths import Paths
from steering.model.plan import CacheState, Plan


@dataclass(frozen=True)
class Feedback:
    """Where the caches' reports differ from what the plans sent them. What is left out is zero."""

    excess: Mapping[str, float] = field(default_factory=dict)
    """By cache: reported load that has stayed above what the plans sent. It lowers the cache's limit."""
    weights_ignored: frozenset[str] = frozenset()
    """The domains whose clients do not spread over an answer's addresses as it asks them to."""
    unlisted: Mapping[str, float] = field(default_factory=dict)
    """The load of the busiest host names that are neither steered nor an alias, over all caches."""
    disbelieved: Mapping[str, float] = field(default_factory=dict)
    """By cache: reported load that it cannot have had, and that therefore moves no traffic."""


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
    ipv6_shares: Mapping[str, float] = field(default_factory=dict)
    """By group, where reports show it: the part of its demand that comes over IPv6 if AAAA is answered."""
    paths: Paths = field(default_factory=Paths)
    budgets: Budgets = field(default_factory=Budgets)

    def state(self, cache: str) -> CacheState:
        return self.states.get(cache, "up")

    def with_health(self, health: Health) -> "Conditions":
        return replace(
            self, states=health.states(), ramps=health.ramps(), dead_addresses=health.dead_addresses
        )


def conditions_of(plan: Plan, rest: Conditions) -> Conditions:
    """Fill in the demand, the states and the dead addresses that a plan was made for."""
    dead = {name: cache.dead_addresses for name, cache in plan.caches.items() if cache.dead_addresses}
    return replace(rest, demand=plan.table.whole_demand, states=plan.states(), dead_addresses=dead)
