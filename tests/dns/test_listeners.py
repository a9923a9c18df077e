import socket
import subprocess
from signal import SIGHUP

import dns.message
import dns.query
import pytest

from tests.dns.in_process import VIDEO, ZONE, make_query, texts
from tests.dns.running import NodeSite
from tests.support.fixtures import spawning
from tests.support.needs import missing, need_program

GA, A = "198.51.100.0/24", "198.18.1.1"


@pytest.fixture(scope="module", params=["python", "compiled"])
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listeners")
    with spawning(folder) as spawn:
        site = NodeSite(folder, spawn, request.param, workers=2)
        site.start("dns")
        yield site


def framed(name, id_=1, type_="A"):
    return make_query(name, type_, subnet=GA, id=id_).to_wire(prepend_length=True)


def connect(site):
    return socket.create_connection(("127.0.0.1", site.dns_port), timeout=30)


def receive(connection):
    size = int.from_bytes(connection.recv(1) + connection.recv(1))
    data = b""
    while len(data) < size:
        data += connection.recv(size - len(data))
    return dns.message.from_wire(data)


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True


def test_metrics_count_every_workers_queries_and_name_the_path(site):
    names = ['queries_total{rcode="NOERROR",type="AAAA"}', 'queries_total{rcode="NXDOMAIN",type="other"}']
    names.append("compiled_queries_total")
    before = [site.metric(name) for name in names]
    for number in range(30):
        assert site.ask(VIDEO, "AAAA", subnet=GA) == ["2001:db8:1::1"]
        site.ask(f"nothing.{ZONE}", f"TYPE{1000 + number}")
    compiled = site.config["dns"]["compiled"]
    assert [site.metric(name) - old for name, old in zip(names, before, strict=True)] == [
        30,
        30,
        60 * compiled,
    ]
    assert site.metric(f'path_info{{path="{"compiled" if compiled else "python"}"}}') == 1
    assert site.metric("workers") == 2


def test_the_metrics_page_is_the_nodes_alone_and_passes_promtool(site):
    assert all(name.startswith("steering_dns_") for name in site.metrics(site.metrics_port))
    page = site.api.get(f"http://127.0.0.1:{site.metrics_port}/metrics").content
    subprocess.run([need_program("promtool", "prometheus"), "check", "metrics"], input=page, check=True)


def test_a_burst_of_mixed_queries_is_answered_in_full(site):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.connect(("127.0.0.1", site.dns_port))
        udp.send(b"")
        for id_ in range(100):
            udp.send(framed(VIDEO if id_ % 3 else f"ns1.{ZONE}", id_)[2:])
        replies = [dns.message.from_wire(udp.recv(4096)) for _ in range(100)]
    assert {r.id: texts(r.answer) for r in replies} == {n: [A if n % 3 else "192.0.2.53"] for n in range(100)}


def test_tcp_queries_may_share_a_write_or_span_two(site):
    with connect(site) as connection:
        last = framed(VIDEO, 40)
        connection.sendall(b"".join(framed(VIDEO, id_) for id_ in range(40)) + last[:1])
        assert [receive(connection).id for _ in range(40)] == list(range(40))
        connection.sendall(last[1:])
        assert texts(receive(connection).answer) == [A]


def test_a_client_that_has_closed_its_half_still_gets_every_reply(site):
    with connect(site) as connection, connection.makefile("rb") as replies:
        connection.sendall(framed(f"huge.{ZONE}", type_="TXT") * 400)
        connection.shutdown(socket.SHUT_WR)
        received = replies.read()
    size = 2 + int.from_bytes(received[:2])
    assert (len(dns.message.from_wire(received[2:size]).answer[0]), len(received)) == (100, 400 * size)


@pytest.mark.parametrize("sent", [b"\0\0", b"\xff\xff", b"GET / HTTP/1.1\r\n\r\n"])
def test_a_connection_that_does_not_speak_dns_is_closed(site, sent):
    with connect(site) as connection:
        connection.sendall(sent)
        assert is_closed(connection)


def test_at_the_connection_limit_the_idlest_gives_way_and_the_rest_time_out(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn, tcp={"max_connections": 2, "idle_timeout": "1h"})
    node = site.start("dns")
    with connect(site) as first, connect(site) as second:
        for connection in (second, first):
            connection.sendall(framed(VIDEO))
            receive(connection)
        assert site.ask(VIDEO, subnet=GA, how=dns.query.tcp) == [A]
        assert is_closed(second)
        first.sendall(framed(VIDEO))
        assert receive(first).answer
        site.write(site.config | {"dns": site.config["dns"] | {"tcp": {"idle_timeout": "100ms"}}})
        node.signal(SIGHUP)
        assert is_closed(first)
    assert site.metric("tcp_evictions_total") == 1


def test_ipv6_and_ipv4_are_served_side_by_side(tmp_path, spawn, path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        missing("needs IPv6 on loopback")
    site = NodeSite(tmp_path, spawn, path)
    listen = [f"{host}:{site.dns_port}" for host in ("127.0.0.1", "[::1]")]
    groups = site.config["groups"] | {"local": {"networks": ["::1/128"], "location": [10, 0]}}
    site.write(site.config | {"groups": groups, "dns": site.config["dns"] | {"listen": listen}})
    site.start("dns")
    for how in (dns.query.udp, dns.query.tcp):
        assert site.ask(VIDEO, host="::1", how=how) == [A]
        assert len(site.ask(VIDEO, how=how)) == 3
