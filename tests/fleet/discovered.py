"""Run in namespaces with only loopback and a resolv.conf of their own: BIND is the system's resolver."""

import json
import subprocess
import sys
from contextlib import ExitStack
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from signal import SIGHUP

from benchmarks.real_caches.http_servers import Server
from controller.membership.details import Lookup, read_lookup
from controller.membership.lookup import look_up
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import NOT_YET, Site, small_config

PODS, PORT = "cache.svc.test.", 8080
BIND = """
options { directory "."; pid-file none; session-keyfile none; recursion no; notify no; dnssec-validation no;
          listen-on { 127.0.0.1; }; listen-on-v6 { none; }; max-records-per-type 0; };
controls { };
zone "test" { type primary; file "test.zone"; };
"""
STATIC = """
@ NS ns
ns A 127.0.0.1
hired CNAME edge
edge A 127.0.1.9
blocked A 0.0.0.0
many AAAA 2001:db8::1
$GENERATE 0-255 many A 10.0.0.$
"""


class Healthy(Server):
    def answer(self, *_):
        return 200, {}, b""


def main(folder, ip, named, check):
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:20 attempts:1\n")
    (folder / "named.conf").write_text(BIND)
    subprocess.run(["mount", "--bind", folder / "resolv.conf", "/etc/resolv.conf"], check=True)
    subprocess.run([ip, "link", "set", "lo", "up"], check=True)
    serials = count(1)

    def write_zone(*addresses):
        head = f"$TTL 1\n@ SOA ns root {next(serials)} 60 60 60 1"
        (folder / "draft").write_text(head + STATIC + "".join(f"cache.svc A {a}\n" for a in addresses))
        (folder / "draft").replace(folder / "test.zone")

    with spawning(folder) as spawn, ExitStack() as servers, ExitStack() as hired:
        write_zone("127.0.1.1", "127.0.1.2")
        bind = spawn(named, "-g", "-n", "1", "-c", folder / "named.conf", cwd=folder)
        wait_for(lambda: look_up(PODS).addresses, "BIND")
        assert look_up("blocked.test.").trouble == "blocked.test. has no address"
        narrowed = Lookup("edge.test.", (ip_address("2001:db8::9"),))
        for now in (1000, 1299):
            narrowed = look_up("edge.test.", narrowed, now, 300)
            assert len(narrowed.addresses) == 2 and "no IPv6 address any more" in narrowed.trouble
            narrowed = read_lookup(narrowed.to_detail())
        assert look_up("edge.test.", narrowed, 1300, 300) == Lookup("edge.test.", (ip_address("127.0.1.9"),))
        many = look_up("many.test.")
        assert len(many.addresses) == 256 and ip_address("2001:db8::1") in many.addresses and many.trouble

        named_caches = {"pods": PODS, "typo": "typo.test."}
        listed = {name: {"addresses_from": source, "capacity": 1} for name, source in named_caches.items()}
        checked = Site(folder / "live", spawn, small_config(caches=listed)).run("check", "--live", "--json")
        verdict = json.loads(checked.stdout)
        assert verdict["live"]["addresses"] == {"pods": ["127.0.1.1", "127.0.1.2"], "typo": []}
        assert verdict["errors"] == ["caches.typo.addresses_from: typo.test. has no address"]

        for address in ("127.0.1.1", "127.0.1.2", "127.0.1.3"):
            servers.enter_context(Healthy(address, PORT))
        hired.enter_context(Healthy("127.0.1.9", PORT))
        health = {
            "check": {"type": check, "port": PORT, "interval": "200ms", "timeout": "20s"},
            "slow_start": "1s",
        }
        caches = {"hired": {"host": "hired.test", "capacity": 1000, "price": 1}}
        config = small_config(caches=caches, health=health)
        config["domains"] = {name: {"origin": ["203.0.113.10"], "ttl": 1} for name in config["domains"]}
        site = Site(folder / "site", spawn, config)
        process = site.start()

        def targets():
            return {records[0].to_text() for records in site.query("berlin").answer}

        def answers(*expected):
            wait_for(lambda: targets() == set(expected), f"the answer {expected}", ignoring=NOT_YET)

        def says(text):
            wait_for(lambda: text in (site.get("/v1/caches/pods")["note"] or ""), text)
            assert site.metrics()['steering_cache_troubled{cache="pods"}'] == 1
            assert text in str(site.get("/v1/overview")["alerts"])

        answers("hired.test.")
        entry = {"addresses_from": PODS, "capacity": 1000, "location": [52.5, 13.4]}
        site.api.put("/v1/caches/pods", json=entry).raise_for_status()
        flows = [{"domain": name, "group": "berlin", "load": 1} for name in config["domains"]]
        wait_for(lambda: site.states().get("pods") == "up", "the look-up and the check")
        # So little, since load that comes before clients can have turned stands for many times as much.
        site.report("pods", 1, flows=flows)
        answers("127.0.1.1", "127.0.1.2")

        write_zone("127.0.1.2", "127.0.1.3")
        bind.signal(SIGHUP)
        answers("127.0.1.2", "127.0.1.3")
        assert site.get("/v1/caches/pods")["trouble"] is None

        write_zone()
        bind.signal(SIGHUP)
        says(f"{PODS} has no address; the last addresses stand")
        hired.close()
        wait_for(lambda: site.states()["hired"] == "down", "the host name to fail its check")

        bind.stop()
        assert process.stop() == 0
        site.start()
        says(f"cannot look up {PODS}")
        site.wait_for_plans(2)
        assert targets() == {"127.0.1.2", "127.0.1.3"}


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
