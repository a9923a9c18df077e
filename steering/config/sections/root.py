"""The config file's top-level keys."""

from pathlib import Path
from typing import Any

from pydantic import Field

from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.config.sections.control import ApiSettings, HealthSettings, LogSettings
from steering.config.sections.dns import DnsSettings
from steering.config.sections.edge import CooperationSettings
from steering.config.sections.fleet import GeoipSettings
from steering.config.sections.redis import RedisSettings
from steering.config.sections.reports import ReportsSettings
from steering.config.sections.values import ConfigPath, Section


class Root(Section):
    # The entries of these five are validated one by one, so that a mistake in one hides none in another.
    zones: dict[str, Any] = Field(default_factory=dict)
    domains: dict[str, Any] = Field(default_factory=dict)
    sites: dict[str, Any] = Field(default_factory=dict)
    caches: dict[str, Any] = Field(default_factory=dict)
    groups: dict[str, Any] = Field(default_factory=dict)
    networks_file: ConfigPath | None = None
    latency_file: ConfigPath | None = None
    geoip: GeoipSettings = GeoipSettings()
    allocation: AllocationSettings = AllocationSettings()
    latency: LatencySettings = LatencySettings()
    health: HealthSettings = HealthSettings()
    reports: ReportsSettings = ReportsSettings()
    cooperation: CooperationSettings = CooperationSettings()
    dns: DnsSettings = DnsSettings()
    api: ApiSettings = ApiSettings()
    redis: RedisSettings | None = None
    log: LogSettings = LogSettings()
    state_dir: ConfigPath = Field(default=Path("state"), validate_default=True)
