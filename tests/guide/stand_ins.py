"""What the guide takes for granted: machines, a parent zone, a resolver and a certificate authority."""

import json
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import dns.dnssec
import dns.zone
import httpx
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.certificates import self_signed
from tests.support.machine import wait_for
from tests.support.needs import need_program

CONTROL, ORIGIN, VIEWER = "192.0.2.53", "203.0.113.10", "198.51.100.7"
CACHES = ["192.0.2.10", "192.0.2.11", "192.0.2.12"]
# An authority has a resolver of its own. One that it shared with the ACME client would remember that the
# challenge's name did not exist when the client first looked.
RESOLVER, AUTHORITYS_RESOLVER = "127.0.0.1", "127.0.0.2"
DIRECTORY = "https://127.0.0.1:14000/dir"

UNBOUND = """
server:
  interface: {address}
  username: ""
  chroot: ""
  directory: "."
  pidfile: ""
  use-syslog: no
  trust-anchor: "example.com. DNSKEY {key}"
auth-zone:
  name: example.com
  zonefile: parent.zone
  for-downstream: no
"""
PARENT = """
$TTL 300
@ SOA ns.example.com. hostmaster.example.com. 1 3600 600 86400 1
@ NS ns.example.com.
ns A 127.0.0.1
"""
# The machines are folders here, so this is all that stands in for a real program.
SCP = """#!/bin/bash
target=${{@: -1}}
exec cp --preserve=mode "${{@:1:$#-1}}" "{folder}/${{target/:/}}"
"""


class World:
    """Each machine has its own /srv. They share the network, the resolver and the trusted authorities."""

    def __init__(self, folder, spawn):
        assert os.getppid() == 1, "not in namespaces of its own"
        assert not [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))]
        self.folder, self._spawn = folder, spawn
        ip = need_program("ip", "iproute2")
        subprocess.run([ip, "link", "set", "lo", "up"], check=True)
        for address in (CONTROL, ORIGIN, VIEWER, *CACHES):
            subprocess.run([ip, "address", "add", address, "dev", "lo"], check=True)
            self.site(address).mkdir(parents=True)
        for name in ("bin", "cron.d", "var-nginx"):
            (folder / name).mkdir()
        (folder / "resolv.conf").write_text(f"nameserver {RESOLVER}\n")
        self.trusted = folder / "trusted.pem"
        self.trusted.touch()
        self._overlay(
            {
                "resolv.conf": "/etc/resolv.conf",
                "trusted.pem": "/etc/ssl/certs/ca-certificates.crt",
                "cron.d": "/etc/cron.d",
                "var-nginx": "/var/lib/nginx",
            }
        )
        programs = {
            "scp": SCP.format(folder=folder),
            "steering": f'#!/bin/sh\nexec {sys.executable} -m steering "$@"',
        }
        for name, text in programs.items():
            (folder / "bin" / name).write_text(text)
            (folder / "bin" / name).chmod(0o755)
        self._env = {
            "PATH": f"{folder}/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": str(folder),
            "PYTHONPATH": str(Path(__file__).parents[2]),
            "SSL_CERT_FILE": "/etc/ssl/certs/ca-certificates.crt",
            "SDL_VIDEODRIVER": "dummy",
            "SDL_AUDIODRIVER": "dummy",
        }

    def site(self, machine):
        return self.folder / machine / "srv/site"

    def start(self, machine, script):
        shell = f"mount --bind {self.site(machine).parent} /srv; cd /srv/site\n{script}"
        env = [f"{name}={value}" for name, value in self._env.items()]
        return self._spawn("env", "-i", *env, "unshare", "--mount", "bash", "-eo", "pipefail", "-c", shell)

    def run(self, machine, script):
        """Returns what it printed."""
        process = self.start(machine, script)
        assert process.popen.wait(200) == 0, f"{script}\n{process.log}"
        return process.log

    def publish_parent(self, records):
        """Sign example.com with these records, behind resolvers that trust its key."""
        zone = dns.zone.from_text(PARENT + records, "example.com", relativize=False)
        private = ec.generate_private_key(ec.SECP256R1())
        key = dns.dnssec.make_dnskey(private.public_key(), "ECDSAP256SHA256", flags=257)
        dns.dnssec.sign_zone(zone, keys=[(private, key)], lifetime=86400)
        zone.to_file(str(self.folder / "parent.zone"), relativize=False)
        for address in (RESOLVER, AUTHORITYS_RESOLVER):
            (config := self.folder / f"{address}.conf").write_text(UNBOUND.format(address=address, key=key))
            self._spawn(need_program("unbound", "unbound"), "-d", "-c", config, cwd=self.folder)

    def start_authority(self):
        """Pebble. Every machine then trusts its HTTPS and its root."""
        certificate, key = self_signed(self.folder / "pebble")
        settings = {"listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000"}
        settings |= {"certificate": str(certificate), "privateKey": str(key)}
        (config := self.folder / "pebble.json").write_text(json.dumps({"pebble": settings}))
        env = {"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0"}
        self._spawn("pebble", "-config", config, "-dnsserver", f"{AUTHORITYS_RESOLVER}:53", env=env)
        with httpx.Client(verify=ssl.create_default_context(cafile=certificate), trust_env=False) as client:
            root = wait_for(
                lambda: client.get("https://127.0.0.1:15000/roots/0").text, ignoring=httpx.HTTPError
            )
        self.trusted.write_text(certificate.read_text() + root)

    def _overlay(self, places):
        for name, place in places.items():
            subprocess.run(["mount", "--bind", self.folder / name, place], check=True)
