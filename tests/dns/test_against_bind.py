"""Zone files and answers, held against BIND's."""

import subprocess
from itertools import product

import dns.flags
import dns.query
import dns.rcode
import dns.rdatatype
import pytest

from steering.config.config import Config
from steering.model.network import Network
from tests.dns.in_process import ZONE, Desk, make_query, make_table
from tests.dns.worlds import HEAD, Generated, generate_zone
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.site import NOT_YET
from tests.support.zones import parse_zone

MAIN = r"""
first 50 A 192.0.2.1
$INCLUDE part sub ; a comment
      TXT "still first's"
after A 192.0.2.2
$INCLUDE "with space"
$GENERATE 1-3 host$ A 192.0.2.$ ; $ and ${
      TXT "still after's"
$generate 0-40/20 ${10,3,d}.${0,2,x}.${171,0,X}.${8,0,o} 30 IN CNAME host${-0}
$GENERATE 26-27 ${0,5,n}.${256,0,N}.nibbles PTR ${0,4,n}example.net.
$GENERATE 1-2 $ MX "$ mail$"
$GENERATE 1-1 cost$$\$$ TXT "\"a; $\" b"
$GENERATE 0-1 accent$ TXT "é$"
$GENERATE 0-1 signed$ TXT ${-1,3}
"""
PART = """
   TXT "first's too"
@ A 192.0.2.3
$ORIGIN deeper
$TTL 77
x A 192.0.2.4
"""


def test_include_and_generate_give_the_records_that_bind_reads(tmp_path):
    for name, text in {"main": HEAD + MAIN, "part": PART, "with space": "$INCLUDE part other"}.items():
        (tmp_path / name).write_text(text + "\n")
    command = [need_program("named-checkzone", "bind9-utils"), "-q", "-i", "none", "-D", ZONE, "main"]
    theirs = subprocess.check_output(command, cwd=tmp_path, text=True)

    def records(text):
        zone = parse_zone(text, ZONE, str(tmp_path / "main"))
        held = ((name, *item) for name, node in zone.records.items() for item in node.items())
        return {(name, type_, ttl, data) for name, type_, (ttl, datas) in held for data in datas}

    assert records(HEAD + MAIN) == records(theirs)
    assert len(records(theirs)) > 20


def summary(reply):
    def lines(section):
        return {line.lower() for records in section for line in records.to_text().splitlines()}

    referral = not reply.flags & dns.flags.AA
    cut = reply.authority[0].name if referral and reply.authority else None
    glue = [records for records in reply.additional if cut and records.name.is_subdomain(cut)]
    return (
        dns.rcode.to_text(reply.rcode()),
        reply.flags,
        lines(reply.answer),
        lines(reply.authority),
        lines(glue),
    )


@pytest.mark.slow
def test_generated_zones_with_dnames_are_answered_as_bind_answers_them(config, tmp_path, spawn):
    named, port = need_program("named", "bind9"), free_port()
    # Each under a name of its own, of the same length.
    zones = {f"z{seed:02}.example.com": generate_zone(seed) for seed in range(30)}
    # A DNAME at the apex, whose target leaves room only for a short name.
    far = ".".join(["x" * 60] * 4)
    zones["z99.example.com"] = Generated(f"{HEAD}@ DNAME {far}.\n", [ZONE, f"a.{ZONE}", f"{'a' * 10}.{ZONE}"])
    for origin, zone in zones.items():
        (tmp_path / origin).write_text(zone.text)
    (tmp_path / "named.conf").write_text(
        f"""options {{ directory "."; pid-file none; session-keyfile none; recursion no; notify no;
        listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; dnssec-validation no;
        minimal-responses yes; check-names primary ignore; check-integrity no; }}; controls {{ }};"""
        + "".join(f'zone "{origin}" {{ type primary; file "{origin}"; }};' for origin in zones)
    )
    spawn(named, "-g", "-n", "1", "-c", tmp_path / "named.conf", cwd=tmp_path)

    def ask_bind(name, type_):
        query = make_query(name, type_, use_edns=0, payload=1232)
        return dns.query.udp_with_fallback(query, "127.0.0.1", port=port, timeout=1)[0]

    redirected = too_long = 0
    for origin, zone in zones.items():
        wait_for(lambda o=origin: ask_bind(o, "SOA").answer, "BIND", ignoring=NOT_YET)
        served = Config(
            config.path, Network.of({}, {}), config.clients, [parse_zone(zone.text, origin, "z")], tmp_path
        )
        desk = Desk(make_table(served), "python")
        for name, type_ in product(zone.names, ["A", "CNAME", "DNAME", "MX"]):
            name = name.replace(ZONE, origin)
            theirs, ours = ask_bind(name, type_), desk.ask(name, type_, tcp=True)
            if theirs.rcode() != dns.rcode.SERVFAIL:  # BIND's answer to a loop.
                assert summary(ours) == summary(theirs), (name, type_, zone.text)
                redirected += any(records.rdtype == dns.rdatatype.DNAME for records in theirs.answer)
                too_long += theirs.rcode() == dns.rcode.YXDOMAIN
    assert redirected > 300 and too_long > 0
