import json
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest

from steering.config.imports.formats import import_files
from steering.config.imports.geofeed import Level
from tests.config.writing import load, refused
from tests.support.needs import real_data
from tests.support.processes import run_steering

FEED = """\
# a feed, "with a comment
192.0.2.0/24,US,US-WA,Seattle,
192.0.2.5,us,us-wa,SEATTLE, # one host
192.0.2.128/25,,,,
2001:DB8::/32,BR,BR-SP,São Paulo,
2001:db8:1::/48,BR,BR-SP,Sao Paulo
198.51.100.0/24,US,US-DC,"Washington, D.C.",
203.0.113.0/24,NO
"""
ZONES = {
    "coverageZones": {
        "east": {
            "network": ["192.0.2.9/24"],
            "network6": ["2001:db8::/32"],
            "coordinates": {"latitude": "40.7", "longitude": -74},
        },
        "007": {"network": ["192.0.2.0/24", "198.51.100.0/24"]},
    }
}


def imported(content, level=Level.CITY, group=None):
    Path("in").write_bytes(content if isinstance(content, bytes) else content.encode())
    return import_files([Path("in")], level, group)


@pytest.mark.parametrize(
    "content", [FEED, FEED.replace("\n", "\r\n").encode("utf-16")], ids=["clean", "Windows"]
)
def test_a_geofeed_gives_a_group_for_each_place(content):
    networks = imported(content)
    assert list(networks.rows()) == [
        ("192.0.2.0/24", "us-wa-seattle"),
        ("192.0.2.5/32", "us-wa-seattle"),
        ("192.0.2.128/25", "default"),
        ("198.51.100.0/24", "us-dc-washington-d-c"),
        ("203.0.113.0/24", "no"),
        ("2001:db8::/32", "br-sp-sao-paulo"),
        ("2001:db8:1::/48", "br-sp-sao-paulo"),
    ]
    assert networks.findings.warnings == []


def test_a_geofeed_can_be_cut_by_region_or_country():
    assert set(imported(FEED, Level.REGION).groups) == {"us-wa", "us-dc", "br-sp", "no", "default"}
    assert set(imported(FEED, Level.COUNTRY).groups) == {"us", "br", "no", "default"}


def test_bad_entries_are_left_out_by_line_and_the_rest_is_kept():
    networks = imported(
        "192.0.2.0/24,DE\n192.0.2.0/24,FR\n192.0.2.0/33,DE\n10.0.0.0/8,Germany\n::/8,DE,FR-75\n"
    )
    assert (list(networks.rows()), networks.left_out) == ([("192.0.2.0/24", "de")], 4)
    assert networks.findings.warnings == [
        "in:2: left out: 192.0.2.0/24 is already in de, so it cannot be in fr",
        "in:3: left out: 192.0.2.0/33 needs a prefix length from 0 to 32",
        "in:4: left out: GERMANY is not a two-letter country code",
        "in:5: left out: FR-75 is not a region code such as DE-XX",
    ]


def test_a_geofeed_is_parsed_as_section_2_1_3_of_rfc_8805_requires():
    lines = [
        '192.0.2.0/24,US,,"open',
        '2001:0DB8:0:0:0:0:0.0.0.0/32,PL,,,02-784,"a later field',
        "2001:db8::/32,PL,,,",
        ",US,,,",
        "",
        "198.51.100.0/24,ZZ,,,",
    ]
    networks = imported("\r\n".join(lines))
    assert list(networks.rows()) == [("198.51.100.0/24", "default"), ("2001:db8::/32", "pl")]
    assert networks.findings.warnings == [
        "in:1: left out: a quote is left open",
        "in:3: left out: 2001:db8::/32 is already in pl",
        "in:4: left out: it has no network",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "in: holds no network"),
        ("<html>\nNot found\n", "in: holds no network"),
        ('\n\n{"coverageZones": {,', "in:3: not valid JSON"),
        ("// exported\n" + json.dumps(ZONES, indent=1), "in:1: not valid JSON"),
        (json.dumps([ZONES]), "in: is JSON, but has no coverageZones"),
        ('{"zones": {}}', "in: is JSON, but has no coverageZones"),
        ('{"coverageZones": {"a": {}, "a": {}}}', "in: the key a is repeated"),
        ('{"coverageZones": {"a": 1, "b": {"network": 5}}}', "in: holds no network"),
    ],
)
def test_a_file_of_neither_format_is_refused(content, message):
    assert refused(imported, content)[-1].startswith(message)


def test_a_coverage_zone_file_becomes_a_table_and_groups_that_load():
    Path("czf.json").write_text(json.dumps(ZONES))
    result = run_steering("import", "czf.json", "-o", "n.csv", "--groups", "groups.yaml")
    assert result.returncode == 0
    assert result.stderr.splitlines() == [
        "warning: czf.json: east: 192.0.2.9/24 has host bits set; imported as 192.0.2.0/24",
        "warning: czf.json: 007: left out: 192.0.2.0/24 is already in east, so it cannot be in 007",
        "Imported 3 networks in 2 groups; left out 1",
    ]
    config = load(networks_file="n.csv", groups=Path("groups.yaml").read_text().removeprefix("groups:"))
    assert config.network.groups["east"].location == (40.7, -74)
    assert config.clients.locate(ip_address("198.51.100.1")) == ("007", 24)


@pytest.mark.parametrize(
    "arguments", [("bad", "-o", "kept"), ("kept", "-o", "./kept"), ("kept", "--groups", "kept")]
)
def test_a_failed_import_overwrites_nothing(arguments):
    Path("bad").write_text("nonsense")
    Path("kept").write_text(FEED)
    assert run_steering("import", *arguments).returncode == 1
    assert Path("kept").read_text() == FEED


@pytest.mark.parametrize(
    ("name", "address", "group"),
    [
        ("tmobile-us-geofeed.csv", "208.54.137.250", "us-wa-seattle"),
        ("atc-czf.json", "12.34.7.1", "cache-group-7"),
    ],
)
def test_real_files_import_into_tables_that_load(name, address, group):
    table = run_steering("import", real_data(f"geo/{name}")).stdout
    assert load({"n.csv": table}, networks_file="n.csv").clients.locate(ip_address(address))[0] == group


def test_no_network_of_a_real_geofeed_is_lost():
    path = real_data("geo/tmobile-us-geofeed.csv")
    lines = [line for line in path.read_text().splitlines() if line.strip() and not line.startswith("#")]
    published = {str(ip_network(line.split(",")[0].strip())) for line in lines}
    assert {network for network, _ in import_files([path]).rows()} == published


V4, V6 = "192.0.2.0/24", "2001:db8::/32"
CLOUDS = {
    "AWS": {
        "syncToken": "1",
        "prefixes": [{"ip_prefix": V4, "region": "west", "service": name} for name in ("AMAZON", "EC2")],
        "ipv6_prefixes": [{"ipv6_prefix": V6, "region": "east", "network_border_group": "east-1"}],
    },
    "Google": {"prefixes": [{"ipv4Prefix": V4, "scope": "west"}, {"ipv6Prefix": V6, "scope": "east"}]},
    "Azure": {
        "values": [
            {"name": "AzureCloud", "properties": {"region": "", "addressPrefixes": [V4, V6]}},
            {"name": "AzureCloud.west", "properties": {"region": "west", "addressPrefixes": [V4]}},
            {"name": "Sql.east", "properties": {"region": "east", "addressPrefixes": [V6]}},
        ]
    },
    "Oracle": {
        "regions": [
            {"region": "west", "cidrs": [{"cidr": V4, "tags": ["OCI"]}]},
            {"region": "east", "cidrs": [{"cidr": V6, "tags": ["OSN"]}]},
        ]
    },
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_a_clouds_ranges_are_imported_by_region(cloud):
    networks = imported(json.dumps(CLOUDS[cloud]))
    assert (list(networks.rows()), networks.findings.warnings) == ([(V4, "west"), (V6, "east")], [])


def test_a_range_with_no_region_cuts_no_hole_into_a_region():
    networks = imported(json.dumps([{"cidr": V4, "region": "west"}, {"cidr": "192.0.2.0/28"}]))
    assert list(networks.rows()) == [(V4, "west")]
    assert networks.findings.warnings == ["in: left out: 1 network with no region"]


@pytest.mark.parametrize(
    "content",
    [
        f"# ours\n{V4}\n\n{V6}  # new",
        json.dumps([V4, V6]),
        json.dumps({"addresses": [V4], "ipv6_addresses": [V6]}),
    ],
)
def test_a_bare_list_needs_a_group(content):
    assert refused(imported, content) == [
        "in: lists networks, but no places; name their group with --group NAME"
    ]
    assert list(imported(content, group="ours").rows()) == [(V4, "ours"), (V6, "ours")]


def test_bare_networks_in_a_geofeed_are_pointed_out():
    assert imported(f"{V4},DE\n{V6}\n").findings.warnings == [
        "in: networks with no place go to default: line 2"
    ]


def test_a_name_like_a_formula_stays_text_and_loads_as_it_was():
    Path("czf.json").write_text(json.dumps({"coverageZones": {"=1+2": {"network": [V4]}}}))
    table = run_steering("import", "czf.json").stdout
    assert table == f"network,group\n{V4},'=1+2\n"
    files = {"n.csv": table, "l.csv": ",'=1+2\nfra-1,7\n"}
    assert load(files, networks_file="n.csv", latency_file="l.csv").network.reach("=1+2") == {"fra-1": 7}
