"""Redis clients that fail quickly, and what their errors mean to an operator."""

import os
import re
import socket
import ssl
from typing import Any

import redis
from pydantic import SecretStr
from redis.backoff import NoBackoff
from redis.retry import Retry

from steering.config.sections.redis import RedisTls

Client = Any
"""A `redis.Redis`. Its annotations cover the asynchronous client too, and so fit neither."""

FAILURES = (redis.RedisError, OSError)

# Otherwise each connection begins with CLIENT SETINFO, which a narrow ACL logs as a violation.
_UNANNOUNCED = (
    {"driver_info": None} if hasattr(redis, "DriverInfo") else {"lib_name": None, "lib_version": None}
)
_TLS_ADVICE = {
    "mismatch": "set redis.tls.server_name to a name in the certificate",
    "certificate has expired": "renew the server's certificate",
    "certificate verify failed": "check redis.tls.ca",
    "alert": "check redis.tls.certificate and redis.tls.key",
    # These are all that a client sees of a server that wants TLS, or that turns its certificate down.
    "reset by peer|closed by server|Broken pipe|EOF occurred": (
        "if every try ends so, check redis.tls, and redis.tls.certificate if the server wants one"
    ),
}
"""By a pattern in the error's text. The first that fits counts."""


class _TlsConnection(redis.SSLConnection):
    """Trusts only the authority that is named, where redis-py would add it to the system's.

    It can also check the certificate against a name other than the host that it connects to.
    """

    def __init__(self, server_name: str | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._server_name = server_name

    def _wrap_socket_with_ssl(self, sock: socket.socket) -> Any:
        context = ssl.create_default_context(cafile=self.ca_certs, capath=self.ca_path, cadata=self.ca_data)
        context.check_hostname, context.verify_mode = self.check_hostname, self.cert_reqs
        if self.certfile:
            context.load_cert_chain(self.certfile, self.keyfile, self.certificate_password or "")
        if self.ssl_min_version is not None:
            context.minimum_version = self.ssl_min_version
        if self.ssl_ciphers:
            context.set_ciphers(self.ssl_ciphers)
        return context.wrap_socket(sock, server_hostname=self._server_name or self.host)


def make_client(
    url: str,
    timeout_s: float,
    tls: RedisTls | None = None,
    username: str | None = None,
    password: SecretStr | None = None,
) -> Client:
    """Nothing is sent until it is used."""
    options: dict[str, Any] = {
        "socket_timeout": timeout_s,
        "socket_connect_timeout": timeout_s,
        # Every caller tries again on its own schedule, so retries here would only delay a clear answer.
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
        "username": username,
        "password": password.get_secret_value() if password else None,
        **_UNANNOUNCED,
    }
    if tls:
        files = {"ssl_ca_certs": tls.ca, "ssl_certfile": tls.certificate, "ssl_keyfile": tls.key}
        options |= {option: str(path) for option, path in files.items() if path}
    if url.startswith("rediss:"):
        options |= {"connection_class": _TlsConnection, "server_name": tls and tls.server_name}
    return redis.Redis.from_url(url, **options)


def explain(error: Exception, name: str, tls: RedisTls | None, login: str) -> str:
    """What went wrong with the server called `name`. `login` names the settings that it logs in with."""
    said = str(error).rstrip(".")
    if isinstance(error, redis.AuthenticationError):
        return f"{name} refuses the login ({said}): check {login}"
    if not isinstance(error, redis.ConnectionError | redis.TimeoutError | OSError):
        return f"{name} refuses: {said}"
    if tls and (unusable := _unusable_file(tls)):
        return f"cannot reach {name}: redis.tls: {unusable}"
    advice = next((f"; {advice}" for words, advice in _TLS_ADVICE.items() if re.search(words, said)), "")
    if tls and re.search("Timeout connecting|wrong version", said):
        advice = "; if it runs, check that it speaks TLS on that port"
    return f"cannot reach {name}: {said}{advice}"


def _unusable_file(tls: RedisTls) -> str | None:
    """redis-py opens these as it connects, and blames the server for one that is missing or damaged."""
    for path in (tls.ca, tls.certificate, tls.key):
        if path and not os.access(path, os.R_OK):
            return f"cannot read {path}"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if tls.ca:
            context.load_verify_locations(tls.ca)
    except OSError:
        return f"{tls.ca} holds no certificate in PEM format"
    try:
        if tls.certificate:
            context.load_cert_chain(tls.certificate, tls.key, password="")
    except OSError:
        return f"{tls.certificate} is not a PEM certificate with its unencrypted key in {tls.key or 'it'}"
    return None
