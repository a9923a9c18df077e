"""Sites, rules, preferences, subdivisions and `family` in the config file."""

from ipaddress import ip_address

import pytest

from steering.config.clients.reasons import matched_rule
from steering.config.submission import check_submission
from steering.model.places import Location
from tests.config.test_clients import write_database
from tests.config.writing import load, refused
from tests.support.needs import real_data

SITES = "{fra: {location: [50, 8], capacity: 1500}, ams: }"
CACHES = (
    "{fra-1: {site: fra, addresses: 192.0.2.10, capacity: 1000},"
    " ams-1: {site: ams, addresses: 192.0.2.20, capacity: 1}}"
)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def berlin(keys):
    return f"{{berlin: {{networks: 198.51.100.0/24, location: [52, 13], tags: europe, {keys}}}}}"


def with_sites(files=None, **sections):
    return load(files, **{"caches": CACHES, "groups": berlin(""), "sites": SITES} | sections)


def test_a_cache_has_its_sites_location_and_latency_unless_it_has_its_own():
    table = {"latency.csv": "group,cache,rtt_ms\nberlin,ams,11\ndefault,ams,30\ndefault,ams-1,40\n"}
    network = with_sites(table, latency_file="latency.csv").network
    assert network.caches["fra-1"].location == Location(50, 8)
    assert (network.reach("berlin")["ams-1"], network.reach("default")["ams-1"]) == (11, 40)


@pytest.mark.parametrize(
    ("sections", "mistake"),
    [
        (
            {"groups": berlin("allow: [frra]")},
            "4: groups.berlin.allow: unknown site or cache frra; did you mean fra?",
        ),
        (
            {"groups": berlin("deny: ams-2")},
            "4: groups.berlin.deny: unknown site or cache ams-2; did you mean ams-1?",
        ),
        (
            {"groups": berlin("prefer: [fra, [ams, amss]]")},
            "4: groups.berlin.prefer: unknown site or cache amss; did",
        ),
        ({"groups": berlin("prefer: [fra, [ams, fra]]")}, "4: groups.berlin.prefer: lists fra twice"),
        ({"groups": berlin("prefer: [[]]")}, "4: groups.berlin.prefer: must list at least 1"),
        ({"groups": berlin("allow: []")}, "4: groups.berlin.allow: must list at least 1"),
        ({"groups": berlin("subdivisions: CA")}, "4: groups.berlin.subdivisions: must be an ISO 3166-2 code"),
        (
            {"sites": "{fra: {deny: europa}, ams: }"},
            "5: sites.fra.deny: unknown group or tag europa; did you mean europe?",
        ),
        ({"sites": "{fra: , amsterdam: }"}, "3: caches.ams-1.site: unknown site ams"),
        ({"sites": "{fra: {capacity: 0}, ams: }"}, "5: sites.fra.capacity: must be above 0"),
        (
            {"groups": berlin("allow: fra, use_origin: false"), "sites": "{fra: {deny: europe}, ams: }"},
            "4: groups.berlin: no cache may serve it for video.cdn.example.com, and use_origin is false "
            "(see sites.fra.deny on line 5, groups.berlin.allow on line 4)",
        ),
        (
            {"groups": berlin("deny: [fra, ams]"), "domains": "{video.cdn.example.com: }"},
            "4: groups.berlin: no cache may serve it for video.cdn.example.com, and there is no origin",
        ),
        (
            {"domains": "{video.cdn.example.com: {family: ipv6}}"},
            "2: domains.video.cdn.example.com.family: none of",
        ),
    ],
)
def test_a_mistake_is_named_once_with_its_line(sections, mistake):
    (found,) = refused(with_sites, **sections)
    assert found.startswith(f"steering.yaml:{mistake}")


def test_a_fleet_for_known_clients_alone_is_only_warned_of():
    config = with_sites(
        sites="{fra: {allow: berlin}, ams: {allow: europe}}", domains="{video.cdn.example.com: }"
    )
    assert ["unknown clients get SERVFAIL" in warning for warning in config.warnings] == [True]
    assert set(config.network.reach("berlin")) == {"fra-1", "ams-1"}


def test_a_group_may_have_a_cache_of_ipv6_alone():
    caches = CACHES.replace("192.0.2.20", '"2001:db8::20"')
    config = with_sites(caches=caches, groups=berlin("allow: ams"), domains="{video.cdn.example.com: }")
    assert list(config.network.reach("berlin")) == ["ams-1"]


def test_a_preference_or_a_peer_that_a_rule_undoes_is_warned_of():
    caches = CACHES.replace("site: fra,", "site: fra, peers: ams-1,")
    peer, preference = with_sites(caches=caches, groups=berlin("prefer: ams, deny: ams-1")).warnings
    assert "ams-1 may not serve every group that fra-1 may" in peer
    assert preference.endswith("ams may not serve the group (see groups.berlin.deny on line 4)")


def test_a_cache_that_joins_gets_the_same_checks():
    network, entry = with_sites().network, {"addresses": "192.0.2.99", "capacity": "1"}
    found = check_submission(network, None, "new", entry | {"site": "frra", "allow": ["berln"]}).mistakes
    assert found == {
        "site": "unknown site frra; did you mean fra?",
        "allow": "unknown group or tag berln; did you mean berlin?",
    }
    assert check_submission(network, None, "new", entry | {"site": "fra"}).cache.location == Location(50, 8)


def test_the_smallest_subdivision_wins_and_the_scope_stays_within_it():
    def record(country, *codes):
        return {"country": {"iso_code": country}, "subdivisions": [{"iso_code": code} for code in codes]}

    records = {
        "198.18.0.0/23": record("US", "CA"),
        "198.18.2.0/23": record("US", "NV"),
        "198.18.4.0/22": record("US"),
        "198.19.0.0/24": record("GB", "ENG", "KEN"),
        "198.19.1.0/24": record("GB", "ENG", "ESS"),
        "198.19.2.0/24": record("ES", "CA"),
        "198.19.4.0/24": {"country_code": "US", "region_code": "CA"},
    }
    write_database("city.mmdb", records)
    groups = (
        "{us: {countries: US}, ca: {subdivisions: us-ca},"
        " eng: {subdivisions: GB-ENG}, kent: {subdivisions: GB-KEN}}"
    )
    config = load(groups=groups, geoip="{location_file: city.mmdb}")
    found = [config.clients.locate(ip_address(network.partition("/")[0])) for network in records]
    assert found == [
        ("ca", 23),
        ("us", 23),
        ("us", 22),
        ("kent", 24),
        ("eng", 24),
        ("default", 23),
        ("ca", 24),
    ]
    assert matched_rule(config, ip_address("198.18.0.1")) == "subdivision US-CA"


def test_subdivisions_are_read_from_maxminds_own_database():
    geoip = f"{{location_file: {real_data('geo/GeoLite2-City-Test.mmdb')}}}"
    config = load(groups="{us: {countries: US}, wa: {subdivisions: US-WA}}", geoip=geoip)
    assert config.clients.locate(ip_address("216.160.83.56")) == ("wa", 29)
