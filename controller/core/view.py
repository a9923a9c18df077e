"""What a controller knows at one moment. It is replaced, never changed, so readers need no lock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from controller.core.heartbeats import Arrival
from controller.health import HeartbeatAges, health_so_far
from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.config.sections.control import HealthSettings
from steering.config.sections.edge import CooperationSettings
from steering.model.budgets import Budgets
from steering.model.conditions import Feedback
from steering.model.drains import in_force, wholly_drained
from steering.model.edition import Edition, Head
from steering.model.health import Health
from steering.model.lww_map import LwwMap
from steering.model.network import Network
from steering.model.paths import Paths
from steering.model.presence import Sighting
from steering.model.report import Source


@dataclass(frozen=True)
class Settings:
    """The sections of the config that decisions go by. Each reload makes a new object."""

    allocation: AllocationSettings = field(default_factory=AllocationSettings)
    health: HealthSettings = field(default_factory=HealthSettings)
    cooperation: CooperationSettings = field(default_factory=CooperationSettings)
    latency: LatencySettings = field(default_factory=LatencySettings)
    listing: Mapping[str, str] = field(default_factory=dict)
    """The whole config as text, by which the history says what a reload has changed."""


@dataclass(frozen=True)
class View:
    network: Network
    """With the fleet in force. It is the same object for as long as the config and the fleet stay."""
    settings: Settings
    troubles: Mapping[str, str] = field(default_factory=dict)
    """By cache: why it does not work as configured, such as a failing look-up."""
    entries: LwwMap = field(default_factory=dict)
    health: Health = field(default_factory=Health)
    edition: Edition | None = None
    """The newest that this controller knows."""
    head: Head | None = None
    """Which plan the store has."""
    is_damaged: bool = False
    """Whether that plan cannot be read."""
    published_at: float = 0.0
    """Like the arrivals' times, on this controller's own clock."""
    arrivals: Mapping[Source, Arrival] = field(default_factory=dict)
    heartbeats: HeartbeatAges = field(default_factory=HeartbeatAges)
    clock_offset: float = 0.0
    """The store's clock minus this controller's."""
    processes: Sequence[Sighting] = ()
    """The DNS nodes and controllers that have been seen."""

    @property
    def feedback(self) -> Feedback:
        return self.edition.conditions.feedback if self.edition else Feedback()

    @property
    def paths(self) -> Paths:
        return self.edition.conditions.paths if self.edition else Paths()

    @property
    def budgets(self) -> Budgets:
        return self.edition.conditions.budgets if self.edition else Budgets()

    @property
    def lost_edition(self) -> Edition | None:
        """The edition, if the store has lost it: it is empty, rolled back or damaged."""
        return self.edition if self.edition and (self.is_damaged or self.edition.head != self.head) else None

    def unproven(self) -> set[str]:
        """The caches that have no addresses, or have yet to report or pass a check."""
        health = self.current_health().caches
        return {
            name for name, cache in self.network.caches.items() if health[name].waiting or not cache.targets
        }

    def current_health(self) -> Health:
        """The leader's last assessment of each cache, with any drains and first reports since."""
        drained, caches = wholly_drained(in_force(self.entries), self.network.fleet), {}
        for name, configured in self.network.caches.items():
            cache = health_so_far(configured, self.settings.health, self.health.caches.get(name))
            reported = cache.reported or name in self.heartbeats.reported
            caches[name] = cache._replace(drained=name in drained, reported=reported)
        return replace(self.health, caches=caches)
