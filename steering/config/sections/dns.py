"""The `dns` section."""

import re
from typing import Any

from pydantic import Field, SecretStr, field_validator

from steering.config.sections.values import Duration, Endpoint, HostPort, Section

MAX_NSID_BYTES = 128


class RateLimitSettings(Section):
    responses_per_second: int = Field(ge=1, le=10_000_000)
    """Over UDP, to each source prefix."""
    slip: int = Field(default=2, ge=0, le=100)
    """Beyond the limit, one query in this many gets a truncated reply; 0 for none."""
    ipv4_prefix: int = Field(default=24, ge=1, le=32)
    ipv6_prefix: int = Field(default=56, ge=1, le=64)


class TcpSettings(Section):
    idle_timeout: Duration = 10.0
    max_connections: int = Field(default=1000, ge=1, le=100_000)
    """For each worker."""


class DnsSettings(Section):
    listen: tuple[HostPort, ...] = Field(default=(Endpoint("127.0.0.1", 5300),), min_length=1)
    metrics_listen: HostPort = Endpoint("127.0.0.1", 9153)
    workers: int = Field(default=1, ge=1, le=256)
    compiled: bool = True
    """Use the compiled path where it is installed."""
    max_udp_size: int = Field(default=1232, ge=512, le=4096)
    nsid: str | None = None
    cookie_secret: SecretStr | None = None
    rate_limit: RateLimitSettings | None = None
    tcp: TcpSettings = TcpSettings()

    @field_validator("listen", mode="before")
    @classmethod
    def _one_or_many(cls, listen: Any) -> Any:
        return [listen] if isinstance(listen, str) else listen

    @field_validator("listen")
    @classmethod
    def _no_repeats(cls, listen: tuple[Endpoint, ...]) -> tuple[Endpoint, ...]:
        for index, endpoint in enumerate(listen):
            if endpoint in listen[:index]:
                raise ValueError(f"lists {endpoint} twice")
        return listen

    @field_validator("nsid")
    @classmethod
    def _fits_any_reply(cls, nsid: str | None) -> str | None:
        if nsid is not None and len(nsid.encode()) > MAX_NSID_BYTES:
            raise ValueError(f"must be at most {MAX_NSID_BYTES} bytes long")
        return nsid

    @field_validator("cookie_secret")
    @classmethod
    def _siphash_key(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and not re.fullmatch(r"[0-9A-Fa-f]{32}", secret.get_secret_value()):
            raise ValueError("must be 32 hexadecimal digits, as `openssl rand -hex 16` prints")
        return secret
