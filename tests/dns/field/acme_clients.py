"""Real ACME clients send their updates to one node, and Pebble looks for them at another."""

import os
import shlex
import subprocess

import dns.query
import httpx
import pytest
from cryptography import x509

from steering.config.zones.signing_keys import generate_key
from tests.dns.field.common import claim, node_at
from tests.dns.in_process import ZONE, make_query, texts
from tests.manual.pages import from_manual
from tests.support.certificates import self_signed
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.servers import Server
from tests.support.site import NOT_YET, small_config

UPDATED, ASKED = "192.0.2.53", "192.0.2.54"
SECRET = "c2VjcmV0IG9mIHRoaXJ0eS10d28gYnl0ZXMgaW4gYWxs"
DIRECTORY = "https://127.0.0.1:14000/dir"
WILDCARD = f"*.live.{ZONE}"


@pytest.fixture
def authority(tmp_path, spawn):
    """The certificate that Pebble's own HTTPS has."""
    claim()
    redis = Server(tmp_path / "redis", spawn).start()
    (tmp_path / "key").write_bytes(generate_key(ed25519=False))
    zone = {"nameservers": {f"ns1.{ZONE}": [ASKED]}, "dnssec": {"keys": ["../key"]}}
    config = small_config(
        zones={ZONE: zone}, domains={WILDCARD: {}}, redis=redis.url, dns={"acme": {"key_name": "acme"}}
    )
    for address in (UPDATED, ASKED):
        node_at(address, tmp_path / address, spawn, config, {"STEERING_DNS_ACME_SECRET": SECRET}).start("dns")
    certificate, key = self_signed(tmp_path / "tls")
    settings = f'"listenAddress": "127.0.0.1:14000", "certificate": "{certificate}", "privateKey": "{key}"'
    (tmp_path / "pebble.json").write_text(f'{{"pebble": {{{settings}}}}}')
    command = (
        need_program("pebble", "pebble"),
        "-config",
        tmp_path / "pebble.json",
        "-dnsserver",
        f"{ASKED}:53",
    )
    spawn(*command, env={"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0"})
    wait_for(lambda: httpx.get(DIRECTORY, verify=False, trust_env=False), "Pebble", ignoring=NOT_YET)
    return certificate


def run(script, folder, **env):
    plain = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    # Lego looks up the zone's servers as any program would.
    (folder / "resolv.conf").write_text(f"nameserver {ASKED}\n")
    command = ["unshare", "--mount", "sh", "-ec", f"mount --bind resolv.conf /etc/resolv.conf\n{script}"]
    done = subprocess.run(command, cwd=folder, env=plain | env, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stdout + done.stderr


def names_in(path):
    names = x509.load_pem_x509_certificate(path.read_bytes()).extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    )
    return names.value.get_values_for_type(x509.DNSName)


def challenges(host="live"):
    return texts(dns.query.udp(make_query(f"_acme-challenge.{host}.{ZONE}", "TXT"), ASKED, timeout=5).answer)


def test_certbot_obtains_a_wildcard_certificate(authority, tmp_path):
    (tmp_path / "rfc2136.ini").write_text(
        from_manual("certificates.md", "dns_rfc2136_server").replace("SECRET", SECRET)
    )
    own = f"--server {DIRECTORY} --config-dir . --work-dir . --logs-dir . -n --agree-tos -m a@example.com"
    run(
        f"{from_manual('certificates.md', 'certbot').strip()} {own}",
        tmp_path,
        REQUESTS_CA_BUNDLE=str(authority),
    )
    assert names_in(tmp_path / "live" / f"live.{ZONE}" / "cert.pem") == [WILDCARD]
    wait_for(lambda: not challenges(), "certbot's deletion")


def test_lego_obtains_a_wildcard_certificate(authority, tmp_path):
    script = from_manual("certificates.md", "export RFC2136").replace("=SECRET", f"={SECRET}")
    script = script.replace("lego ", f"lego --server {DIRECTORY} ")
    run(script, tmp_path, LEGO_CA_CERTIFICATES=str(authority))
    assert names_in(tmp_path / ".lego" / "certificates" / f"_.live.{ZONE}.crt") == [WILDCARD]
    wait_for(lambda: not challenges(), "lego's deletion")


@pytest.mark.parametrize("transport", ["", "-v"])
def test_nsupdate_finds_the_zone_by_a_signed_question_and_updates_it(authority, tmp_path, transport):
    lines = f'server {UPDATED}\nupdate add _acme-challenge.shop.live.{ZONE} 60 TXT "token"\nsend\n'
    run(f"echo {shlex.quote(lines)} | nsupdate {transport} -y hmac-sha256:acme:{SECRET}", tmp_path)
    wait_for(lambda: challenges("shop.live") == ['"token"'], "the value")
