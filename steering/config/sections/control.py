"""The sections about the control plane: `health`, `api`, `redis` and `log`."""

import re
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from steering.config.sections.edge import CheckSettings
from steering.config.sections.values import ConfigPath, Duration, Endpoint, HostPort, Section, is_host


def reachable(listen: Endpoint) -> Endpoint:
    """Where a client on the same machine finds a listener."""
    return listen._replace(host={"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host))


class HealthSettings(Section):
    report_timeout: Duration = 30.0
    require_reports: bool = False
    max_hold: Duration = 600.0
    slow_start: Duration | None = None
    """How long a returning cache takes to reach its full limit; by default, six planning intervals."""
    check: CheckSettings | None = None


class ApiTls(Section):
    certificate: ConfigPath
    key: ConfigPath


class ApiSettings(Section):
    listen: HostPort = Endpoint("127.0.0.1", 8053)
    token: SecretStr | None = None
    tls: ApiTls | None = None
    max_reports_per_second: float = Field(default=500, gt=0)

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        """An empty token would let anyone in, and one that a header cannot carry, nobody."""
        if token is not None and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", token.get_secret_value()):
            raise ValueError(
                "must be printable ASCII, not empty and with no space at either end, "
                "as `openssl rand -hex 24` prints"
            )
        return token

    @property
    def url(self) -> str:
        """Where a client on this machine finds the API."""
        return f"{'https' if self.tls else 'http'}://{reachable(self.listen)}"


class RedisTls(Section):
    ca: ConfigPath | None = None
    certificate: ConfigPath | None = None
    key: ConfigPath | None = None


class RedisSettings(Section):
    """Written as a URL, or as a mapping with a `url` or with `sentinels`."""

    url: SecretStr | None = None
    sentinels: tuple[HostPort, ...] = ()
    service: str = "steering"
    """The name under which the sentinels know the primary."""
    username: str | None = None
    password: SecretStr | None = None
    sentinel_password: SecretStr | None = None
    tls: RedisTls | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, value: Any) -> Any:
        return {"url": value} if isinstance(value, str) else value

    @field_validator("url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            try:
                parts = urlsplit(url.get_secret_value())
                # redis-py would take a path that is no number for database 0.
                known = parts.scheme == "unix" or (
                    parts.scheme in ("redis", "rediss")
                    and parts.port != 0
                    and is_host(parts.hostname or "localhost")
                    and re.fullmatch("/?[0-9]*/?", parts.path) is not None
                )
            except ValueError:
                known = False
            if not known:
                raise ValueError("must be a URL such as redis://HOST:6379/0, rediss://HOST or unix:///PATH")
        return url

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if (self.url is None) == (not self.sentinels):
            raise ValueError("needs either url or sentinels")
        if self.tls and self.url and not self.url.get_secret_value().startswith("rediss:"):
            raise ValueError("tls needs a url that starts with rediss://")
        return self


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"
