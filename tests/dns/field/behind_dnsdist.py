"""The manual's dnsdist config, in front of a node."""

import subprocess

import pytest
import yaml

from tests.dns.field.common import claim
from tests.manual.pages import from_manual
from tests.support.certificates import self_signed
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.site import VIDEO, Site, small_config

FRONT = "192.0.2.53"
CLIENTS = {"198.51.100.7": "192.0.2.10", "198.18.3.7": "192.0.2.30"}


@pytest.mark.parametrize("compiled", [True, False])
def test_the_clients_own_address_chooses_its_cache_over_udp_tcp_tls_and_https(tmp_path, spawn, compiled):
    claim(FRONT, *CLIENTS)
    settings = yaml.safe_load(from_manual("dns.md", "dns:\n  listen: 127.0.0.1:5300\n  proxy"))["dns"]
    Site(tmp_path, spawn, small_config(dns=settings | {"compiled": compiled})).start("dns")
    self_signed(tmp_path)
    (tmp_path / "dnsdist.conf").write_text(from_manual("dns.md", "setLocal") + 'setSecurityPollSuffix("")\n')
    spawn(
        need_program("dnsdist", "dnsdist"),
        "--supervised",
        "--disable-syslog",
        "-C",
        "dnsdist.conf",
        cwd=tmp_path,
    )

    def dig(client, transport):
        command = ["dig", f"@{FRONT}", "-b", client, VIDEO, "+short", "+tries=1", "+timeout=2", transport]
        return set(subprocess.run(command, capture_output=True, text=True).stdout.split())

    wait_for(lambda: dig("198.51.100.7", "+notcp") == {"192.0.2.10"}, "dnsdist", 20)
    for transport in ("+notcp", "+tcp", "+tls", "+https"):
        assert {client: dig(client, transport) for client in CLIENTS} == {
            c: {a} for c, a in CLIENTS.items()
        }, transport
