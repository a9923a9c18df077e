"""Properties that hold for any bytes."""

import dns.edns
import dns.exception
import dns.message
from hypothesis import given, settings
from hypothesis import strategies as st

from steering.dns.protocol.query import read_query
from tests.dns.in_process import Desk, make_table
from tests.dns.packets import packets
from tests.dns.worlds import PLAN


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
    desk = Desk(make_table(config, PLAN), "python")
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
