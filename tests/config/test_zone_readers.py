"""The compiled reader against dnspython and BIND, and what is read again, shared or left unread."""

import os
import pickle
import subprocess
from pathlib import Path

import pytest

from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.config.zones import files, zonefile
from steering.config.zones.records import PlainPile
from tests.config.writing import load, refused
from tests.config.zone_texts import HEAD, ORIGIN, assert_readers_agree, compiled_pile, damaged, zone_text
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.zones import read_zone

VIDEO = f"video.{ORIGIN}"
ONE = f"{{{ORIGIN}: {{file: z}}}}"
MANY = "".join(f"h{n} A 192.0.2.1\n" for n in range(3000))


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_both_readers_find_the_records_that_bind_finds(first):
    command = [need_program("named-checkzone", "bind9-utils"), "-i", "none", "-k", "ignore", "-o", "dump"]

    def lower(zone):
        """Of two names that differ only in case, BIND may keep either."""
        held = ((name, *item) for name, node in zone.records.items() for item in node.items())
        return {(name, type_, ttl, data.lower()) for name, type_, (ttl, datas) in held for data in datas}

    for seed in range(first, first + 20):
        Path("z").write_text(text := zone_text(seed))
        zone, findings = assert_readers_agree(text)
        run = subprocess.run([*command, ORIGIN, "z"], capture_output=True, text=True)
        assert (findings.errors, run.returncode) == ([], 0), run.stdout
        assert lower(zone) == lower(read_zone(Path("dump").read_bytes(), ORIGIN, pile=PlainPile)[0]), seed


def test_both_readers_give_the_same_table_and_messages_for_damaged_files():
    mistakes = sum(
        assert_readers_agree(damaged(zone_text(seed, odd=True), seed))[1].count for seed in range(150)
    )
    assert mistakes > 300


def test_the_compiled_reader_takes_the_common_records_itself(monkeypatch):
    text = HEAD + 'a A 192.0.2.1\n AAAA ::1\n@ MX 1 a\n TXT "b"\n CAA 0 issue "c"\nd CNAME a\ne SRV 1 2 3 a\n'
    monkeypatch.setattr(zonefile, "read_rdata", None)
    assert len(read_zone(text, ORIGIN, pile=compiled_pile())[0].records) == 4


def test_gdnsds_names_for_the_apex_and_for_the_files_origin_are_read():
    part = '$ORIGIN bar\na A 192.0.2.1\n$ORIGIN baz.@F\na CNAME x.@Z\n@Z TXT "@Z"\n'
    (zone,) = load({"z": HEAD + "$INCLUDE part foo\n", "part": part}, zones=ONE).zones
    assert [name[:-3] for name in zone.records] == [(), (b"a", b"bar", b"foo"), (b"a", b"baz", b"foo")]
    assert zone.records[zone.apex][16].rdatas == (b"\2@Z",)
    assert zone.records[b"a", b"baz", b"foo", *zone.apex][5].rdatas == (b"\1x" + zone.name,)


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are read."""
    names, real = [], files.read_zone_file
    monkeypatch.setattr(files, "read_zone_file", lambda path: names.append(path.name) or real(path))
    return names


def settled(reads):
    """A config of files that are old enough for their times to be trusted."""

    def loaded_twice():
        config = load_config(Path("steering.yaml"), {})
        reads.clear()
        load_config(config.path, {}, config)
        return not reads and config

    return wait_for(loaded_twice, "a reload that reads nothing")


def test_a_reload_reads_only_the_files_that_changed_and_repeats_the_warnings_of_the_others(reads):
    zones = f"{{{ORIGIN}: {{file: z}}, other.example: {{file: other}}}}"
    load({"z": HEAD + "$INCLUDE part\n", "part": "a TXT 1\n", "other": HEAD + "a MB b\n"}, zones=zones)
    before, times = settled(reads), Path("part").stat()
    Path("part").write_text("a TXT 2\n")
    os.utime("part", ns=(times.st_atime_ns, times.st_mtime_ns))  # As `cp -p` or `rsync -t` may.
    after = load_config(before.path, {}, pickle.loads(pickle.dumps(before)))
    assert reads == ["z", "part"]
    assert after.zones[0].records[b"a", *after.zones[0].apex][16].rdatas == (b"\x012",)
    assert after.warnings == before.warnings != []


@pytest.mark.parametrize(("record", "tables"), [("www CNAME a.example.", 1), ("www CNAME a", 3)])
def test_copies_and_links_share_one_table_unless_their_records_would_differ(record, tables):
    compiled_pile()
    Path("link").symlink_to("z")
    text = HEAD.replace("root", "root.example.") + f"{record}\n"
    config = load(
        {"z": text}, zones=f"{{{ORIGIN}: {{file: z, copies: a.example}}, b.example: {{file: link}}}}"
    )
    assert len({id(zone.table) for zone in config.zones}) == tables
    for zone in config.zones:
        assert zone.records == read_zone(text, b".".join(zone.apex).decode())[0].records


def test_a_copy_has_the_steered_names_of_its_original_as_aliases():
    config = load(
        {"z": HEAD + "www CNAME video\n"},
        zones=f"{{{ORIGIN}: {{file: z, copies: [a.example, b.example]}}}}",
        domains=f"{{{VIDEO}: {{names: '*.tv.{ORIGIN}'}}, video.b.example: }}",
    )
    names = {f"*.tv.{ORIGIN}", "video.a.example", "*.tv.a.example", "*.tv.b.example"}
    assert set(config.network.domains[VIDEO].names) == names
    found = map(config.network.topology.steered_domain, ["www.a.example", "x.tv.b.example", "www.b.example"])
    assert list(found) == [VIDEO, VIDEO, "video.b.example"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"zones": f"{{{ORIGIN}: {{file: z, copies: {ORIGIN}}}}}"}, "is a zone already"),
        ({"domains": f"{{{VIDEO}: {{names: {VIDEO}}}}}"}, "is steered already, as a domain"),
        ({"domains": f"{{{VIDEO}: {{names: x.example}}}}"}, "names: x.example: is outside every zone"),
        ({"domains": f"{{{VIDEO}: {{names: a.{ORIGIN}}}}}"}, "also has a static A record (z:5)"),
    ],
)
def test_a_copy_or_a_further_name_that_cannot_be_served_is_refused(sections, message):
    (mistake,) = refused(load, {"z": HEAD + "a A 192.0.2.1\n"}, **{"zones": ONE} | sections)
    assert message in mistake


def test_a_controller_keeps_only_what_tells_where_names_lead_and_still_checks_a_reload(reads):
    records = f"{MANY}www CNAME video\n*.tv CNAME video\nown.tv A 192.0.2.1\n"
    load({"z": HEAD + records}, zones=ONE)
    config = settled(reads).without_records()
    assert len(pickle.dumps(config)) < len(MANY) / 2
    found = (config.network.topology.steered_domain(f"{host}.{ORIGIN}") for host in ("www", "x.tv", "own.tv"))
    assert list(found) == [VIDEO, VIDEO, None]
    assert load_config(config.path, {}, config).network == config.network and not reads
    config.path.write_text(config.path.read_text().replace("video.", "h7."))
    with pytest.raises(ConfigError, match="also has a static A record"):
        load_config(config.path, {}, config)


def test_many_cnames_are_aliases_without_being_listed():
    network = load({"z": HEAD + MANY.replace("A 192.0.2.1", "CNAME video")}, zones=ONE).network
    assert not isinstance(network.topology.aliases, dict)
    copy = pickle.loads(pickle.dumps(network)).topology
    assert (copy.steered_domain(f"h2999.{ORIGIN}"), copy.steered_domain(f"h3000.{ORIGIN}")) == (VIDEO, None)
    assert copy == network.topology and len(copy.host_names()) == 3001


def test_a_command_reads_no_zone_until_it_meets_an_alias(reads):
    load({"z": HEAD + "www CNAME video\n"}, zones=ONE)
    reads.clear()
    topology = load_config(Path("steering.yaml"), {}, zones=False).network.topology
    assert (topology.steered_domain(VIDEO), reads) == (VIDEO, [])
    assert (topology.steered_domain(f"www.{ORIGIN}"), reads) == (VIDEO, ["z"])


def test_the_record_beyond_the_limit_is_named_and_nothing_after_it_is_read(monkeypatch, reads):
    for module in (files, zonefile):
        monkeypatch.setattr(module, "MAX_RECORDS", 4000)
    zones = "{a.example: {file: a}, b.example: {file: b}, c.example: {file: c}}"
    (mistake,) = refused(load, dict.fromkeys("abc", HEAD + MANY), zones=zones)
    assert mistake.startswith("b:1001: the zones have more than 4,000 records together")
    assert reads == ["a", "b"]
