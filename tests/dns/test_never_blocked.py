"""Nothing that a node is busy with holds up a plan or costs an answer. `benchmarks/dns.py` has the times."""

import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from signal import SIGCONT, SIGHUP, SIGSTOP

import dns.edns
import dns.flags
import dns.query
import pytest

from tests.dns.in_process import VIDEO, ZONE, make_query, texts
from tests.dns.running import NodeSite, publish
from tests.dns.test_node import GA, A, B, all_to
from tests.dns.worlds import write_keys
from tests.support.machine import in_background, wait_for
from tests.support.processes import descendants, is_running

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")


@pytest.mark.slow
def test_a_hung_worker_holds_up_no_plan_loses_no_query_and_is_replaced(tmp_path, spawn, path):
    site = NodeSite(tmp_path, spawn, path, workers=2)
    with site.store() as store:
        node = site.start("dns")
        hung, _ = descendants(node.pid)
        os.kill(hung, SIGSTOP)
        try:
            publish(store, all_to("b", 1))
            with ThreadPoolExecutor(20) as clients:  # From so many ports that both workers' sockets get some.
                assert set(map(tuple, clients.map(lambda _: site.ask(VIDEO, subnet=GA), range(20)))) <= {
                    (A,),
                    (B,),
                }
            site.wait_for_metric("plan_version", 1)
            assert all(site.ask(VIDEO, subnet=GA) == [B] for _ in range(20))
            site.wait_for_metric("worker_restarts_total", 1)
            assert not is_running(hung) and "a DNS worker hangs" in node.log
        finally:
            with suppress(ProcessLookupError):
                os.kill(hung, SIGCONT)


def test_a_plan_is_followed_in_the_middle_of_a_reload(tmp_path, spawn, path):
    """The reload waits for the config file, which has become a pipe."""
    site = NodeSite(tmp_path, spawn, path)
    with site.store() as store:
        node, text = site.start("dns"), site.path.read_text()
        site.path.unlink()
        os.mkfifo(site.path)
        node.signal(SIGHUP)
        with site.path.open("w") as pipe:
            publish(store, all_to("b", 1))
            wait_for(lambda: site.ask(VIDEO, subnet=GA) == [B], "the plan")
            assert "reload" not in node.log
            pipe.write(text)
        site.wait_for_metric('reloads_total{result="success"}', 1)
        assert site.ask(VIDEO, subnet=GA) == [B]


@pytest.mark.slow
def test_reloads_free_the_old_tables(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn, "compiled")
    many = {
        "domains": {f"d{n}.{ZONE}": {} for n in range(1000)},
        "caches": {
            f"c{n}": {"addresses": [f"198.18.0.{n}"], "capacity": 1, "location": [n, 0]} for n in range(9)
        },
        "groups": {
            f"g{n}": {"networks": [f"10.{n % 250}.{n // 250}.0/24"], "location": [n % 9, 0]}
            for n in range(999)
        },
    }
    site.write(site.config | many)
    node, sizes = site.start("dns"), []
    for count in range(1, 13):
        node.signal(SIGHUP)
        site.wait_for_metric('reloads_total{result="success"}', count)
        pids = (node.pid, *descendants(node.pid))
        sizes.append(sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids))
    assert min(sizes[-3:]) < 1.15 * max(sizes[:3]), sizes


def flood(port, packet, source="127.0.0.77"):
    """Up to a few million packets, from one address, whose replies are not read."""

    def send(done):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.bind((source, 0))
            for _ in range(50_000):
                for _ in range(60):
                    udp.sendto(packet, ("127.0.0.1", port))
                if done.wait(0.001):
                    return

    return in_background(send)


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    [make_query(VIDEO, options=[dns.edns.GenericOption(dns.edns.NSID, b"")]), make_query(f"mail.old.{ZONE}")],
    ids=["NSID", "the slow path"],
)
def test_a_flood_starves_neither_signing_nor_other_clients_of_the_slow_path(tmp_path, spawn, noise):
    site = NodeSite(tmp_path, spawn, "compiled", nsid="n")
    zones = {ZONE: {"file": "static.zone"} | write_keys(tmp_path, "key")}
    domains = site.config["domains"] | {f"d{n}.{ZONE}": {} for n in range(200)}
    caches = {name: cache | {"domains": list(domains)} for name, cache in site.config["caches"].items()}
    site.write(site.config | {"zones": zones, "domains": domains, "caches": caches})
    site.start("dns")
    with flood(site.dns_port, noise.to_wire()):
        for number in range(200):  # Each needs a new signature. A lost one fails the test.
            query = make_query(f"d{number}.{ZONE}", want_dnssec=True, subnet=GA)
            reply = dns.query.udp(query, "127.0.0.1", port=site.dns_port, timeout=10)
            assert len(reply.answer) == 2 and not reply.flags & dns.flags.TC
            slow = dns.query.udp(make_query(f"ns1.old.{ZONE}"), "127.0.0.1", port=site.dns_port, timeout=10)
            assert texts(slow.answer)[-1] == "192.0.2.53"
    assert site.metric('queries_total{rcode="NOERROR",type="A"}') > 1000
