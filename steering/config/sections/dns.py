"""The `dns` section."""

import re
from base64 import b64decode
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator, model_validator

from steering.config.names import host_name
from steering.config.prefixes import parse_network
from steering.config.sections.values import ConfigPath, Duration, Endpoint, HostPort, Section, as_list

MAX_NSID_BYTES = 128
MIN_SECRET_BYTES = 16
MAX_SOCKET_PATH = 103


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


class AcmeSettings(Section):
    key_name: Annotated[str, AfterValidator(host_name)] = "acme"
    secret: SecretStr | None = None
    """Only DNS nodes need it."""

    @field_validator("secret")
    @classmethod
    def _tsig_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None:
            text = secret.get_secret_value()
            is_base64 = re.fullmatch(r"[A-Za-z0-9+/]*={0,2}", text) and len(text) % 4 == 0
            if not is_base64 or len(b64decode(text)) < MIN_SECRET_BYTES:
                raise ValueError(
                    f"must be {MIN_SECRET_BYTES} or more bytes in base64, as from `openssl rand -base64 32`"
                )
        return secret


class DnstapSettings(Section):
    socket: ConfigPath | None = None
    file: ConfigPath | None = None
    sample: float = Field(default=1.0, gt=0, le=1)

    @property
    def path(self) -> Path:
        return self.socket or self.file or Path()

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.socket is None) == (self.file is None):
            raise ValueError("needs either socket or file")
        if self.socket and len(bytes(self.socket)) > MAX_SOCKET_PATH:
            raise ValueError(f"a socket's path may have at most {MAX_SOCKET_PATH} bytes")
        return self


def _network(text: object) -> tuple[int, int, int]:
    if not isinstance(text, str):
        raise ValueError("must be an address or a network, such as 10.0.0.0/24")
    return parse_network(text.strip())


class ProxySettings(Section):
    networks: Annotated[
        tuple[Annotated[tuple[int, int, int], BeforeValidator(_network)], ...], BeforeValidator(as_list)
    ] = Field(alias="from", min_length=1, max_length=256)
    """The proxies' addresses or networks."""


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
    acme: AcmeSettings | None = None
    dnstap: DnstapSettings | None = None
    proxy_protocol: ProxySettings | None = None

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
