"""The compiled path against the responder, which is the reference."""

import subprocess
import sys
from ipaddress import ip_address

import dns.edns
import dns.message
import pytest

from steering.dns import counters
from steering.dns.node.memory import SharedMemory
from steering.dns.protocol.cookies import answer_cookie
from tests.dns.fuzz import sanitizer
from tests.dns.in_process import (
    ELSEWHERE,
    VIDEO,
    ZONE,
    Desk,
    compiled_module,
    make_query,
    make_table,
    twin_desks,
    world,
    write_config,
)
from tests.dns.packets import packets
from tests.dns.worlds import PLAN, generate_table
from tests.support.needs import missing, need_program


def compare(table, queries):
    """Returns the counts, which are the same on both paths, and the number of compiled replies."""
    reference, compiled = twin_desks(table)
    for index, (packet, source) in enumerate(queries):
        reference.now = compiled.now = reference.now + (index % 100 == 0)
        asked = packet, source, index % 5 == 0
        assert compiled.exchange(*asked) == reference.exchange(*asked), (packet.hex(), source)
    answered, compiled.counts[counters.COMPILED] = compiled.counts[counters.COMPILED], 0
    # The compiled path is asked first. If its tags were not the responder's, that would sign again.
    assert reference.counts[counters.SIGNINGS] == 0
    compiled.counts[counters.SIGNINGS] = 0
    assert list(compiled.counts) == list(reference.counts)
    assert compiled.table.flow_counts == reference.table.flow_counts
    return reference.counts, answered


def test_both_paths_give_the_same_bytes_and_counts_under_cookies_and_limits(tmp_path):
    limits = {"rate_limit": {"responses_per_second": 8, "slip": 2}, "max_udp_size": 700, "nsid": "n"}
    table = make_table(write_config(tmp_path, world(dns=limits)), PLAN)
    secret, source, now = table.setup.cookie_secret, ip_address(ELSEWHERE).packed, Desk(table, "python").now
    cookies = [answer_cookie(secret, bytes(8), source, now + shift)[0] for shift in (-3550, -1750, 350)]
    counts, answered = compare(table, packets(15_000, seed=3, cookies=cookies))
    assert answered > 3000 and counts[counters.LIMITED_SLIPS] > 500


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))]
)
def test_both_paths_give_the_same_bytes_and_counts_on_generated_zones(seed, tmp_path):
    table, names = generate_table(seed, tmp_path)
    assert compare(table, packets(1500, seed, names=names))[1] > 100


@pytest.mark.parametrize(
    "name",
    [
        *(ZONE, "example.org", "."),
        *(f"{name}.{ZONE}" for name in ("video", "x.big", "v4", "alias.video", "www", "to-big", "to-alias")),
        *(
            f"{name}.{ZONE}"
            for name in ("mail", "b", "no.such", "x.wild", "long", "one", "dangling", "x.sub")
        ),
    ],
)
def test_ordinary_queries_of_every_kind_need_no_interpreter(config, name):
    desk, cookie = Desk(make_table(config), "compiled"), dns.edns.GenericOption(10, bytes(8))
    for type_ in ("A", "AAAA", "HTTPS", "TXT", "MX", "DS", "ANY", "AXFR"):
        for form in ({}, {"tcp": True}, {"subnet": "2001:db8::/56", "options": [cookie]}, {"rdclass": "CH"}):
            desk.ask(name, type_, **form)
            assert desk.was_compiled, (type_, form)


def test_a_stream_is_answered_up_to_a_query_that_is_not_ordinary_or_not_whole(config):
    module, memory = compiled_module(), SharedMemory.create(1)
    path = module.CompiledPath(
        module.CompiledTable(make_table(config)), memory.blocks[0], memory.buckets, memory.signatures
    )
    queries = [make_query(VIDEO), make_query(f"no.{ZONE}")]
    stream = b"".join(query.to_wire(prepend_length=True) for query in queries)
    for rest in (b"", b"\0", stream[:20], b"\0\1x" + stream):
        used, replies = path.answer_stream(bytearray(stream + rest), bytes(4), 53)
        first = 2 + int.from_bytes(replies[:2])
        assert used == len(stream)
        for query, reply in zip(queries, (replies[2:first], replies[first + 2 :]), strict=True):
            assert query.is_response(dns.message.from_wire(reply))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the compiled path is for Linux")
def test_the_compiled_path_stays_within_its_memory():
    need_program("gcc", "gcc")
    if not sanitizer():
        missing("needs AddressSanitizer: install the package libasan")
    command = [sys.executable, "-m", "tests.dns.fuzz", "--minutes=0.1", "--seed=1"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert int(run.stdout.split()[0]) > 1000
