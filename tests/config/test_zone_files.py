import gzip
import json
import subprocess
from pathlib import Path

import dns.rdata
import dns.zone
import pytest

from tests.config.writing import load, refused
from tests.support.needs import need_program, real_data
from tests.support.zones import parse_zone

HEAD = "$TTL 300\n@ SOA ns.example.net. root 1 2 3 4 5\n@ NS ns.example.net.\n"
RICH = r"""
@ 60 IN SOA ns1 Root.example.com. (
        7   ; serial, with a ) and a " in the comment
        2h 30m 2w 1m )
  NS ns1
$TTL 1h
NS1 IN 30 A 192.0.2.53
    AAAA 2001:db8::53
@ MX 10 @
  TXT "a;b (c" "quote\"d" "é" \065\ b
  CAA 0 issue "ca.example.net"
  HTTPS 1 . alpn="h2,h3"
_sip._tcp SRV 1 2 5060 sip
*.w CNAME Video
dot\.ted TYPE65280 \# 2 abcd
generic TYPE1 \# 4 c0000201
twice 20 A 192.0.2.1
twice 10 A 192.0.2.1
$ORIGIN sub.cdn.example.com.
@ NS ns
ns A 192.0.2.54
"""


def as_dnspython_reads(text, origin):
    records = {}
    for name, rdataset in dns.zone.from_text(text, origin, relativize=False).iterate_rdatasets():
        node = records.setdefault(name.canonicalize().labels[:-1], {})
        node[rdataset.rdtype] = (rdataset.ttl, tuple(rdata.to_wire() for rdata in rdataset))
    return records


def texts(zone, name, kind):
    rdatas = zone.records[tuple(name.encode().split(b"."))][dns.rdatatype.from_text(kind)].rdatas
    return [dns.rdata.from_wire("IN", kind, wire, 0, len(wire)).to_text() for wire in rdatas]


def with_file(records, head=HEAD, **sections):
    return load({"z": head + records}, **{"zones": "{cdn.example.com: {file: z}}"} | sections)


def test_a_zone_file_holds_what_dnspythons_own_reader_finds():
    zone = parse_zone(RICH, "cdn.example.com", "z")
    assert zone.apex == (b"cdn", b"example", b"com")
    assert zone.records == as_dnspython_reads(RICH, "cdn.example.com")


@pytest.mark.slow
def test_every_ferret_zone_loads_and_a_sample_matches_dnspython():
    with gzip.open(real_data("dns/ferret.jsonl.gz")) as file:
        zones = {("\n".join(case["zone"]), case["origin"]) for case in map(json.loads, file)}
    assert len(zones) > 1000
    for index, (text, origin) in enumerate(sorted(zones)):
        zone = parse_zone(text, origin, "z")
        assert zone.apex in zone.records
        if index % 10 == 0:
            assert zone.records == as_dnspython_reads(text, origin)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("@ ALIAS a.example.net.", "ALIAS is no DNS record type, but a provider's own feature"),
        ("a ANAME a.example.net.", "use a CNAME"),
        ("cdn.example.com SOA a b 9 9 9 9 9", "A final dot is missing"),
        ("example.net. SOA a b 9 9 9 9 9", "belongs at cdn.example.com., not at example.net."),
        ("alias DNAME example.net.", "a CNAME must be a name's only record"),
        ("$INCLUDE other.zone", "cannot include other.zone: there is no such file"),
        ("$INCLUDE /dev/zero", "there is no such file"),
        ("$INCLUDE", "takes a file's name"),
        (r"$INCLUDE a\000b", "takes a file's name"),
        ("$GENERATE 1-9 a$ A 192.0.2.$ )", "unbalanced parentheses"),
        ("$GENERATE 1-9", "needs a range and a record"),
        ("$GENERATE 9-1 a$ A 192.0.2.$", "expected a rising range"),
        ("$GENERATE 1-9/0 a$ A 192.0.2.$", "expected a rising range"),
        ("$GENERATE 0-100000 a$ TXT $", "at most 100,000 records"),
        ("$GENERATE 250-300 a$ A 192.0.2.$", "bad A record"),
        ("$GENERATE 1-9 a${0,999} A 192.0.2.$", "a width of at most 127"),
        ("$GENERATE 1-9 a${-2,1,x} A 192.0.2.$", "is below zero for 1"),
        ("$GENERAT 1-9 a$ A 192.0.2.$", "did you mean $GENERATE?"),
        ("$TTL soon", "TTL"),
        ("a AAA ::1", "unknown record type AAA; did you mean AAAA?"),
        ("a A 192.0.2", "bad A record"),
        ("a A 192.0.2.1 # old", "a comment starts with a semicolon"),
        (f'a TXT "{"x" * 256}"', "at most 255 bytes; cut it into several"),
        ("a CH A 192.0.2.1", "class CH is not supported"),
        ("a 192.0.2.1", "expected a TTL or a record type"),
        (r"a ANY \# 0", "ANY is not a type"),
        ("a\xa0A 192.0.2.1", "U+00A0 outside quotes"),
        ("a", "needs a record type"),
        ("alias CNAME other", "(z:4), and a CNAME must be a name's only record"),
        ("alias TXT x", "(z:4), and a CNAME must be a name's only record"),
        ("@ CNAME x", "cannot be at the zone's apex"),
        ("@ SOA a b 9 9 9 9 9", "a zone has one SOA record"),
        ("a SOA a b 9 9 9 9 9", "an SOA record belongs at cdn.example.com."),
        ('a TXT "open', "bad TXT record"),
        ("a TXT ( open", "unbalanced parentheses"),
        ("a TXT " + f"{'x' * 250} " * 260, "pass 64,000 bytes"),
        ("x" * 64 + " A 192.0.2.1", "63"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_record_is_refused_with_its_file_and_line(record, message):
    (mistake,) = refused(
        parse_zone, f"{HEAD}alias CNAME a\n{record}\nfine A 192.0.2.1\n", "cdn.example.com", "z"
    )
    assert mistake.startswith("z:5: ")
    assert message in mistake


@pytest.mark.parametrize(
    ("record", "warning"),
    [
        (
            "a.example.net. A 192.0.2.1",
            "z:4: a.example.net. is outside the zone cdn.example.com., and is left out",
        ),
        ("$GENERATE 1-1 a$.example.net. A 192.0.2.$", "z:4: a1.example.net. is outside the zone"),
        ("a 4000000000 A 192.0.2.1", "z:4: a TTL above 2147483647 counts as 0"),
        ("a NSEC b A\nb NSEC a A", "z:4: the zone was signed elsewhere"),
        ("a MB b", "z:4: this MB record is left out"),
        ("é TXT “a”", "z:4: has the character U+00E9 outside quotes"),
        ('a TXT "caf\udce9" ; caf\udce9', None),
        ('"a b" TXT x', None),
        ("$DATE 20200101000000", None),
        (r"a UINFO \# 1 00", None),
        ("a NS x.\na DS ( 1 ECDSAP256SHA256 SHA-256\n" + "0" * 64 + " )", None),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_zone_that_bind_loads_has_binds_records_and_a_warning_for_what_is_left_out(record, warning):
    Path("z").write_text(f"{HEAD}{record}\n", errors="surrogateescape")
    config = load(zones="{cdn.example.com: {file: z}}")
    assert [text[: len(warning or "")] for text in config.warnings] == ([warning] if warning else [])
    command = [
        need_program("named-checkzone", "bind9-utils"),
        "-q",
        "-i",
        "none",
        "-D",
        "cdn.example.com",
        "z",
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    served = [line.replace("UINFO", "TYPE100") for line in lines if not {"NSEC", "MB"} & set(line.split())]
    assert config.zones[0].records == as_dnspython_reads("\n".join(served), "cdn.example.com")


def test_all_of_a_files_mistakes_are_listed():
    mistakes = refused(with_file, 'a A x\nb TXT ( "1"\n "2" )\nc MX c\n')
    assert [mistake.split()[0] for mistake in mistakes] == ["z:4:", "z:7:"]


def test_a_zone_file_needs_an_soa_and_ns_unless_nameservers_supply_them():
    assert refused(with_file, "a 5 TXT x\n", head="") == [
        "z: has no SOA record for cdn.example.com.",
        "z: has no NS record for cdn.example.com.",
    ]
    (zone,) = with_file(
        "a 5 TXT x\n", "", zones="{cdn.example.com: {file: z, nameservers: ns.example.net}}"
    ).zones
    assert (texts(zone, "cdn.example.com", "NS"), texts(zone, "a.cdn.example.com", "TXT")) == (
        ["ns.example.net."],
        ['"x"'],
    )


def test_a_files_own_ns_records_stand_in_for_nameservers():
    config = with_file("", zones="{cdn.example.com: {file: z, nameservers: other.example.net}}")
    assert texts(config.zones[0], "cdn.example.com", "NS") == ["ns.example.net."]
    assert "is not among the NS records of z" in config.warnings[0]


def test_nameservers_give_an_soa_ns_records_and_glue():
    servers = '{NS1.cdn.example.com: [192.0.2.53, 192.0.2.54, "2001:db8::53"], ns.example.net: 192.0.2.1}'
    (zone,) = load(zones=f"{{cdn.example.com: {{nameservers: {servers}}}}}").zones
    soa = "ns1.cdn.example.com. hostmaster.cdn.example.com. 1 7200 1800 1209600 60"
    assert texts(zone, "cdn.example.com", "SOA") == [soa]
    assert texts(zone, "cdn.example.com", "NS") == ["ns1.cdn.example.com.", "ns.example.net."]
    assert texts(zone, "ns1.cdn.example.com", "A") == ["192.0.2.53", "192.0.2.54"]
    assert texts(zone, "ns1.cdn.example.com", "AAAA") == ["2001:db8::53"]
    assert len(zone.records) == 2


def test_a_nested_zone_is_delegated_from_its_parent_and_holds_its_own_names():
    child, parent = load(
        zones="{a.b.cdn.example.com: {nameservers: ns1.cdn.example.com},"
        " cdn.example.com: {nameservers: {ns1.cdn.example.com: 192.0.2.53}}}",
        domains="{video.a.b.cdn.example.com: , a.b.cdn.example.com: }",
    ).zones
    assert texts(parent, "a.b.cdn.example.com", "NS") == ["ns1.cdn.example.com."]
    assert list(child.records) == [child.apex]


@pytest.mark.parametrize(
    ("records", "domain", "message"),
    [
        ("v A 192.0.2.1", "v.cdn.example.com: ", "also has a static A record (z:4)"),
        ("* CNAME x.", "'*.cdn.example.com': ", "also has a static CNAME record (z:4)"),
        ("sub NS x.", "v.sub.cdn.example.com: ", "the delegation of sub.cdn.example.com. (z:4)"),
        ("old DNAME x.", "v.old.cdn.example.com: ", "under the DNAME of old.cdn.example.com. (z:4)"),
        ("old DNAME @", "v.cdn.example.com: {origin: v.old.cdn.example.com}", "loop of CNAMEs"),
        ("v TXT x", "v.cdn.example.com: {origin: o.example.net}", "beside the TXT record (z:4)"),
        ("", "cdn.example.com: {origin: o.example.net}", "at the zone's apex"),
        ("o CNAME v", "v.cdn.example.com: {origin: o.cdn.example.com}", "loop of CNAMEs"),
        ("", "'*.cdn.example.com': {origin: o.cdn.example.com}", "loop of CNAMEs"),
        ("old DNAME x.\n@ NS ns.old", "v.cdn.example.com: ", "ns.old.cdn.example.com lies under the DNAME"),
        ("@ NS ns2", "v.cdn.example.com: ", "ns2.cdn.example.com is inside the zone"),
    ],
)
def test_a_steered_name_or_name_server_that_could_not_be_answered_is_refused(records, domain, message):
    (mistake,) = refused(with_file, records, domains=f"{{{domain}}}")
    assert message in mistake


def test_steered_names_may_sit_beside_other_types_and_above_a_static_origin():
    domains = "{cdn.example.com: , '*.cdn.example.com': {origin: o.cdn.example.com}}"
    config = with_file("@ MX 0 .\no A 192.0.2.1\nwww CNAME @\n", domains=domains)
    assert config.network.domains["*.cdn.example.com"].origin_host == "o.cdn.example.com"


def test_a_missing_final_dot_is_pointed_out():
    assert with_file("www CNAME video.cdn.example.com\n").warnings == [
        "z:4: video.cdn.example.com.cdn.example.com. repeats the zone's name; is a final dot missing?"
    ]


def test_an_include_is_found_beside_the_file_that_names_it_and_its_mistakes_name_that_file():
    Path("parts").mkdir()
    files = {"z": HEAD + "$INCLUDE parts/a sub\n", "parts/a": "$INCLUDE b\n", "parts/b": "x TXT ok\n"}
    zones = "{cdn.example.com: {file: z}}"
    assert texts(load(files, zones=zones).zones[0], "x.sub.cdn.example.com", "TXT") == ['"ok"']
    (mistake,) = refused(load, files | {"parts/b": "\nx A no\n"}, zones=zones)
    assert mistake.startswith("parts/b:2: bad A record")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"0": "$INCLUDE ./z"}, "0:1: cannot include z: it is already being read"),
        ({str(n): f"$INCLUDE {n + 1}" for n in range(12)}, "9:1: cannot include 10: files may be nested"),
        ({**{str(n): f"$INCLUDE {n + 1}\n" * 50 for n in range(8)}, "8": ""}, "at most 1,000 times"),
        ({"0": "a\0"}, "z:4: cannot include 0:1: holds a zero byte"),
    ],
)
def test_includes_are_bounded(files, message):
    mistakes = refused(load, files | {"z": HEAD + "$INCLUDE 0\n"}, zones="{cdn.example.com: {file: z}}")
    assert message in mistakes[0]


def test_a_name_has_one_dname_and_records_under_it_are_pointed_out():
    assert "a name has one DNAME record" in refused(with_file, "old DNAME a.\nold DNAME b.\n")[0]
    (warning,) = with_file("old DNAME a.\nold TXT fine\nx.old TXT hidden\n").warnings
    assert warning.startswith("z:6: x.old.cdn.example.com. lies under the DNAME of old.cdn.example.com.")


def test_names_that_a_dname_leads_to_a_domain_are_its_aliases():
    network = with_file("old DNAME @\nolder DNAME old\nwww CNAME video\n").network
    for host in ("video.old.cdn.example.com", "www.old.cdn.example.com", "www.older.cdn.example.com"):
        assert network.topology.steered_domain(host) == "video.cdn.example.com"
    assert network.topology.steered_domain("old.cdn.example.com") is None


@pytest.mark.parametrize(
    ("records", "steered", "hidden"),
    [
        ("_acme-challenge.shop.live TXT x", [], ["shop.live"]),
        ("a.live A 192.0.2.1\n_x.b.a.live TXT x", [], []),
        ("$GENERATE 1-120 h$.live TXT x", [], ["h1.live", "h100.live"]),
        ("shop.live TXT x", [], ["shop.live"]),
        ("", ["a.b.c.live"], ["b.c.live", "c.live"]),
        ("*.tv CNAME x.live\n_acme-challenge.shop.tv TXT x", [], ["shop.tv"]),
        ("_acme-challenge.shop.live TXT x", ["shop.live"], []),
        ("_acme-challenge.live TXT x\n_sip._tcp.live SRV 1 1 1 .", [], []),
        ("shop.live A 192.0.2.1\nsub.live NS x.\nx.y.sub.live TXT x", [], []),
    ],
)
def test_a_host_that_is_hidden_from_a_steered_wildcard_is_pointed_out(records, steered, hidden):
    domains = ", ".join(f"'{name}.cdn.example.com': " for name in ["*.live", *steered])
    warnings = with_file(records, domains=f"{{{domains}}}").warnings
    assert len(warnings) == bool(hidden)
    for host in hidden:
        assert f" {host}.cdn.example.com" in warnings[0] and "under `domains`" in warnings[0]


def test_international_names_are_taken_as_typed_by_idna_2008():
    config = load(
        zones="{Straße.example: {nameservers: {ns.straße.example: 192.0.2.53}}}",
        domains="{'*。BÜCHER.straße.example': {origin: faß.example, aliases: [例え。テスト]}}",
        caches="{c: {addresses: [192.0.2.1], capacity: 1, domains: ['*.bücher.straße.example.']}}",
    )
    name = "*.xn--bcher-kva.xn--strae-oqa.example"
    assert config.zones[0].apex == (b"xn--strae-oqa", b"example")
    assert config.network.domains[name].origin_host == "xn--fa-hia.example"
    assert config.network.topology.steered_domain("xn--r8jz45g.xn--zckzah") == name
    assert config.network.caches["c"].serves(name)
    (mistake,) = refused(load, domains="{☃.cdn.example.com: }")
    assert "is not a valid international name" in mistake
