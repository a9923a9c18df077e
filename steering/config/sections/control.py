"""The sections about the control plane: `health`, `api` and `log`."""

import re
from typing import Literal

from pydantic import Field, SecretStr, field_validator

from steering.config.sections.edge import CheckSettings
from steering.config.sections.values import ConfigPath, Duration, Endpoint, HostPort, Section
from steering.model.fleet import Cache

MIN_TOKEN_LENGTH = 16
MIN_TOKEN_VARIETY = 6
"""The fewest different characters in a token that is not called guessable."""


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
    checks: dict[str, CheckSettings] = Field(default_factory=dict)
    """By name, for the caches that list them under `checks`."""

    def checks_of(self, cache: Cache) -> dict[str, CheckSettings]:
        """By name, which is empty for `check`."""
        if cache.checks is None:
            return {"": self.check} if self.check else {}
        return {name: self.checks[name] for name in cache.checks if name in self.checks}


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
        """An empty token would let anyone in. One that does not fit in an HTTP header would let nobody in."""
        if token is not None and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", token.get_secret_value()):
            raise ValueError(
                "must be printable ASCII, not empty and with no space at either end, "
                "as `openssl rand -hex 24` prints"
            )
        return token

    @property
    def warnings(self) -> list[str]:
        """A warning if the token is guessable. It is not in `Config.warnings`, which DNS nodes log too."""
        token = self.token.get_secret_value() if self.token else None
        if token is None or self.listen.is_loopback:
            return []
        if len(token) >= MIN_TOKEN_LENGTH and len(set(token)) >= MIN_TOKEN_VARIETY:
            return []
        return [
            f"the API's token is guessable, and {self.listen} is beyond loopback: set STEERING_API_TOKEN to"
            f" at least {MIN_TOKEN_LENGTH} random characters, as `openssl rand -hex 24` prints"
        ]

    @property
    def url(self) -> str:
        """Where a client on this machine finds the API."""
        return f"{'https' if self.tls else 'http'}://{reachable(self.listen)}"


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"
