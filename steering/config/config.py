"""A config file and its tables, checked and ready to use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from steering.config.clients.rules import ClientRules
from steering.config.errors import Place
from steering.config.listing import fingerprint
from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.config.sections.control import ApiSettings, HealthSettings, LogSettings
from steering.config.sections.dns import DnsSettings
from steering.config.sections.edge import CooperationSettings
from steering.config.sections.redis import RedisSettings
from steering.config.sections.reports import PrometheusSettings
from steering.config.zones.kept import ZoneFiles
from steering.model.clients import ClientMap
from steering.model.network import Network
from steering.model.permissions import Rule
from steering.model.zone import Zone


@dataclass(frozen=True)
class Config:
    path: Path
    network: Network
    """With the file's caches only. A controller's `View`, and a node's plan, have the fleet in force."""
    clients: ClientMap
    zones: Sequence[Zone]
    state_dir: Path
    allocation: AllocationSettings = field(default_factory=AllocationSettings)
    health: HealthSettings = field(default_factory=HealthSettings)
    cooperation: CooperationSettings = field(default_factory=CooperationSettings)
    dns: DnsSettings = field(default_factory=DnsSettings)
    api: ApiSettings = field(default_factory=ApiSettings)
    log: LogSettings = field(default_factory=LogSettings)
    redis: RedisSettings | None = None
    """None for the embedded store."""
    warnings: Sequence[str] = ()
    rules: ClientRules = field(default_factory=ClientRules)
    key_files: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    """By the name of each signed zone."""
    prometheus: PrometheusSettings | None = None
    rule_places: Mapping[Rule, Place] = field(default_factory=dict)
    """Where each rule is written. The fleet does not hold that, or a new comment would change it."""
    latency: LatencySettings = field(default_factory=LatencySettings)
    listing: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """See `steering.config.listing`."""
    zone_files: ZoneFiles = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.listing)

    def without_records(self) -> "Config":
        """With only the outlines of its zones, for a process that answers no queries."""
        files = {apex: file.outlined() for apex, file in self.zone_files.items()}
        return replace(self, zones=[zone.outlined() for zone in self.zones], zone_files=files)
