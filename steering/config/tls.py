"""Reads the certificates and keys that a config names.

This is apart from loading the config, which every machine does, because each has only the files it needs.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.config.sections.control import ApiTls
from steering.config.sections.redis import RedisTls
from steering.config.sections.reports import PrometheusTls


def api_context(tls: ApiTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load_pair(context, "api.tls", tls.certificate, tls.key)
    return context


def check_redis_tls(config: Config) -> None:
    """redis-py reads these files for each new connection, so a bad one would show only at the next outage."""
    if config.redis and config.redis.tls:
        client_context("redis.tls", config.redis.tls)


def client_context(section: str, tls: RedisTls | PrometheusTls) -> ssl.SSLContext:
    with _explained(f"{section}: cannot use {tls.ca}", "it must hold certificates in PEM form"):
        context = ssl.create_default_context(cafile=tls.ca)
    if tls.certificate:
        _load_pair(context, section, tls.certificate, tls.key or tls.certificate)
    return context


def _load_pair(context: ssl.SSLContext, section: str, certificate: Path, key: Path) -> None:
    rule = "they must be a certificate and its key, in PEM form and with no passphrase"
    with _explained(f"{section}: cannot use {certificate} and {key}", rule):
        # Without a password, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(certificate, key, password="")


@contextmanager
def _explained(problem: str, rule: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"{problem}: {rule if isinstance(error, ssl.SSLError) else error.strerror}"
        ) from None
