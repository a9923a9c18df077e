import os
import socket
import sys
from collections import Counter
from contextlib import contextmanager
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

import httpx
import pytest

from steering.model.grid import Flow
from tests.dns.in_process import VIDEO, ZONE, ZONE_FILE, plan_of
from tests.dns.running import NodeSite, publish
from tests.support.machine import in_background, is_free, wait_for
from tests.support.processes import STEERING, descendants

GA, A, B, C = "198.51.100.0/24", "198.18.1.1", "198.18.2.1", "198.18.3.1"


def all_to(cache, version):
    return plan_of({("ga", VIDEO): {cache: 1}}, version)


@contextmanager
def steady_queries(site):
    """Ask throughout, with no retries, and give the answers seen. A lost query fails the test."""
    seen = set()

    def ask(done):
        while not done.wait(0.001):
            seen.add(tuple(site.ask(VIDEO, subnet=GA)))

    with in_background(ask):
        yield seen


@pytest.mark.slow
def test_a_node_waits_out_the_store_follows_it_and_restarts_from_its_saved_plan(tmp_path, spawn, path):
    site = NodeSite(tmp_path, spawn, path, workers=2)
    node = site.start("dns")
    assert (site.ask(VIDEO, subnet=GA), site.metric("store_up"), site.metric("plan_version")) == ([A], 0, 0)
    with site.store() as store, steady_queries(site) as seen:
        for version, (cache, address) in enumerate([("b", B), ("c", C)], 1):
            publish(store, all_to(cache, version))
            site.wait_for_metric("plan_version", version)
            assert all(site.ask(VIDEO, subnet=GA) == [address] for _ in range(10))
        assert site.metric("store_up") == 1
    assert seen <= {(A,), (B,), (C,)}
    site.wait_for_metric("store_up", 0)
    assert site.ask(VIDEO, subnet=GA) == [C]
    assert node.stop(SIGTERM) == 0
    assert node.log.count("without the store") == 2

    node = site.launch("dns")
    assert site.first_answer("198.51.100.0") == {"c": 1}
    site.wait_until_ready(site.metrics_port)
    assert node.stop(SIGINT) == 0
    assert "Traceback" not in node.log


@pytest.mark.slow
def test_a_new_node_starts_from_the_stores_plan_and_reports_its_query_counts(tmp_path, spawn, path):
    site = NodeSite(tmp_path, spawn, path, workers=2)
    (site.state_dir).mkdir()
    (site.state_dir / "node.plan").write_bytes(b"steering 1\ndamaged")
    with site.store() as store:
        publish(store, all_to("b", 7))
        node = site.start("dns")
        site.wait_for_metric("plan_version", 7)
        for _ in range(10):
            assert site.ask(VIDEO, subnet=GA) == [B]
            site.ask(f"www.{ZONE}", subnet=GA)
            site.ask(f"x.big.{ZONE}", "AAAA")
        counts = Counter()

        def counted():
            for batch in store.take_query_counts():
                counts.update(batch.counts)
            return counts.total() >= 30

        wait_for(counted)
    assert counts == {Flow("ga", VIDEO): 20, Flow("default", f"*.big.{ZONE}"): 10}
    assert "damaged" in node.log


def test_sighup_reloads_without_losing_a_query_and_a_bad_file_changes_nothing(tmp_path, spawn, path):
    site = NodeSite(tmp_path, spawn, path)
    node = site.start("dns")
    with steady_queries(site) as seen:
        site.zone_path.write_text(ZONE_FILE + "new A 192.0.2.77\n")
        moved = {"first": {}, "ga": {"networks": [GA], "location": [20, 0]}}
        site.write(site.config | {"groups": moved, "dns": site.config["dns"] | {"workers": 3}})
        node.signal(SIGHUP)
        site.wait_for_metric('reloads_total{result="success"}', 1)
        site.zone_path.write_text(ZONE_FILE + "new A not-an-address\n")
        node.signal(SIGHUP)
        site.wait_for_metric('reloads_total{result="failure"}', 1)
        wait_for(lambda: (B,) in seen)
    assert seen <= {(A,), (B,)}
    assert (site.ask(f"new.{ZONE}"), site.ask(VIDEO, subnet=GA)) == (["192.0.2.77"], [B])
    assert site.metric("last_reload_successful") == 0
    assert f"static.zone:{ZONE_FILE.count(chr(10)) + 1}" in node.log
    assert "dns.workers has changed, which takes a restart" in node.log


@pytest.mark.skipif(sys.platform != "linux", reason="finds the worker in /proc")
def test_a_killed_worker_is_replaced_and_none_outlives_a_killed_node(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn)
    node = site.start("dns")
    site.ask(VIDEO)
    [worker] = descendants(node.pid)
    os.kill(worker, SIGKILL)
    site.wait_for_metric("worker_restarts_total", 1)
    assert site.ask(VIDEO, subnet=GA) == [A]
    assert site.metric('queries_total{rcode="NOERROR",type="A"}') == 2
    node.stop(SIGKILL)
    wait_for(lambda: is_free(site.dns_port), "the worker to end")


def test_a_port_in_use_is_one_line_even_if_its_owner_would_share_it(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn, workers=2)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, True)
        other.bind(("127.0.0.1", site.dns_port))
        run = site.run("dns")
    advice = "the port is in use; stop the other program, or change dns.listen"
    assert (run.returncode, run.stderr) == (1, f"cannot listen on 127.0.0.1:{site.dns_port}: {advice}\n")


def test_probes_can_be_served_on_a_unix_socket(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn)
    node = spawn(*STEERING, "dns", "-c", site.path, "--metrics-socket", "probes.sock", cwd=tmp_path)
    transport = httpx.HTTPTransport(uds=str(tmp_path / "probes.sock"))
    with httpx.Client(transport=transport, base_url="http://node") as client:
        wait_for(lambda: client.get("/readyz").status_code == 200, ignoring=httpx.HTTPError)
        assert [client.get(page).status_code for page in ("/healthz", "/metrics", "/")] == [200, 200, 404]
    assert is_free(site.metrics_port)
    node.stop()
    assert not (tmp_path / "probes.sock").exists()
