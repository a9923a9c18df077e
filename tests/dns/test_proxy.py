"""The PROXY protocol. `field/behind_dnsdist.py` has a real proxy."""

import socket

import dns.edns
import dns.message
import dns.query
import pytest

from steering.dns import counters
from tests.config.writing import refused
from tests.dns.in_process import VIDEO, make_query, texts, world, write_config
from tests.dns.packets import proxy_header
from tests.dns.running import NodeSite

PROXY, IN_GA, IN_GB = "10.79.55.1", "198.51.100.7", "2001:db8:a:b00::7"
A, B = "198.18.1.1", "198.18.2.1"
LOCAL = proxy_header(IN_GA)[:12] + b"\x20\0\0\0"
QUERY = make_query(VIDEO).to_wire()


@pytest.fixture
def desk(make_desk):
    return make_desk(
        dns={
            "proxy_protocol": {"from": ["10.79.55.0/30"]},
            "rate_limit": {"responses_per_second": 5, "slip": 0},
        }
    )


def answer(desk, packet, source=PROXY):
    reply = desk.exchange(packet, source)
    return reply and texts(dns.message.from_wire(reply).answer)


def test_the_inner_address_chooses_the_group_but_only_from_a_listed_proxy(desk, path):
    assert answer(desk, proxy_header(IN_GA, more=b"\xe0\0\1x") + QUERY) == [A]
    assert desk.was_compiled == (path == "compiled")
    assert (
        answer(desk, proxy_header(IN_GB) + QUERY) == answer(desk, LOCAL + QUERY) == answer(desk, QUERY) == [B]
    )
    assert desk.exchange(proxy_header(IN_GA) + QUERY, "10.79.55.4")[3] & 0xF == 4  # NOTIMP, as for any junk.


def test_the_inner_address_has_the_rate_limit_and_the_cookie(desk):
    assert [answer(desk, proxy_header(IN_GA) + QUERY) for _ in range(6)] == [[A]] * 5 + [None]
    assert answer(desk, proxy_header(IN_GB) + QUERY) == [B]
    asking = make_query(VIDEO, options=[dns.edns.GenericOption(10, bytes(8))]).to_wire()
    assert desk.exchange(proxy_header(IN_GB) + asking, PROXY) == desk.exchange(asking, IN_GB)


@pytest.mark.parametrize(
    "header", [LOCAL[:12] + b"\x31\x12\0\0", LOCAL[:12] + b"\x21\x12\0\4abcd", LOCAL[:14] + b"\xff\xff"]
)
def test_a_damaged_header_gets_no_reply(desk, header):
    assert (desk.exchange(header + QUERY, PROXY), desk.counts[counters.MALFORMED]) == (None, 1)


def test_a_connection_has_one_header_which_may_come_in_pieces(tmp_path, spawn, path):
    site = NodeSite(tmp_path, spawn, path, proxy_protocol={"from": "127.0.0.1"})
    site.start("dns")
    for source, expected in (("127.0.0.1", [[A], [A]]), ("127.0.0.2", None)):
        with socket.create_connection(("127.0.0.1", site.dns_port), 30, (source, 0)) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            for byte in proxy_header(IN_GA) + (len(QUERY).to_bytes(2) + QUERY) * 2:
                connection.sendall(bytes([byte]))
            if expected:
                assert [texts(dns.query.receive_tcp(connection)[0].answer) for _ in range(2)] == expected
            else:
                connection.shutdown(socket.SHUT_WR)
                assert connection.recv(1) == b""
    assert site.ask(VIDEO, how=dns.query.tcp, subnet="10.79.55.0/24") == [B]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"proxy_protocol": {"form": "10.0.0.0/8"}}, "did you mean from?"),
        ({"proxy_protocol": {"from": ["10.0.0.1/8"]}}, "has host bits set"),
        ({"dnstap": {"sample": 0.5}}, "needs either socket or file"),
        ({"acme": {"secret": "hunter2hunter2hunter2hunter2!"}}, "bytes in base64"),
    ],
)
def test_a_bad_setting_is_refused_and_no_secret_is_shown(tmp_path, settings, said):
    (mistake,) = refused(write_config, tmp_path, world(dns=settings))
    assert said in mistake and "hunter2" not in mistake
