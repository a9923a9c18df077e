"""A TLS client that is given an authority trusts no other. Redis's is in tests/store/test_access.py."""

import ssl

import pytest

from controller.health.checks.attempts import Probes
from steering.cli import api_client as commands
from steering.config.sections.edge import CheckSettings
from steering.config.sections.reports import PrometheusTls
from steering.config.tls import client_context
from steering.edge import api_client as agent
from tests.support.certificates import self_signed

CLIENTS = {
    "prometheus": lambda ca: client_context("tls", PrometheusTls(ca=ca and str(ca))),
    "checks": lambda ca: Probes(CheckSettings(type="https", ca=ca and str(ca)))._tls,
    "commands": commands._trust,
    "agent": lambda ca: agent._trust(ca, False),
}


def shake_hands(context, certificate, key):
    server_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server_context.load_cert_chain(certificate, key)
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context.wrap_bio(down, up, server_hostname="127.0.0.1")
    for side in (client, server_context.wrap_bio(up, down, server_side=True)):
        with pytest.raises(ssl.SSLWantReadError):
            side.do_handshake()
    client.do_handshake()


@pytest.mark.parametrize("client", CLIENTS)
def test_a_certificate_from_a_system_authority_is_refused(client, tmp_path, monkeypatch):
    system, named = self_signed(tmp_path / "system"), self_signed(tmp_path / "named")
    monkeypatch.setenv("SSL_CERT_FILE", str(system[0]))
    shake_hands(CLIENTS[client](None), *system)
    shake_hands(CLIENTS[client](named[0]), *named)
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(CLIENTS[client](named[0]), *system)
