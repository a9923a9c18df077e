"""The `allocation` and `latency` sections."""

from typing import Annotated, Literal

from pydantic import Field

from steering.config.sections.values import Duration, Section

PolicyName = Literal[
    "greedy", "optimal", "fair", "plain-greedy", "forgetful-greedy", "stable-matching", "closest", "hashed"
]


class Weights(Section):
    """How much each aim counts. Only their ratios matter, and 0 turns one off."""

    quality: float = Field(default=1.0, ge=0)
    """Near caches with good hit ratios."""
    balance: float = Field(default=1.0, ge=0)
    """Even utilization."""
    consistency: float = Field(default=1.0, ge=0)
    """Traffic stays where it is, or goes to a cache that already holds its domain's objects."""
    gathering: float = Field(default=1.0, ge=0)
    """Each domain on few caches. Only `optimal` heeds it."""
    price: float = Field(default=1.0, ge=0)
    """Cheap caches. Only its ratio to `quality` matters: at 1 or more, price comes before latency."""


class AllocationSettings(Section):
    policy: PolicyName = "greedy"
    """How plans are made."""
    interval: Annotated[Duration, Field(ge=0.1)] = 10.0
    """The time between plans, while nothing calls for one sooner."""
    max_utilization: float = Field(default=0.9, gt=0, le=1)
    """The part of each cache's capacity that plans may use."""
    max_latency_ms: float | None = Field(default=None, gt=0)
    """A cache that is further from a group than this round trip is out of its reach."""
    ipv6_share: float = Field(default=0.0, ge=0, le=1)
    """The part of demand that is taken to come over IPv6, for as long as no report names its clients."""
    weights: Weights = Weights()
    """How much each aim counts."""
    time_budget: Annotated[Duration, Field(le=86_400)] = 30.0
    """How long a policy may run. After that, the last plan is kept, with only the changes that it needs."""


class LatencySettings(Section):
    """These act once reports carry `rtt_ms`."""

    learn: bool = True
    """Whether to plan by measured round trips, and to leave paths that break."""
    explore: float = Field(default=0.01, ge=0, le=0.5)
    """The part of all demand that may be on trial at caches that might be nearer. 0.01 is 1%."""
