import dns.edns
import dns.flags
import dns.message
import dns.opcode
import dns.rrset
import pytest
from dns.rcode import BADCOOKIE, BADVERS, FORMERR, NOERROR, NOTIMP, REFUSED
from pydantic import ValidationError

from steering.config.sections.dns import DnsSettings
from steering.dns import counters
from tests.dns.in_process import VIDEO, ZONE, make_query, texts

UNKNOWN_OPTION = dns.edns.GenericOption(100, b"x")
NSID = dns.edns.GenericOption(3, b"")
CLIENT = "2464c4abcf10c957"
SECRET = "e5e973e5a6b2a43f48e7dc849e37bfcf"


def cookie(text):
    return dns.edns.GenericOption(10, bytes.fromhex(text))


def cookie_of(reply):
    return reply.get_options(dns.edns.COOKIE)[0].to_wire().hex()


@pytest.mark.parametrize(("name", "type_"), [(ZONE, "SOA"), (VIDEO, "A")])
class TestRfc8906:
    def test_a_query_without_edns_gets_none(self, desk, name, type_):
        assert desk.ask(name, type_).edns == -1

    def test_rd_and_cd_are_echoed_and_other_flags_cleared(self, desk, name, type_):
        assert desk.ask(name, type_, flags=0x07F0).flags == dns.flags.from_text("QR AA RD CD")

    def test_unknown_options_and_flags_are_ignored_and_do_is_echoed(self, desk, name, type_):
        reply = desk.ask(name, type_, options=[UNKNOWN_OPTION], ednsflags=0x8040)
        assert reply.answer
        assert (reply.edns, reply.ednsflags, reply.payload, list(reply.options)) == (0, 0x8000, 1232, [])

    def test_a_later_edns_version_is_badvers(self, desk, name, type_):
        reply = desk.ask(name, type_, options=[UNKNOWN_OPTION], use_edns=1, ednsflags=0x40)
        assert (reply.rcode(), reply.edns, reply.answer, list(reply.options)) == (BADVERS, 0, [], [])
        assert (reply.flags & dns.flags.AA, reply.ednsflags & 0xFFFF) == (0, 0)

    @pytest.mark.parametrize("opcode", [1, 4, 15])
    def test_other_opcodes_are_not_implemented(self, desk, name, type_, opcode):
        reply = desk.ask(name, type_, flags=opcode << 11, use_edns=0)
        assert (reply.rcode(), reply.opcode(), reply.edns, reply.answer) == (NOTIMP, opcode, 0, [])


def test_an_unknown_opcode_with_only_a_header_is_not_implemented(desk):
    assert desk.exchange(bytes.fromhex("1234 7800") + bytes(8)) == bytes.fromhex("1234 f804") + bytes(8)


@pytest.mark.parametrize(
    ("type_", "rcode"),
    [("TYPE1000", NOERROR), ("AXFR", REFUSED), ("IXFR", REFUSED), ("MAILB", NOTIMP), ("OPT", FORMERR)],
)
def test_unknown_types_have_no_data_and_transfers_are_refused(desk, type_, rcode):
    for tcp in (False, True):
        reply = desk.ask(ZONE, type_, tcp=tcp)
        assert (reply.rcode(), reply.answer) == (rcode, [])


def test_other_classes_are_refused(desk):
    assert desk.ask(VIDEO, rdclass="CH").rcode() == REFUSED


def test_any_gets_one_record_set(desk):
    assert desk.addresses(f"mail.{ZONE}", "ANY") == ["192.0.2.25"]
    assert desk.addresses(f"one.{ZONE}", "ANY") == [f"two.{ZONE}."]
    assert desk.addresses(ZONE, "ANY", subnet="10.79.55.0/24") == ["198.18.2.1"]


def test_responses_and_scraps_get_no_reply_and_are_counted(desk):
    assert desk.exchange(make_query(VIDEO, flags=dns.flags.QR).to_wire()) is None
    assert desk.exchange(bytes(11)) is None
    assert (desk.counts[counters.DROPPED_RESPONSE], desk.counts[counters.DROPPED_SHORT]) == (1, 1)


QUESTION = make_query(VIDEO).to_wire()[12:].hex()
OPT = "00 0029 04d0 00000000 0000"


@pytest.mark.parametrize(
    "after_flags",
    [
        pytest.param("0000 0000 0000 0000", id="no question"),
        pytest.param(f"0002 0000 0000 0000 {QUESTION} {QUESTION}", id="two questions"),
        pytest.param(f"0001 0000 0000 0000 {QUESTION[:-2]}", id="cut short"),
        pytest.param(f"0001 0000 0000 0000 {QUESTION} 00", id="bytes left over"),
        pytest.param("0001 0000 0000 0000 c00c 0001 0001", id="pointer loop"),
        pytest.param("0001 0000 0000 0000 4100 0001 0001", id="unknown label type"),
        pytest.param(f"0001 0000 0000 0000 {'0161' * 128} 00 0001 0001", id="name too long"),
        pytest.param(f"0001 ffff ffff ffff {QUESTION}", id="records that are not there"),
        pytest.param(f"0001 0000 0000 0002 {QUESTION} {OPT} {OPT}", id="two OPTs"),
        pytest.param(f"0001 0001 0000 0000 {QUESTION} {OPT}", id="OPT as an answer"),
        pytest.param(f"0001 0000 0000 0001 {QUESTION} 0161 {OPT}", id="OPT with an owner"),
        pytest.param(f"0001 0000 0000 0001 {QUESTION} {OPT[:-4]} 0004 0064 0001", id="option cut short"),
    ],
)
def test_a_malformed_query_is_formerr_and_is_counted(desk, after_flags):
    reply = dns.message.from_wire(desk.exchange(bytes.fromhex("1234 0000" + after_flags)))
    assert (reply.id, reply.rcode(), desk.counts[counters.MALFORMED]) == (0x1234, FORMERR, 1)


@pytest.mark.parametrize(
    ("name", "settings", "truncated"),
    [
        ("long", {}, True),
        ("long", {"use_edns": 0, "payload": 100}, True),
        ("long", {"use_edns": 0, "payload": 1232}, False),
        ("huge", {"use_edns": 0, "payload": 65535}, True),
        ("huge", {"tcp": True}, False),
    ],
)
def test_what_does_not_fit_is_truncated_to_the_question_and_opt(desk, name, settings, truncated):
    reply = desk.ask(f"{name}.{ZONE}", "TXT", **settings)
    assert (bool(reply.flags & dns.flags.TC), not reply.answer) == (truncated, truncated)
    assert (len(reply.question), reply.edns) == (1, settings.get("use_edns", -1))


def test_max_udp_size_is_advertised_and_kept(make_desk):
    reply = make_desk(dns={"max_udp_size": 600}).ask(f"long.{ZONE}", "TXT", use_edns=0, payload=4096)
    assert (reply.payload, bool(reply.flags & dns.flags.TC)) == (600, True)


def test_nsid_is_given_only_when_set_and_asked_for(desk, make_desk):
    named = make_desk(dns={"nsid": "fra-dns-1"})
    assert [option.to_wire() for option in named.ask(VIDEO, options=[NSID]).options] == [b"fra-dns-1"]
    assert not named.ask(VIDEO, use_edns=0).options
    assert not desk.ask(VIDEO, options=[NSID]).options


@pytest.mark.parametrize(
    ("secret", "source", "now", "sent", "expected"),
    [
        (SECRET, "198.51.100.100", 1559731985, CLIENT, "010000005cf79f111f8130c3eee29480"),
        (
            SECRET,
            "198.51.100.100",
            1559734385,
            CLIENT + "010000005cf79f111f8130c3eee29480",
            "010000005cf7a871d4a564a1442aca77",
        ),
        (
            "445536bcd2513298075a5d379663c962",
            "2001:db8:220:1:59de:d0f4:8769:82b8",
            1559741961,
            "22681ab97d52c298",
            "010000005cf7c609a6bb79d16625507a",
        ),
    ],
)
def test_cookies_match_the_examples_of_rfc_9018(make_desk, secret, source, now, sent, expected):
    desk = make_desk(dns={"cookie_secret": secret})
    desk.now = now
    assert cookie_of(desk.ask(VIDEO, source=source, options=[cookie(sent)])) == sent[:16] + expected


@pytest.mark.parametrize("size", [0, 7, 9, 15, 41])
def test_a_cookie_of_an_impossible_size_is_formerr(desk, size):
    assert desk.ask(VIDEO, options=[cookie("00" * size)]).rcode() == FORMERR


def test_a_query_for_a_cookie_alone_tells_whether_it_is_good(desk):
    def ask(text):
        query = make_query(VIDEO, options=[cookie(text)])
        query.question = []
        return desk.send(query)

    fresh = ask(CLIENT)
    assert [reply.rcode() for reply in (fresh, ask(cookie_of(fresh)), ask(CLIENT * 3))] == [0, 0, BADCOOKIE]


def outcomes(desk, count, name=VIDEO, **settings):
    replies = [desk.ask(name, **settings) for _ in range(count)]
    return "".join("-" if r is None else "t" if r.flags & dns.flags.TC else "a" for r in replies)


@pytest.mark.parametrize("name", [VIDEO, f"nothing.{ZONE}"])
def test_beyond_the_rate_limit_queries_are_dropped_or_slipped_until_the_next_second(make_desk, name):
    desk = make_desk(dns={"rate_limit": {"responses_per_second": 3}})
    assert outcomes(desk, 8, name) == "aaa-t-t-"
    assert (desk.counts[counters.LIMITED_DROPS], desk.counts[counters.LIMITED_SLIPS]) == (3, 2)
    assert outcomes(desk, 2, name, tcp=True) == "aa"
    desk.now += 1
    assert outcomes(desk, 4, name) == "aaa-"


def test_the_rate_limit_is_for_each_prefix(make_desk):
    desk = make_desk(dns={"rate_limit": {"responses_per_second": 1, "slip": 0}})
    sources = ["192.0.2.1", "192.0.2.255", "192.0.3.1", "2001:db8::1", "2001:db8:0:ff::", "2001:db8:0:100::"]
    assert "".join(outcomes(desk, 1, source=source) for source in sources) == "a-aa-a"


def test_only_a_fresh_cookie_from_its_own_address_passes_the_rate_limit(make_desk):
    desk = make_desk(dns={"rate_limit": {"responses_per_second": 1, "slip": 1}})
    desk.ask(VIDEO)
    slipped = desk.ask(VIDEO, options=[cookie(CLIENT)])
    assert slipped.flags & dns.flags.TC and not texts(slipped.answer)
    good = [cookie(cookie_of(slipped))]
    assert outcomes(desk, 2, options=good) + outcomes(desk, 2, options=good, source="192.0.2.9") == "aatt"
    desk.now += 3601
    assert outcomes(desk, 2, options=good) == "at"


def test_there_is_no_rate_limit_unless_set(desk):
    assert outcomes(desk, 200) == "a" * 200


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cookie_secret": "secret"}, "32 hexadecimal digits"),
        ({"nsid": "é" * 65}, "at most 128 bytes"),
        ({"listen": ["127.0.0.1:53", "127.0.0.1:53"]}, "127.0.0.1:53 twice"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        DnsSettings.model_validate(settings)
