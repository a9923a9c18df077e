"""What the fleet's config does not say about a cache's machine: the options of `nginx-config`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from steering.edge.nginx.certificates import Certificate
from steering.model.errors import SteeringError
from steering.model.fleet import Address

_HOST_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,253}")


@dataclass(frozen=True)
class Deployment:
    bind: Sequence[Address]
    port: int = 80
    origin_port: int = 80
    origin: str | None = None
    """For the domains that name none."""
    user: str | None = None
    certificates: Sequence[Certificate] = ()
    tls_port: int = 443
    origin_ca: Path | None = None
    """With one, origins are asked over TLS."""
    origin_name: str | None = None
    """The name in the origins' certificates; by default, the host that the client asked for."""
    peer_ca: Path | None = None
    """With one, peers are asked over TLS for what arrived over TLS."""

    def __post_init__(self) -> None:
        if scoped := [str(address) for address in self.bind if "%" in str(address)]:
            raise SteeringError(f"--bind: nginx takes no address with a scope, got {scoped[0]!r}")
        if self.user is not None and not _HOST_NAME.fullmatch(self.user):
            raise SteeringError(f"--user: must be a user's name, got {self.user!r}")
        if self.origin is not None and not (_HOST_NAME.fullmatch(self.origin) or as_address(self.origin)):
            raise SteeringError(
                f"--origin: must be an address or a host name, with no port, got {self.origin!r}"
            )
        name = self.origin_name
        if name is not None and (as_address(name) or not _HOST_NAME.fullmatch(name)):
            raise SteeringError(f"--origin-name: must be a host name, got {name!r}")

    @property
    def local_addresses(self) -> tuple[str, ...]:
        """Where this machine reaches its own nginx: one address of each family."""
        firsts: dict[int, str] = {}
        for address in self.bind:
            loopback = {4: "127.0.0.1", 6: "::1"}[address.version]
            firsts.setdefault(address.version, loopback if address.is_unspecified else str(address))
        return tuple(firsts.values())

    def has_certificate(self, host: str) -> bool:
        return any(certificate.covers(host) for certificate in self.certificates)


def as_address(text: str) -> Address | None:
    try:
        return None if "%" in text else ip_address(text)
    except ValueError:
        return None
