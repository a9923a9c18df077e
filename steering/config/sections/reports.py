"""The `reports` section: load that the controller fetches, for caches that post none."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from steering.config.sections.values import ConfigPath, Duration, Section, is_host

HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")


def _not_blank(query: str) -> str:
    if not query.strip():
        raise ValueError("must be a PromQL query")
    return query


def _fits_a_header(value: SecretStr) -> SecretStr:
    if not HEADER_VALUE.fullmatch(value.get_secret_value()):
        raise ValueError("must be printable ASCII, not empty and with no space at either end")
    return value


Query = Annotated[str, AfterValidator(_not_blank)]


class PrometheusTls(Section):
    ca: ConfigPath | None = None
    """The authorities to trust in place of the system's."""
    certificate: ConfigPath | None = None
    """A client certificate."""
    key: ConfigPath | None = None

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.key and not self.certificate:
            raise ValueError("key needs a certificate")
        return self


class PrometheusSettings(Section):
    url: SecretStr
    """The server, without /api/v1. USER:PASSWORD@ before the host is sent as basic authentication."""
    load: Query
    """Gives the load, with the label cache, and optionally domain and group."""
    hit_ratio: Query | None = None
    """Gives hit ratios from 0 to 1, with some or all of the labels of load."""
    rtt_ms: Query | None = None
    """Gives round trips in milliseconds, with the labels cache and group, which load must have too."""
    bandwidth_mbps: Query | None = None
    """Gives all that each cache sends, in Mbit/s, with the label cache. Other labels are summed."""
    sampled_at: Query | None = None
    """Gives the Unix time of each cache's newest sample; by default, for the metrics that load names."""
    timeout: Annotated[Duration, Field(ge=0.001, le=300)] = 5.0
    """For each query."""
    token: SecretStr | None = None
    """A bearer token."""
    token_file: ConfigPath | None = None
    """A file with a bearer token, which may change at any time."""
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    """Sent with each query, such as X-Scope-OrgID to name a tenant."""
    tls: PrometheusTls | None = None

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            usable = parts.scheme in ("http", "https") and parts.port != 0 and is_host(parts.hostname or "")
        except ValueError:
            usable = False
        # An @ after the host is the rest of a password that has a bare /, ? or # in it.
        if not usable or not re.fullmatch(r"[!-~]+", text) or text.count("@") != parts.netloc.count("@"):
            raise ValueError(
                "must be a URL such as http://prometheus:9090, with any password percent-encoded"
            )
        if re.search(r"/api/v1(/query)?/?$", parts.path):
            raise ValueError("must end before /api/v1")
        return url

    @field_validator("token")
    @classmethod
    def _usable_token(cls, token: SecretStr | None) -> SecretStr | None:
        return None if token is None else _fits_a_header(token)

    @field_validator("headers")
    @classmethod
    def _usable_headers(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        if not all(re.fullmatch(r"[\w-]+", name, re.ASCII) for name in headers):
            raise ValueError("a header's name may hold only letters, digits and hyphens")
        return {name: _fits_a_header(value) for name, value in headers.items()}

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        parts = urlsplit(self.url.get_secret_value())
        if sum(map(bool, ("@" in parts.netloc, self.token, self.token_file))) > 1:
            raise ValueError("takes only one of token, token_file and a password in the url")
        if self.tls and parts.scheme != "https":
            raise ValueError("tls needs a url that starts with https://")
        return self


class ReportsSettings(Section):
    prometheus: PrometheusSettings | None = None
