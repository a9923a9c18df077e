import csv
import gzip
import json
import random
import shutil
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path

import maxminddb
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mmdb_writer import MMDBWriter, TreeWriter
from netaddr import IPSet

from steering.config.clients.mmdb import flatten_database, look_up, open_database
from steering.config.clients.ranges import UNMATCHED, flatten, overlay, uniform
from steering.config.clients.reasons import matched_rule
from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.model.clients import UNROUTABLE
from steering.model.places import Location
from tests.config.writing import load, refused
from tests.support.needs import real_data

BITS = 6
_PREFIXES = st.tuples(st.integers(0, 2**BITS - 1), st.integers(0, BITS)).map(
    lambda pair: (pair[0] >> BITS - pair[1] << BITS - pair[1], pair[1])
)


@given(st.lists(st.dictionaries(_PREFIXES, st.integers(0, 2), max_size=10), min_size=1, max_size=3))
@example([{(0, 0): 1, (0, 1): 0, (16, 2): 0, (32, 2): 0}])
def test_groups_and_scopes_match_a_search_of_every_address(layers):
    expected, ranges = [0] * 2**BITS, uniform(BITS, 0)
    for layer in layers:
        for (start, length), group in sorted(layer.items(), key=lambda item: item[0][1]):
            expected[start : start + 2 ** (BITS - length)] = [group] * 2 ** (BITS - length)
        ranges = overlay(flatten(BITS, sorted((*prefix, group) for prefix, group in layer.items())), ranges)
    for address, group in enumerate(expected):
        blocks = ((length, 2 ** (BITS - length)) for length in range(BITS + 1))
        scope = next(n for n, size in blocks if set(expected[address // size * size :][:size]) == {group})
        assert ranges.find(address) == (group, scope)


def placed(config, address):
    return config.clients.locate(ip_address(address))[0], matched_rule(config, ip_address(address))


@pytest.mark.parametrize("order", [1, -1])
def test_the_longest_prefix_wins_and_the_scope_holds_one_group_only(order):
    rows = ["10.79.0.0/16,wide\n", "10.79.55.0/24,narrow\n"][::order]
    config = load({"n.csv": "network,group\n" + "".join(rows)}, networks_file="n.csv")
    assert config.clients.locate(ip_address("10.79.6.0")) == ("wide", 19)
    assert placed(config, "10.79.6.1") == ("wide", "network 10.79.0.0/16")
    assert placed(config, "10.79.55.1") == ("narrow", "network 10.79.55.0/24")


def test_a_network_may_repeat_in_one_group_but_not_in_two():
    table = "network,group\n198.51.100.0/24,berlin\n2001:db8::/32,a\n2001:DB8:0::/32,b\n198.51.100.0/24,a\n"
    assert refused(load, {"n.csv": table}, networks_file="n.csv") == [
        "n.csv:4: network: 2001:db8::/32 is in both b and a (n.csv:3)",
        "n.csv:5: network: 198.51.100.0/24 is in both a and berlin (steering.yaml:4)",
    ]


def test_unlisted_private_space_is_unroutable_and_documentation_space_is_default():
    clients = load(groups="{default: {networks: 10.1.0.0/16, location: [1, 2]}}").clients

    def group(text):
        address = ip_address(text)
        return (clients.v4 if address.version == 4 else clients.v6).find(int(address))[0]

    local = [
        "10.2.0.1",
        "100.64.0.1",
        "127.0.0.1",
        "169.254.0.1",
        "172.31.0.1",
        "192.168.0.1",
        "::1",
        "fd00::1",
    ]
    assert {group(address) for address in [*local, "fe80::1"]} == {UNROUTABLE}
    public = ["10.1.0.1", "192.0.2.1", "203.0.113.1", "198.18.0.1", "172.32.0.1", "2001:db8::1"]
    assert {clients.names[group(address)] for address in public} == {"default"}
    assert UNROUTABLE not in map(group, public)


def write_database(name, records, ip_version=6):
    writer = MMDBWriter(ip_version=ip_version, ipv4_compatible=ip_version == 6)
    for network, record in records.items():
        writer.insert_network(IPSet([network]), record)
    writer.to_db_file(name)
    return Path(name)


def place(country, continent, latitude, longitude):
    return {
        "country": {"iso_code": country},
        "continent": {"code": continent},
        "location": {"latitude": latitude, "longitude": longitude},
    }


def with_geoip(groups):
    write_database(
        "city.mmdb",
        {
            "198.18.0.0/16": place("NO", "EU", 59.9, 10.7),
            "198.19.0.0/24": place("FR", "EU", 48.9, 2.4),
            "198.19.1.0/24": place("WS", "OC", -13.8, -171.8),
            "198.19.2.0/24": {"registered_country": {"iso_code": "NO"}},
            "10.0.0.0/8": place("NO", "EU", 59.9, 10.7),
            "2001:db8::/32": place("NO", "EU", 59.9, 10.7),
        },
    )
    write_database("asn.mmdb", {"198.18.4.0/22": {"autonomous_system_number": 64496}}, ip_version=4)
    return load(groups=groups, geoip="{location_file: city.mmdb, asn_file: asn.mmdb}")


def test_networks_win_over_asns_countries_continents_and_nearness_in_that_order():
    config = with_geoip(
        "{office: {networks: 198.18.5.0/24}, isp: {asns: AS64496}, no: {countries: no}, eu: {continents: EU},"
        " suva: {location: [-18.1, 178.4]}, lima: {location: [-12, -77]},"
        " default: {location: [-13.8, -171.8]}}"
    )
    assert placed(config, "198.18.5.1") == ("office", "network 198.18.5.0/24")
    assert placed(config, "198.18.4.1") == ("isp", "AS64496")
    assert placed(config, "198.18.0.1") == placed(config, "2001:db8::1") == ("no", "country NO")
    assert placed(config, "198.19.0.1") == ("eu", "continent EU")
    assert placed(config, "198.19.1.1") == ("suva", "nearest group to -13.8, -171.8")
    assert placed(config, "198.19.2.1") == ("default", "no rule matches")
    assert placed(config, "10.0.0.1") == ("default", "a private or local address that no group lists")
    scopes = [config.clients.locate(ip_address(f"198.18.{n}.0"))[1] for n in (0, 4, 6, 8, 128)]
    assert scopes == [22, 24, 23, 21, 17]


def test_an_explanation_survives_the_loss_of_its_database():
    config = with_geoip("{no: {countries: NO}}")
    Path("city.mmdb").unlink()
    assert placed(config, "198.18.0.1") == ("no", "a GeoIP database that has changed since it was loaded")


def test_a_rule_in_two_groups_is_a_mistake_and_one_that_matches_nothing_a_warning():
    assert refused(with_geoip, "{a: {countries: NO}, b: {countries: [no]}}") == [
        "steering.yaml:4: groups.b.countries: country NO is in both b and a (steering.yaml:4)"
    ]
    assert with_geoip("{a: {countries: [NO, XX], location: [1, 2]}}").warnings == [
        "steering.yaml:4: groups.a.countries: city.mmdb has no network in country XX"
    ]


def test_the_wrong_kind_of_database_is_refused():
    with_geoip("")
    assert "city.mmdb holds no AS numbers" in refused(load, geoip="{asn_file: city.mmdb}")[0]
    assert "asn.mmdb holds no places" in refused(load, geoip="{location_file: asn.mmdb}")[0]
    assert "is not a MaxMind database" in refused(load, geoip="{location_file: steering.yaml}")[0]


def test_a_damaged_database_is_refused_or_read_but_never_crashes_or_hangs():
    whole = write_database("db", {"198.18.0.0/16": {"a": 1}, "2001:db8::/32": {"a": 2}}).read_bytes()
    rng, refusals = random.Random(1), 0
    for _ in range(300):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[rng.randrange(len(whole))] = rng.randrange(256)
        Path("db").write_bytes(damaged)
        try:
            assert flatten_database(Path("db"), lambda record: 0)[32].starts[0] == 0
        except ConfigError:
            refusals += 1
    assert refusals > 100


@pytest.mark.parametrize("new_content", [b"", b"x" * 100_000], ids=["cut short", "overwritten"])
def test_a_database_that_is_written_to_while_it_is_read_is_refused(new_content):
    path = write_database("db", {f"198.18.{n}.0/24": {"n": n, "text": f"{n:200}"} for n in range(200)})

    def overwrite(record):
        path.write_bytes(new_content)
        return 0

    with pytest.raises(ConfigError, match="db: changed while it was read"):
        flatten_database(path, overwrite)


def test_a_lookup_in_a_database_that_has_been_cut_short_is_refused():
    path = write_database("db", {"198.18.0.0/16": {"n": 1}})
    with pytest.raises(ConfigError, match="is damaged"), open_database(path) as reader:
        path.write_bytes(b"")
        look_up(reader, ip_address("198.18.0.1"))


@pytest.mark.parametrize("record_size", [24, 28, 32])
def test_databases_of_each_record_size_agree_with_the_librarys_lookups(record_size, monkeypatch):
    monkeypatch.setattr(TreeWriter, "_adjust_record_size", lambda self: _set_record_size(self, record_size))
    rng = random.Random(record_size)
    networks = {ip_network((rng.getrandbits(32), rng.randint(6, 12)), strict=False) for _ in range(60)}
    ordered = sorted(networks, key=lambda network: (network.prefixlen, network))
    path = write_database("db", {str(network): {"n": rng.randrange(5)} for network in ordered})
    ranges = flatten_database(path, lambda record: record["n"])[32]
    with maxminddb.open_database(path) as reader:
        assert reader.metadata().record_size == record_size
        for block in range(1 << 12):
            record = reader.get(IPv4Address(block << 20))
            assert ranges.find(block << 20)[0] == (record["n"] if record else UNMATCHED)


def _set_record_size(writer, size):
    writer.record_size, writer.data_offset = size, size * 2 / 8 * writer._node_counter


def test_maxminds_test_databases_place_every_network_as_their_source_records_say():
    spots = {"london": Location(51.5, -0.1), "tokyo": Location(35.7, 139.7), "denver": Location(39.7, -105)}
    groups = {name: {"location": list(spot)} for name, spot in spots.items()}
    groups |= {"se": {"countries": "SE"}, "eu": {"continents": "EU"}, "att": {"asns": "7018"}}
    city, asn = real_data("geo/GeoLite2-City-Test.mmdb"), real_data("geo/GeoLite2-ASN-Test.mmdb")
    config = load(groups=json.dumps(groups), geoip=f"{{location_file: {city}, asn_file: {asn}}}")

    def source(path):
        entries = json.loads(path.with_suffix(".json").read_text())
        return {ip_network(network, strict=False): record for e in entries for network, record in e.items()}

    places, systems = source(city), source(asn)
    att = [network for network, record in systems.items() if record["autonomous_system_number"] == 7018]

    def expected(address):
        holders = [network for network in places if address in network]
        record = places[max(holders, key=lambda network: network.prefixlen)] if holders else {}
        if any(address in network for network in att):
            return "att"
        if record.get("country", {}).get("iso_code") == "SE":
            return "se"
        if record.get("continent", {}).get("code") == "EU":
            return "eu"
        if "latitude" in record.get("location", {}):
            here = Location(record["location"]["latitude"], record["location"]["longitude"])
            return min(spots, key=lambda name: here.distance_km(spots[name]))
        return "default"

    for network in [*places, *att]:
        for address in (network[0] - 1, network[0], network[-1], network[-1] + 1):
            group, scope = config.clients.locate(address)
            around = ip_network((address, scope), strict=False)
            assert group == expected(address) == expected(around[0]) == expected(around[-1])
    assert config.clients.locate(IPv6Address("::ffff:81.2.69.142"))[0] == "default"


def test_the_real_networks_table_places_addresses_by_longest_prefix():
    config = load_config(real_data("cities/steering.yaml"), {})
    with real_data("cities/networks.csv").open() as file:
        owners = {ip_network(row["network"]): row["group"] for row in csv.DictReader(file)}
    for network in list(owners)[::7]:
        for address in (network[0], network[-1]):
            holders = (ip_network((address, n), strict=False) for n in range(address.max_prefixlen, -1, -1))
            assert config.clients.locate(address)[0] == next(owners[n] for n in holders if n in owners)


@pytest.mark.parametrize(
    ("record", "group"),
    [
        ({"country": "Norway", "country_code": "NO", "continent": "Europe", "continent_code": "EU"}, "land"),
        ({"country": "NO", "country_name": "Norway"}, "land"),
        ({"country": "Fiji", "country_code": "FJ", "continent": "Oceania", "continent_code": "OC"}, "sea"),
        ({"country": "FJ", "continent": "OC"}, "sea"),
        ({"country_code": "US", "latitude": "41.9", "longitude": "-87.6"}, "near"),
        ({"country": "US", "lat": "41.9", "lng": "-87.6"}, "near"),
        ({"country_code": "US", "latitude": "", "longitude": "", "asn": ""}, "default"),
        ({"country_code": "NO", "asn": "AS64496"}, "isp"),
    ],
)
def test_a_database_with_flat_records_is_read(record, group):
    write_database("flat.mmdb", {"198.18.0.0/16": record, "198.19.0.0/16": {"asn": "AS1"}})
    config = load(
        geoip="{location_file: flat.mmdb, asn_file: flat.mmdb}",
        groups="{land: {countries: 'NO'}, sea: {continents: OC}, isp: {asns: 64496},"
        " near: {location: [42, -88]}}",
    )
    assert placed(config, "198.18.0.1")[0] == group


@pytest.mark.parametrize("form", ["gz", "gztar", "tar", "zip"])
def test_a_database_is_read_from_the_archive_that_it_came_in(form):
    Path("download").mkdir()
    Path("download/LICENSE.txt").write_text("terms")
    database = write_database("download/City.mmdb", {"198.18.0.0/16": place("FR", "EU", 48.9, 2.4)})
    packed = Path("db.mmdb.gz" if form == "gz" else shutil.make_archive("db", form, ".", "download"))
    if form == "gz":
        packed.write_bytes(gzip.compress(database.read_bytes()))
    sections = {"geoip": f"{{location_file: {packed.name}}}", "groups": "{france: {countries: FR}}"}
    assert placed(load(**sections), "198.18.0.1") == ("france", "country FR")
    if form != "tar":
        packed.write_bytes(packed.read_bytes()[:-6])
        assert refused(load, **sections) == [f"{packed.name}: is damaged or cut short"]


def test_an_archive_of_tables_is_no_database():
    Path("download").mkdir()
    Path("download/blocks.csv").write_text("network")
    shutil.make_archive("db", "zip", "download")
    assert refused(load, geoip="{location_file: db.zip}")[0].startswith("db.zip: holds 0 .mmdb files")
