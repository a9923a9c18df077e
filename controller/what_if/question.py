"""The changes that can be tried, as plain data that is checked on its way in."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from steering.config.sections.allocation import AllocationSettings, PolicyName
from steering.model.network import Cache, Domain, Group, Location, Network

MAX_FACTOR = 1000
MAX_SCALES = 20
MAX_PAIRS = 2_000_000
"""Of groups and domains, and of groups and caches: a short body could ask for billions."""

Name = Annotated[str, Field(min_length=1, max_length=255)]
Coordinates = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


class _Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class TriedDomain(_Checked):
    has_origin: bool = False


class TriedCache(_Checked):
    capacity: float = Field(gt=0, le=1e18)
    location: Coordinates | None = None
    radius_km: float | None = Field(default=None, gt=0)
    domains: frozenset[Name] | None = None


class TriedGroup(_Checked):
    location: Coordinates | None = None
    rtt_ms: dict[Name, Annotated[float, Field(ge=0, le=1e9)]] = {}
    """Measured round trips, by cache."""


class TriedConfig(_Checked):
    """All of a config that a plan depends on. It holds no address and names no file."""

    domains: dict[Name, TriedDomain]
    caches: dict[Name, TriedCache] = Field(min_length=1)
    groups: dict[Name, TriedGroup] = {}
    allocation: AllocationSettings = AllocationSettings()

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if len(self.groups) * max(len(self.domains), len(self.caches)) > MAX_PAIRS:
            raise ValueError(f"groups times domains, and groups times caches, must be at most {MAX_PAIRS:,}")
        for name, group in self.groups.items():
            if strangers := group.rtt_ms.keys() - self.caches.keys():
                raise ValueError(f"group {name!r} has a round trip to {min(strangers)!r}, which is no cache")
        for name, cache in self.caches.items():
            if strangers := set(cache.domains or ()) - self.domains.keys():
                raise ValueError(f"cache {name!r} serves {min(strangers)!r}, which is no domain")
        return self

    def network(self) -> Network:
        return Network(
            # A plan asks only whether there is an origin, not where.
            {n: Domain(n, origin_host="origin" if d.has_origin else None) for n, d in self.domains.items()},
            {
                name: Cache(name, (), c.capacity, _location(c.location), c.radius_km, c.domains)
                for name, c in self.caches.items()
            },
            {name: Group(name, _location(group.location)) for name, group in self.groups.items()},
            {
                (name, cache): rtt
                for name, group in self.groups.items()
                for cache, rtt in group.rtt_ms.items()
            },
            self.allocation.max_latency_ms,
        )


class Scale(_Checked):
    """Multiplies the demand of a domain, of a group, of one flow (both) or of everything (neither)."""

    domain: Name | None = None
    group: Name | None = None
    factor: float = Field(ge=0, le=MAX_FACTOR)


class Question(_Checked):
    drain: list[Name] = []
    lose: list[Name] = []
    scale: list[Scale] = Field(default=[], max_length=MAX_SCALES)
    policy: PolicyName | None = None
    config: TriedConfig | None = None
    each_cache: bool = False
    """Also lose each cache that is still up, in turn."""


def describe_config(network: Network, settings: AllocationSettings) -> dict[str, Any]:
    """A `TriedConfig` as JSON."""
    rtts: dict[str, dict[str, float]] = {}
    for (group, cache), rtt in network.latency.items():
        rtts.setdefault(group, {})[cache] = rtt
    return TriedConfig(
        domains={name: TriedDomain(has_origin=domain.has_origin) for name, domain in network.domains.items()},
        caches={
            name: TriedCache.model_validate(c, from_attributes=True) for name, c in network.caches.items()
        },
        groups={
            n: TriedGroup(location=g.location, rtt_ms=rtts.get(n, {})) for n, g in network.groups.items()
        },
        allocation=settings,
    ).model_dump(mode="json", exclude_defaults=True)


def _location(coordinates: Coordinates | None) -> Location | None:
    return Location(*coordinates) if coordinates else None
