"""The query log, as the `dnstap` program reads it."""

import json
import signal
import socket
import subprocess
import tempfile

import dns.query
import pytest

from tests.dns.in_process import VIDEO, ZONE, make_query
from tests.dns.packets import proxy_header
from tests.dns.running import NodeSite
from tests.support.machine import wait_for
from tests.support.needs import need_program

pytestmark = pytest.mark.slow

WRITTEN, DROPPED = (f'logged_queries_total{{result="{result}"}}' for result in ("written", "dropped"))


@pytest.fixture
def reader():
    return need_program("dnstap", "golang-github-dnstap-golang-dnstap-cli")


@pytest.fixture
def place():
    with tempfile.TemporaryDirectory() as folder:  # Short enough for a socket.
        yield f"{folder}/dnstap"


def read(reader, path):
    return list(map(json.loads, subprocess.check_output([reader, "-j", "-r", path]).splitlines()))


def ask_often(site, count):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.connect(("127.0.0.1", site.dns_port))
        packet = make_query(f"long.{ZONE}", "TXT", payload=1232).to_wire()
        for _ in range(count):
            udp.send(packet)
            udp.recv(4096)


def test_a_file_has_each_query_and_reply_with_its_client_and_outlasts_a_restart(
    tmp_path, spawn, path, reader
):
    site = NodeSite(
        tmp_path, spawn, path, dnstap={"file": "log"}, nsid="fra", proxy_protocol={"from": "127.0.0.1"}
    )
    node = site.start("dns")
    site.ask(VIDEO, how=dns.query.tcp, subnet="198.51.100.0/24")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.sendto(
            proxy_header("2001:db8::7", 999) + make_query(f"no.{ZONE}").to_wire(),
            ("127.0.0.1", site.dns_port),
        )
    site.wait_for_metric(WRITTEN, 2)
    node.stop()
    entries = read(reader, tmp_path / "log")
    assert {entry["identity"] for entry in entries} == {"fra"}
    messages = sorted(
        (entry["message"] for entry in entries), key=lambda m: (m["socket_protocol"], m["type"])
    )
    assert [(m["type"], m["socket_protocol"], m["query_address"]) for m in messages] == [
        (kind, *who)
        for who in (("TCP", "127.0.0.1"), ("UDP", "2001:db8::7"))
        for kind in ("AUTH_QUERY", "AUTH_RESPONSE")
    ]
    assert VIDEO in messages[0]["query_message"] and "198.18.1.1" in messages[1]["response_message"]
    assert messages[3]["query_port"] == 999 and "NXDOMAIN" in messages[3]["response_message"]

    site.start("dns")
    (older,) = wait_for(lambda: list(tmp_path.glob("log.*")), "the older file")
    assert read(reader, older) == entries


def test_a_sample_is_logged_and_a_file_that_is_moved_away_is_begun_again(tmp_path, spawn, path, reader):
    site = NodeSite(tmp_path, spawn, path, dnstap={"file": "log", "sample": 0.1})
    node = site.start("dns")
    ask_often(site, 1000)
    (tmp_path / "log").rename(tmp_path / "rotated")
    ask_often(site, 1000)
    node.stop()
    counts = [len(read(reader, tmp_path / name)) // 2 for name in ("rotated", "log")]
    assert min(counts) > 0 and 120 < sum(counts) < 280


def test_a_reader_may_come_late_and_stall_while_every_query_is_answered(tmp_path, spawn, reader, place):
    site = NodeSite(tmp_path, spawn, "compiled", dnstap={"socket": place})
    node = site.start("dns")
    ask_often(site, 5)
    site.wait_for_metric(DROPPED, 5)
    assert node.log.count("dropping the query log") == 1

    program = spawn(reader, "-q", "-u", place)
    wait_for(lambda: site.ask(VIDEO) and "AR 127.0.0.1 UDP" in program.log and VIDEO in program.log, "a line")
    program.signal(signal.SIGSTOP)
    before = site.metric(DROPPED)
    wait_for(lambda: ask_often(site, 2000) or site.metric(DROPPED) > before, "drops")
    assert node.stop() == 0
