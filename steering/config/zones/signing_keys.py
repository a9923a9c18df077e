"""A zone's signing keys. Loading a config does not read them, since only DNS nodes should have them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import dns.dnssec
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ec import (
    SECP256R1,
    EllipticCurvePrivateKey,
    generate_private_key,
)
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from dns.dnssectypes import Algorithm
from dns.rdtypes.dnskeybase import Flag

from steering.config.errors import ConfigError, Place
from steering.model.zone import ZoneKey

_MAX_FILE = 1 << 16


def generate_key(ed25519: bool) -> bytes:
    """In PEM form: on the curve P-256, unless `ed25519`."""
    return _pem(Ed25519PrivateKey.generate() if ed25519 else generate_private_key(SECP256R1()))


def read_keys(files: Mapping[str, Sequence[Path]]) -> dict[str, Sequence[ZoneKey]]:
    """By zone. The error lists every file that cannot be used."""
    keys: dict[str, Sequence[ZoneKey]] = {}
    mistakes = []
    for zone, paths in files.items():
        own: list[ZoneKey] = []
        for path in paths:
            try:
                key = _read_key(zone, path)
                if key in own:
                    raise ValueError("is the same key as another of the zone's")
                own.append(key)
            except (OSError, ValueError) as error:
                problem = f"cannot be read: {error.strerror}" if isinstance(error, OSError) else error
                mistakes.append(Place(str(path), key=f"zones.{zone}.dnssec.keys").says(str(problem)))
        keys[zone] = own
    if mistakes:
        raise ConfigError(*mistakes)
    return keys


def _read_key(zone: str, path: Path) -> ZoneKey:
    with path.open("rb") as file:
        text = file.read(_MAX_FILE)
    try:
        private = serialization.load_pem_private_key(text, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        advice = "`steering dnssec keygen` makes one"
        raise ValueError(f"must be a private key in PEM form, with no passphrase; {advice}") from None
    if isinstance(private, Ed25519PrivateKey):
        algorithm = Algorithm.ED25519
    elif isinstance(private, EllipticCurvePrivateKey) and isinstance(private.curve, SECP256R1):
        algorithm = Algorithm.ECDSAP256SHA256
    else:
        raise ValueError("must be an ECDSA P-256 or an Ed25519 key")
    dnskey = dns.dnssec.make_dnskey(private.public_key(), algorithm, Flag.ZONE | Flag.SEP)
    ds = dns.dnssec.make_ds(f"{zone}.", dnskey, "SHA256")
    return ZoneKey(dnskey.to_wire() or b"", ds.to_wire() or b"", _pem(private))


def _pem(key: EllipticCurvePrivateKey | Ed25519PrivateKey) -> bytes:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(*form)
