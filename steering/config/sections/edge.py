"""The sections about real caches: `health.check`, `cooperation`, and a domain's `slice` and `uncached`."""

import re
import ssl
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from steering.config.names import usual_spelling
from steering.config.sections.values import ConfigPath, Duration, Section, Size, is_host

HEALTH_PATH = "/.steering/health"
"""Answered by the generated nginx config, and never counted as demand."""
MIN_SLICE, MAX_SLICE = 64 * 2**10, 2**30
MAX_PREFIXES, MAX_PREFIX_BYTES = 100, 500


def _slice_size(size: int) -> int:
    if not MIN_SLICE <= size <= MAX_SLICE:
        raise ValueError("must be from 64KiB to 1GiB, such as 1MiB")
    return size


def _prefix(text: str) -> str:
    if not (text.startswith("/") and text.isprintable()):
        raise ValueError("must be the start of a path, such as /api/")
    if re.search(r"[*?#]", text):
        raise ValueError("must be a plain prefix such as /api/, with no wildcard, query or fragment")
    if len(text.encode()) > MAX_PREFIX_BYTES:
        raise ValueError(f"must be at most {MAX_PREFIX_BYTES} bytes long")
    return text


SliceSize = Annotated[Size, AfterValidator(_slice_size)]
Prefixes = Annotated[tuple[Annotated[str, AfterValidator(_prefix)], ...], Field(max_length=MAX_PREFIXES)]


class CheckSettings(Section):
    type: Literal["tcp", "http", "https"] = "tcp"
    port: int = Field(default=80, ge=1, le=65535)
    """For https, 443 by default."""
    path: str = HEALTH_PATH
    host: str | None = None
    """The Host header, and the name that a certificate must have; by default, the address that is checked."""
    ca: str | None = Field(default=None, repr=False)
    """A PEM file of authorities to trust in place of the system's. Once loaded, this is the file's text."""
    family: Literal["ipv4", "ipv6"] | None = None
    """Check only addresses of this family, for a controller that cannot reach the other."""
    statuses: tuple[Annotated[int, Field(ge=200, le=599)], ...] = ()
    """The HTTP statuses that pass; by default, 200 to 399."""
    interval: Duration = 1.0
    timeout: Duration = 1.0
    rise: int = Field(default=2, ge=1)
    fall: int = Field(default=3, ge=1)

    def covers(self, ip_version: int) -> bool:
        return self.family in (None, f"ipv{ip_version}")

    @property
    def server_name(self) -> str | None:
        """`host` as TLS wants it: with no port, brackets or final dot."""
        return self.host and re.sub(r":\d+$", "", self.host).strip("[]").removesuffix(".")

    @model_validator(mode="before")
    @classmethod
    def _port_of_https(cls, written: Any) -> Any:
        if isinstance(written, dict) and written.get("type") == "https" and written.get("port") is None:
            return {**written, "port": 443}
        return written

    @field_validator("ca")
    @classmethod
    def _read_authorities(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name is None:
            return None
        path = TypeAdapter(ConfigPath).validate_python(name, context=info.context)
        try:
            if not path.is_file():
                raise ValueError(f"there is no file {path}")
            # Bundles have comments in any encoding between their certificates.
            text = path.read_text("latin-1")
            pem = "\n".join(re.findall(r"-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----", text))
            if pem.isascii() and 0 < pem.count("-----BEGIN") == text.count("-----BEGIN CERTIFICATE"):
                ssl.create_default_context(cadata=pem)
                return pem
        except ssl.SSLError:
            pass
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        raise ValueError(f"{path} must hold whole certificates in PEM form")

    @field_validator("path")
    @classmethod
    def _url_path(cls, path: str) -> str:
        if not re.fullmatch(r"/[!-~]*", path):
            raise ValueError("must start with / and hold only ASCII without spaces; percent-encode the rest")
        return path

    @field_validator("host")
    @classmethod
    def _host_name(cls, host: str | None) -> str | None:
        host = host if host is None or host.isascii() else usual_spelling(host)
        if host is not None and not re.fullmatch(r"[A-Za-z0-9_.:\[\]-]+", host):
            raise ValueError("must be a host name, such as video.cdn.example.com")
        return host

    @model_validator(mode="after")
    def _http_keys_need_http(self) -> Self:
        if self.type == "tcp" and (self.host is not None or self.path != HEALTH_PATH):
            raise ValueError("path and host need type: http or https")
        if self.type != "https" and self.ca is not None:
            raise ValueError("ca needs type: https")
        if self.type == "https" and self.host and not is_host(self.server_name or ""):
            raise ValueError("host must be a name that a certificate can have, such as video.cdn.example.com")
        return self


class CooperationSettings(Section):
    interval: Duration = 60.0
    peer_port: int = Field(default=8081, ge=1, le=65535)
    peer_tls_port: int | None = Field(default=None, ge=1, le=65535)
    """By default, the port after `peer_port`."""
    trusted_network: bool = False
    """Whether what arrived over TLS may cross to a peer in the clear."""
    peer_timeout: Duration = 10.0
    """How long a peer may stay silent before the origin is asked. The peer may be waiting for the origin."""
    peer_bandwidth_mbps: float | None = Field(default=None, gt=0)
    """What a cache may send to its peers; by default, no limit."""
    local_latency_ms: float = Field(default=1.0, ge=0)
    peer_latency_ms: float = Field(default=10.0, gt=0)
    origin_latency_ms: float = Field(default=50.0, gt=0)
    max_kept_share: float = Field(default=0.9, gt=0, lt=1)
    """The largest share of a cache's storage for objects that it is told to keep. Others fill the rest."""

    @property
    def tls_port(self) -> int:
        return self.peer_tls_port or self.peer_port % 65535 + 1

    @model_validator(mode="after")
    def _latencies_rise(self) -> Self:
        if not self.local_latency_ms <= self.peer_latency_ms <= self.origin_latency_ms:
            raise ValueError("needs local_latency_ms <= peer_latency_ms <= origin_latency_ms")
        return self
