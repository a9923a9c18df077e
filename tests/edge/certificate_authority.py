"""A certificate authority with a root and an intermediate, as public ones have."""

import ssl
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def _sign(subject, extension, issuer=None, key=None):
    """A certificate and its key. `issuer` is such a pair too."""
    key, now = key or ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string(f"CN={subject}")
    issuer_name, issuer_key = (issuer[0].subject, issuer[1]) if issuer else (name, key)
    validity = now - timedelta(hours=1), now + timedelta(days=2)
    draft = x509.CertificateBuilder(
        issuer_name, name, key.public_key(), x509.random_serial_number(), *validity
    )
    return draft.add_extension(extension, critical=False).sign(issuer_key, hashes.SHA256()), key


class Authority:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.root = folder, folder / "root.pem"
        root = _sign("root", x509.BasicConstraints(ca=True, path_length=None))
        self._intermediate = _sign("intermediate", x509.BasicConstraints(ca=True, path_length=0), root)
        self.root.write_bytes(root[0].public_bytes(Encoding.PEM))

    def issue(self, file_name, *names, key=None):
        """The files of a chain and of its key."""
        alternatives = x509.SubjectAlternativeName(map(x509.DNSName, names))
        leaf, key = _sign("server", alternatives, self._intermediate, key)
        chain_file, key_file = self.folder / f"{file_name}.pem", self.folder / f"{file_name}.key"
        chain_file.write_bytes(b"".join(c.public_bytes(Encoding.PEM) for c in (leaf, self._intermediate[0])))
        key_file.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        return chain_file, key_file

    def client(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.root)
        return context


def options_for(*pairs):
    return [word for chain, key in pairs for word in ("--certificate", chain, "--key", key)]
