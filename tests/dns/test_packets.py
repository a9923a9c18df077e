"""Properties that hold for any bytes, and on every path."""

import os
import pickle
import shutil
import subprocess
import sys
import sysconfig
from ipaddress import ip_address
from pathlib import Path

import dns.edns
import dns.exception
import dns.message
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import steering.dns
from steering.dns import counters
from steering.dns.cookies import answer_cookie
from steering.dns.query import read_query
from tests.dns.desk import ELSEWHERE, VIDEO, ZONE, Desk, make_table, plan_of, world, write_config
from tests.dns.packets import packets
from tests.support.machine import missing, need_program

PLAN = plan_of(
    {
        **{(group, f"*.big.{ZONE}"): {"block": 16} for group in ("ga", "default")},
        **{("gb", name): {"a": 9, "b": 4, "c": 1} for name in (VIDEO, f"one.{VIDEO}", f"list.{VIDEO}")},
        ("default", f"alias.{VIDEO}"): {"a": 2, "b": 1, "origin": 3},
        ("gc", ZONE): {},
    }
)


def check_reply(packet, reply):
    if len(packet) < 12 or packet[2] & 0x80:
        assert reply is None
        return
    assert reply[:2] == packet[:2] and reply[2] & 0x80 and len(reply) <= 1232
    # dnspython reads an UPDATE by other rules, and knows no subnet of family 0.
    if reply[2] & 0x78 != 0x28 and b"\0\x08\0\x04\0\0\0\0" not in reply:
        message = dns.message.from_wire(reply)
        assert len(reply) <= 512 or message.edns == 0


def test_damaged_queries_get_a_well_formed_reply_or_none(config):
    desk = Desk(make_table(config, PLAN), "responder")
    for packet, source in packets(3000, seed=1):
        check_reply(packet, desk.exchange(packet, source))


def test_any_bytes_get_a_well_formed_reply_or_none(desk):
    @settings(max_examples=200)
    @given(head=st.sampled_from([b"", bytes(5) + b"\1" + bytes(6), bytes(11) + b"\1"]), rest=st.binary())
    def check(head, rest):
        check_reply(head + rest, desk.exchange(head + rest))

    check()


def test_what_dnspython_accepts_as_a_plain_query_is_read_the_same_way():
    compared = 0
    pointer_into_header = bytes.fromhex("0161 0000 0001 0000 0000 0000 0162 c000 0001 0001")
    for packet, _ in [(pointer_into_header, None), *packets(4000, seed=2)]:
        try:
            theirs = dns.message.from_wire(packet)
        except (dns.exception.DNSException, ValueError):
            continue
        if theirs.flags & 0xF800 or len(theirs.question) != 1 or theirs.edns > 0:
            continue
        ours, (question,) = read_query(packet), theirs.question
        assert ours[:5] == (
            theirs.id,
            theirs.flags,
            question.name.to_wire(),
            question.rdtype,
            question.rdclass,
        )
        subnets, cookies = ([o.to_wire() for o in theirs.get_options(code)] for code in (8, 10))
        # dnspython lets through a second subnet, a scope, and bits beyond the prefix. RFC 7871 does not.
        if len(subnets) > 1 or any(subnet[3] or subnet not in packet for subnet in subnets):
            assert ours.rcode == 1
        elif theirs.edns == 0:
            options = b"".join(subnets), b"".join(cookies[:1]), bool(theirs.get_options(3))
            assert (ours.rcode, ours.edns) == (0, (theirs.payload, theirs.ednsflags & 0xFFFF, *options))
        else:
            assert (ours.rcode, ours.edns) == (0, None)
        compared += 1
    assert compared > 1500


def limited_table(folder):
    limits = {"rate_limit": {"responses_per_second": 12, "slip": 2}, "max_udp_size": 700, "nsid": "n"}
    return make_table(write_config(folder, world(dns=limits)), PLAN)


def test_every_path_gives_the_responders_bytes_and_counts(path, tmp_path):
    table = limited_table(tmp_path)
    plain, other = Desk(table, "responder"), Desk(table, path)
    secret, source = table.setup.cookie_secret, ip_address(ELSEWHERE).packed
    cookies = [answer_cookie(secret, bytes(8), source, plain.now + shift)[0] for shift in (-3550, -1750, 350)]
    short = 0
    for index, (packet, source) in enumerate(packets(15_000, seed=3, cookies=cookies)):
        plain.now = other.now = plain.now + (index % 100 == 0)
        assert other.exchange(packet, source) == plain.exchange(packet, source), (packet.hex(), source)
        short += other.took_short_way
    assert short > 1500 and plain.counts[counters.LIMITED_SLIPS] > 500
    other.counts[counters.COMPILED] = 0
    assert (list(other.counts), other.table.flow_counts) == (list(plain.counts), plain.table.flow_counts)


@pytest.mark.skipif(sys.platform != "linux", reason="the compiled path is for Linux")
def test_the_compiled_path_stays_within_its_memory(tmp_path):
    compiler = need_program("gcc", "gcc")
    runtime = subprocess.check_output([compiler, "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_absolute():
        missing("needs AddressSanitizer: install the package libasan")
    source, translated = Path(steering.dns.__file__).with_name("_compiled.pyx"), tmp_path / "_compiled.c"
    subprocess.run([sys.executable, "-m", "cython", source, "-o", translated], check=True)
    flags = ["-shared", "-fPIC", "-fwrapv", "-fsanitize=address", f"-I{sysconfig.get_path('include')}"]
    subprocess.run([compiler, *flags, translated, "-o", tmp_path / "_compiled.so"], check=True)
    assert b"__asan_report_load1" in (tmp_path / "_compiled.so").read_bytes()

    queries = [(packet, ip_address(source).packed) for packet, source in packets(8000, seed=4)]
    queries += [(packet[:size], source) for packet, source in queries[:300] for size in range(len(packet))]
    (tmp_path / "input").write_bytes(pickle.dumps((limited_table(tmp_path), queries)))
    script = shutil.copy(Path(__file__).with_name("sanitized.py"), tmp_path)
    env = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    run = subprocess.run([sys.executable, script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert int(run.stdout) > 1000
