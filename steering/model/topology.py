"""The topology: the steered domains and the groups of clients. It changes only with a reload."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from steering.model.fleet import Address, Choices
from steering.model.grid import Grid
from steering.model.places import Location

AnswerStyle = Literal["weighted", "repeated", "single"]

DEFAULT_GROUP = "default"


class Order(NamedTuple):
    """How one domain departs from each group's `prefer`."""

    name: str | None = None
    """Groups that have an order of this name go by that."""
    prefer: Choices = ()
    """For the other groups."""
    skips_first: bool = False
    is_strict: bool = False
    """It uses only what the order lists, and answers only the IP versions of its first live choice."""


@dataclass(frozen=True)
class Domain:
    """A steered name: lower case, with no final dot, and perhaps a `*.` wildcard."""

    name: str
    origin_addresses: tuple[Address, ...] = ()
    origin_host: str | None = None
    ttl: int = 20
    answer: AnswerStyle = "weighted"
    slice: int | None = None
    """Caches fetch and keep its objects in ranges of this many bytes."""
    uncached: tuple[str, ...] = ()
    """The path prefixes that caches pass through."""
    family: int | None = None
    """The one IP version that it is held to, if any."""
    names: tuple[str, ...] = ()
    """Further names in our zones that get the same answers. Each is an alias too."""
    order: Order = field(default_factory=Order)

    @property
    def has_origin(self) -> bool:
        return bool(self.origin_addresses or self.origin_host)

    @property
    def origin_versions(self) -> frozenset[int]:
        """The IP versions over which clients reach its origin. A host name is taken to have both."""
        return frozenset((4, 6) if self.origin_host else (a.version for a in self.origin_addresses))


@dataclass(frozen=True)
class Group:
    """A set of clients. Which addresses belong to it is the business of `ClientMap`."""

    name: str
    location: Location | None = None


@dataclass(frozen=True)
class Topology:
    domains: Mapping[str, Domain]
    groups: Mapping[str, Group] = field(default_factory=dict)
    """Always includes the built-in `default`."""
    latency: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Measured round trips in milliseconds, by (group, cache) or (group, site)."""
    max_latency_ms: float | None = None
    aliases: Mapping[str, str | None] = field(default_factory=dict)
    """The domain of each other host name or wildcard that leads to one.

    None marks an exception to a wildcard alias above it: a name that is known to lead elsewhere.
    """

    def __post_init__(self) -> None:
        if DEFAULT_GROUP not in self.groups:
            object.__setattr__(self, "groups", {**self.groups, DEFAULT_GROUP: Group(DEFAULT_GROUP)})

    @cached_property
    def grid(self) -> Grid:
        return Grid(tuple(self.groups), tuple(self.domains))

    def steered_domain(self, host: str) -> str | None:
        """The domain that a host name's traffic counts for, directly or as an alias. Wildcards match too."""
        name = self._closest_name(host)
        return name if name in self.domains else self._aliased(name)

    def aliased_domain(self, host: str) -> str | None:
        """Like `steered_domain`, but None unless the match is an alias."""
        name = self._closest_name(host)
        return None if name in self.domains else self._aliased(name)

    def _aliased(self, alias: str) -> str | None:
        """A what-if may have dropped the alias's domain."""
        domain = self.aliases.get(alias)
        return domain if domain in self.domains else None

    def host_names(self) -> dict[str, str | None]:
        """All that `steered_domain` goes by: each steered name and each alias, with its domain."""
        return {**self.aliases, **{name: name for name in self.domains}}

    def _closest_name(self, host: str) -> str:
        """The domain or alias that matches: the host itself, or else the closest wildcard. Empty if none."""
        name = above = host.lower().removesuffix(".")
        while name not in self.domains and name not in self.aliases:
            if not (above := above.partition(".")[2]):
                return ""
            name = f"*.{above}"
        return name
