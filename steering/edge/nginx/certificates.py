"""The certificates that a cache shows, and which of them each host name gets."""

import re
import ssl
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from steering.model.errors import SteeringError

_NAME = re.compile(r"(?:\*\.)?[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*")
_SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
)


class Certificate(NamedTuple):
    chain: Path
    key: Path
    names: tuple[str, ...]
    algorithm: str
    """Of its key. nginx can offer one certificate of each algorithm for a name."""

    @classmethod
    def read(cls, chain: Path, key: Path) -> Self:
        """Symbolic links are not resolved, since an ACME client repoints them at each renewal."""
        from cryptography import x509  # Here, so that the running agent never loads it.

        check_pair(chain, key)
        try:
            leaf = x509.load_pem_x509_certificates(chain.read_bytes())[0]
            lists = (e.value for e in leaf.extensions if isinstance(e.value, x509.SubjectAlternativeName))
            names = [name.lower() for found in lists for name in found.get_values_for_type(x509.DNSName)]
        except ValueError as error:
            raise SteeringError(f"{chain}: cannot read the certificate: {error}") from None
        usable = tuple(name for name in names if _NAME.fullmatch(name) and len(name) <= 253)
        return cls(chain.absolute(), key.absolute(), usable, leaf.public_key_algorithm_oid.dotted_string)

    def covers(self, host: str) -> bool:
        return host in self.names or f"*.{host.partition('.')[2]}" in self.names


def by_server(certificates: Iterable[Certificate]) -> dict[tuple[Certificate, ...], list[str]]:
    """Each set of certificates that nginx needs a server for, with its names. The first is the default."""
    of_name: dict[str, dict[str, Certificate]] = defaultdict(dict)
    for certificate in certificates:
        for name in certificate.names or [""]:
            of_name[name].setdefault(certificate.algorithm, certificate)
    servers = defaultdict(list)
    for name, offered in of_name.items():
        servers[tuple(offered.values())].append(name)
    return servers


def check_pair(chain: Path, key: Path) -> None:
    for path in (chain, key):
        read_file(path)
    try:
        # Without a password, OpenSSL would wait for one at the terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(chain, key, password="")
    except OSError:
        raise SteeringError(
            f"{chain} and {key}: must be a certificate and its key, in PEM form and with no passphrase"
        ) from None


def authorities(option: str, path: Path | None) -> Path:
    """The file of authorities that an option names, or else the system's."""
    if path is None:
        usual = (Path(name) for name in (ssl.get_default_verify_paths().cafile, *_SYSTEM_BUNDLES) if name)
        if path := next(filter(Path.is_file, usual), None):
            return path.absolute()
        raise SteeringError(f"{option}: is needed, since the system has no list of certificate authorities")
    read_file(path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise SteeringError(f"{option}: {path} must hold certificates in PEM form") from None
    return path.absolute()


def read_file(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise SteeringError(f"{path}: is not a regular file")
        return path.read_bytes()
    except OSError as error:
        raise SteeringError(f"{path}: cannot read it: {error.strerror}") from None
