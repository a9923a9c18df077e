"""The sections about real caches: `health.check` and `cooperation`."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from steering.config.sections.values import Duration, Section

HEALTH_PATH = "/.steering/health"
"""Answered by the generated nginx config, and never counted as demand."""


class CheckSettings(Section):
    type: Literal["tcp", "http"] = "tcp"
    port: int = Field(default=80, ge=1, le=65535)
    path: str = HEALTH_PATH
    host: str | None = None
    """The Host header; by default, the address that is checked."""
    interval: Duration = 1.0
    timeout: Duration = 1.0
    rise: int = Field(default=2, ge=1)
    fall: int = Field(default=3, ge=1)

    @field_validator("path")
    @classmethod
    def _url_path(cls, path: str) -> str:
        if not re.fullmatch(r"/[!-~]*", path):
            raise ValueError("must start with / and hold only ASCII without spaces; percent-encode the rest")
        return path

    @field_validator("host")
    @classmethod
    def _host_name(cls, host: str | None) -> str | None:
        if host is not None and not re.fullmatch(r"[A-Za-z0-9_.:\[\]-]+", host):
            raise ValueError("must be a host name, such as video.cdn.example.com")
        return host

    @model_validator(mode="after")
    def _http_keys_need_http(self) -> Self:
        if self.type == "tcp" and (self.host is not None or self.path != HEALTH_PATH):
            raise ValueError("path and host need type: http")
        return self


class CooperationSettings(Section):
    interval: Duration = 60.0
    peer_port: int = Field(default=8081, ge=1, le=65535)
    peer_timeout: Duration = 10.0
    """How long a peer may stay silent before the origin is asked. The peer may be waiting for the origin."""
    peer_bandwidth_mbps: float | None = Field(default=None, gt=0)
    """What a cache may send to its peers; by default, no limit."""
    local_latency_ms: float = Field(default=1.0, ge=0)
    peer_latency_ms: float = Field(default=10.0, gt=0)
    origin_latency_ms: float = Field(default=50.0, gt=0)
    max_kept_share: float = Field(default=0.9, gt=0, lt=1)
    """The most of a cache's storage that its catalog may fill. The rest caches whatever is asked for."""

    @model_validator(mode="after")
    def _latencies_rise(self) -> Self:
        if not self.local_latency_ms <= self.peer_latency_ms <= self.origin_latency_ms:
            raise ValueError("needs local_latency_ms <= peer_latency_ms <= origin_latency_ms")
        return self
