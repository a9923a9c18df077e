"""Run in a network namespace with only loopback: a node on every address, behind Unbound and BIND.

Resolvers try to reach the root servers, and a wildcard address is open to the world; here neither matters.
It writes what it saw to seen.json, for test_resolvers.py to judge.
"""

import json
import random
import socket
import struct
import subprocess
import sys
from collections import Counter
from pathlib import Path

import dns.flags
import dns.query

from tests.dns.in_process import VIDEO, ZONE, ZONE_FILE, make_query, plan_of, texts
from tests.dns.running import NodeSite, publish
from tests.support.fixtures import spawning
from tests.support.machine import wait_for
from tests.support.site import NOT_YET

RESOLVERS = {"unbound": 5301, "bind": 5302}
SAMPLES = 4000
SUBNETS = ["10.79.6.0/24", "10.79.55.0/24", "10.79.54.0/24", "10.78.0.0/24", "198.51.100.0/24"]
SUBNETS += ["198.51.101.0/24", "8.0.0.0/24", "2001:db8:a::/56", "2001:db8:a:b00::/56", "2001:db8:b::/56"]

UNBOUND = f"""
server:
  interface: 127.0.0.1@{RESOLVERS["unbound"]}
  username: ""
  chroot: ""
  directory: "."
  pidfile: ""
  use-syslog: no
  do-not-query-localhost: no
  module-config: "subnetcache iterator"
  send-client-subnet: 127.0.0.1
  qname-minimisation-strict: yes
stub-zone:
  name: {ZONE}
  stub-addr: 127.0.0.1
"""
BIND = f"""
options {{
  directory "."; pid-file none; session-keyfile none;
  listen-on port {RESOLVERS["bind"]} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
  dnssec-validation no; qname-minimization strict;
}};
controls {{ }};
zone "{ZONE}" {{ type static-stub; server-addresses {{ 127.0.0.1; }}; }};
"""


def resolve(port, name, timeout=30, **settings):
    query = make_query(name, flags=dns.flags.RD, **settings)
    return texts(dns.query.udp(query, "127.0.0.1", port=port, timeout=timeout).answer)


def split(port, style):
    """The addresses' shares among clients that pick evenly. Each asks a new name, so none is cached."""
    shares, template = Counter(), make_query(f"00000.{style}.{ZONE}", flags=dns.flags.RD).to_wire()
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        for number in range(SAMPLES):
            udp.sendto(template.replace(b"00000", b"%05d" % number), ("127.0.0.1", port))
            reply = udp.recv(4096)
            records = reply[len(template) :][: 16 * reply[7]]
            for (address,) in struct.iter_unpack("12x4s", records):
                shares[socket.inet_ntoa(address)] += 1 / reply[7] / SAMPLES
    return shares


def reply_sources(port):
    """For queries that take the short way and the long, the address that replies when another is asked."""
    for family, own, other in [
        (socket.AF_INET, "127.0.0.1", "127.0.0.2"),
        (socket.AF_INET6, "::1", "fd00::2"),
    ]:
        with socket.socket(family, socket.SOCK_DGRAM) as udp:
            udp.settimeout(30)
            udp.bind((own, 0))
            for type_ in ("A", "TXT"):
                udp.sendto(make_query(VIDEO, type_).to_wire(), (other, port))
                yield udp.recvfrom(4096)[1][0]


def start_node(folder, spawn, path, port):
    site = NodeSite(folder / path, spawn, path, listen=[f"0.0.0.0:{port}", f"[::]:{port}"])
    site.zone_path.write_text(ZONE_FILE.replace("192.0.2.53", "127.0.0.1") + "a.b.c.d.deep A 192.0.2.4\n")
    styles = {f"*.{style}.{ZONE}": {"answer": style} for style in ("weighted", "single")}
    caches = {name: site.config["caches"][name] | {"domains": [VIDEO, *styles]} for name in "abc"}
    domains = styles | {VIDEO: {"origin": ["203.0.113.10", "2001:db8:ff::10"], "ttl": 300}}
    site.write(site.config | {"domains": domains, "caches": caches})
    splits = {("default", name): {"a": 12, "b": 3, "c": 1} for name in styles}
    with site.store() as store:
        publish(store, plan_of(splits | {("default", VIDEO): {"origin": 1}}))
        site.start("dns")
        site.wait_for_metric("plan_version", 1)
    return site


def main(folder, ip, unbound, named):
    subprocess.run([ip, "link", "set", "lo", "up"], check=True)
    subprocess.run([ip, "address", "add", "fd00::2/128", "dev", "lo", "nodad"], check=True)
    (folder / "unbound.conf").write_text(UNBOUND)
    (folder / "named.conf").write_text(BIND)
    with spawning(folder) as spawn:
        spawn(unbound, "-d", "-c", "unbound.conf", cwd=folder)
        site = start_node(folder, spawn, "compiled", 53)
        start_node(folder, spawn, "python", 54)
        spawn(named, "-g", "-n", "1", "-c", folder / "named.conf", cwd=folder)
        seen = {"sources": {"compiled": list(reply_sources(53)), "python": list(reply_sources(54))}}

        def queries():
            return sum(n for name, n in site.metrics(site.metrics_port).items() if "_queries_total{" in name)

        for name, port in RESOLVERS.items():
            wait_for(lambda port=port: resolve(port, f"ns1.{ZONE}", timeout=1), name, ignoring=NOT_YET)
            before = queries()
            seen[name] = {"deep": resolve(port, f"a.b.c.d.deep.{ZONE}"), "steps": queries() - before}
            seen[name] |= {style: split(port, style) for style in ("weighted", "single")}
        asked, before = random.Random(1).choices(SUBNETS, k=200), queries()
        seen["subnets"] = [(n, resolve(RESOLVERS["unbound"], f"www.{ZONE}", subnet=n)[-1]) for n in asked]
        seen["subnet_queries"] = queries() - before
    (folder / "seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
