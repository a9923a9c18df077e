"""The plan: which cache, or the origin, gets each unit of each flow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from steering.model.ledger import Ledger
from steering.model.network import Flow

MAX_UNITS = 16

CacheState = Literal["up", "down", "drained"]


class FlowPlan(NamedTuple):
    """A flow's 1 to 16 equal units. It has none only when a forced drain has left its domain with nothing."""

    demand: float
    units: Mapping[str, int]
    """By cache; every count is above 0."""
    origin_units: int = 0

    @property
    def total_units(self) -> int:
        return sum(self.units.values()) + self.origin_units

    def shares(self) -> dict[str, float]:
        """The part of the flow that each cache gets."""
        total = self.total_units
        return {cache: count / total for cache, count in self.units.items()}

    @property
    def origin_share(self) -> float:
        return self.origin_units / self.total_units if self.origin_units else 0.0


class CachePlan(NamedTuple):
    state: CacheState
    capacity: float
    planned_load: float
    """The load of the units given to it, without background load."""


@dataclass(frozen=True)
class Plan:
    policy: str
    flows: Mapping[Flow, FlowPlan]
    """Every flow of the network, also those with no demand."""
    caches: Mapping[str, CachePlan]
    version: int = 1
    epoch: str = "offline"
    """A random name that changes when the store loses its history."""
    orders: Ledger = field(default_factory=dict)
    """The last drain or restore of each cache, as its controller knew them."""

    def to_json(self, group: str | None = None, domain: str | None = None) -> dict[str, Any]:
        """The public form, as `/v1/plan` returns it, perhaps narrowed to one group or domain."""
        return {
            "version": self.version,
            "epoch": self.epoch,
            "policy": self.policy,
            "flows": [
                {
                    "group": flow.group,
                    "domain": flow.domain,
                    "demand": planned.demand,
                    "units": dict(planned.units),
                    "origin_units": planned.origin_units,
                }
                for flow, planned in self.flows.items()
                if group in (None, flow.group) and domain in (None, flow.domain)
            ],
            "caches": {name: cache._asdict() for name, cache in self.caches.items()},
        }
