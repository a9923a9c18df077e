"""The fleet in force, from the file and the stored entries; and the health of caches that join."""

import json
from dataclasses import replace
from functools import partial
from ipaddress import ip_address

import pytest

from controller.allocation.planner import make_plan
from controller.health import HealthTracker, HeartbeatAges
from controller.membership.changes import FleetIsFull, join, leave
from controller.membership.details import MAX_MEMBERS, Lookup
from controller.membership.roster import Roster
from controller.what_if.question import TriedConfig, describe_config
from steering.config.sections.control import HealthSettings
from steering.config.submission import check_submission
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.health import Health
from steering.model.lww_map import LOOKUP, MAX_TOMBSTONES, MEMBER, Entry, merged, newer_entries, pruned
from steering.model.network import Network
from steering.model.topology import Domain
from steering.store import codec
from tests.config.writing import load
from tests.dns.in_process import Desk, make_table

VIDEO = "video.cdn.example.com"
ENTRY = {"addresses": ["192.0.2.99"], "capacity": "10"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_force(config, entries):
    return Roster(config).under(entries)


def after(entries, drafts):
    version = 1 + max((entry.version for entry in entries.values()), default=0)
    return entries | {key: Entry(version, *draft) for key, draft in drafts.items()}


def joined(entries, name, entry=ENTRY, at=1):
    return after(entries, join(entries, name, entry, "ops", at))


def test_a_new_entry_keeps_a_members_identity_and_a_removal_ends_it_with_its_drain():
    entries = joined(joined({}, "a"), "a", ENTRY | {"capacity": "20"}, at=2) | {"drain/a": Entry(1, True, "")}
    cache = in_force(load(), entries)[0].caches["a"]
    assert (cache.capacity, cache.joined) == (20, 1)
    entries = after(entries, leave(entries, "a", "ops"))
    assert not any(entry.active for entry in entries.values())
    assert in_force(load(), joined(entries, "a", at=3))[0].caches["a"].joined == 3


def test_entries_that_leave_the_fleet_alone_leave_the_network_the_same_object():
    entries = joined({}, "a")
    roster = Roster(load())
    network, _ = roster.under(entries)
    assert roster.under(entries | {"drain/a": Entry(9, True, "")}, network)[0] is network


def test_the_file_wins_and_a_damaged_entry_is_left_out():
    entries = joined({}, "fra-1") | {MEMBER + "b": Entry(1, True, "", "{")}
    config = load()
    assert in_force(config, entries)[0] == config.network


def test_members_serve_what_they_still_can_once_the_file_has_changed():
    entries = joined(
        {}, "a", ENTRY | {"domains": [VIDEO, "gone.cdn.example.com"], "peers": ["gone", "fra-1"]}
    )
    entries = joined(entries, "hired", {"host": "h.example", "capacity": "1"})
    entries = joined(entries, "six", ENTRY | {"addresses": ["2001:db8::1"]})
    network, troubles = in_force(load(domains=json.dumps({VIDEO: {}, "cdn.example.com": {}})), entries)
    caches = network.caches
    assert [caches[name].domains for name in ("a", "hired", "six")] == [{VIDEO}, {VIDEO}, None]
    assert caches["a"].peers == ("fra-1",)
    assert list(troubles) == ["hired"] and "no CNAME" in troubles["hired"]
    assert network.families(VIDEO) == {4, 6}


@pytest.mark.parametrize("sites", ["{ams: {location: [52, 5]}}", "{ams: {location: [40, -74]}}", "{lon: {}}"])
@pytest.mark.parametrize("own", [{}, {"location": ["1", "2"]}])
def test_a_tried_config_does_to_a_member_at_a_site_what_a_reload_would(sites, own):
    entries = joined({}, "a", ENTRY | {"site": "ams"} | own)
    running, _ = in_force(load(sites="{ams: {location: [52, 5]}}"), entries)
    config = load(sites=sites)
    tried = TriedConfig.model_validate(describe_config(config.network, config.allocation))
    assert tried.network(running).caches["a"] == in_force(config, entries)[0].caches["a"]


@pytest.mark.parametrize(
    ("entry", "sections", "why"),
    [
        ({"site": "ams"}, {}, "there is no site ams"),
        ({"deny": ["berlin"]}, {"groups": "{bonn: {networks: [198.51.100.0/24]}}"}, "its deny names berlin"),
        ({}, {"sites": "{a: {}}"}, "a site has its name"),
    ],
)
def test_a_member_serves_nothing_once_a_reload_would_loosen_the_rules_on_it(entry, sections, why):
    entries, config = joined({}, "a", ENTRY | entry), load(**sections)
    running, troubles = in_force(load(sites="{ams: {}}"), entries)
    assert running.caches["a"].serves(VIDEO) and not troubles
    network, troubles = in_force(config, entries)
    assert not network.caches["a"].serves(VIDEO) and why in troubles["a"]
    tried = TriedConfig.model_validate(describe_config(config.network, config.allocation))
    assert not tried.network(running).caches["a"].serves(VIDEO)


def test_a_cache_may_join_under_a_sites_name_only_at_that_site():
    roster = Roster(load(sites="{ams: {}}"))
    submit = partial(check_submission, roster.config.network, roster.cnames, "ams")
    assert "is also a site" in submit(ENTRY).mistakes["name"]
    assert not submit(ENTRY | {"site": "ams"}).mistakes


def test_addresses_count_only_for_the_name_that_they_were_looked_up_from():
    found = Lookup("old.example", (ip_address("192.0.2.7"),))
    entries = {LOOKUP + "pods": Entry(1, True, "", found.to_detail())}
    for name, addresses in (("old.example", found.addresses), ("new.example", ())):
        config = load(caches=f"{{pods: {{addresses_from: {name}, capacity: 1}}}}")
        assert in_force(config, entries)[0].caches["pods"].addresses == addresses


def test_a_look_up_that_gives_the_other_family_adds_its_answers():
    fra = "fra-1: {addresses: [192.0.2.10], capacity: 1}"
    config = load(caches=f"{{{fra}, pods: {{addresses_from: pods.example, capacity: 1}}}}")
    found = Lookup("pods.example", (ip_address("2001:db8::7"),))
    network, troubles = in_force(config, {LOOKUP + "pods": Entry(1, True, "", found.to_detail())})
    assert not troubles
    plan = make_plan(network, config.allocation, Conditions(), None)
    plan = codec.ROUTES.decode(codec.PLAN.encode(plan), "")
    desk = Desk(make_table(config, plan), "python")
    assert (desk.addresses(VIDEO), desk.addresses(VIDEO, "AAAA")) == (["192.0.2.10"], ["2001:db8::7"])


def test_a_look_up_that_lacks_a_family_ends_no_answers():
    fra = 'fra-1: {addresses: [192.0.2.10, "2001:db8::1"], capacity: 1}'
    pods = "pods: {addresses_from: pods.example, capacity: 1}"
    config = load(domains=json.dumps({VIDEO: {}}), caches=f"{{{fra}, {pods}}}")
    found = Lookup("pods.example", (ip_address("192.0.2.7"),))
    network, troubles = in_force(config, {LOOKUP + "pods": Entry(1, True, "", found.to_detail())})
    assert (troubles, network.families(VIDEO)) == ({}, {4, 6})


def test_members_are_limited_in_number_and_size():
    full = {f"{MEMBER}c{n}": joined({}, "a")[MEMBER + "a"] for n in range(MAX_MEMBERS)}
    assert join(full, "c0", ENTRY, "", 1)
    with pytest.raises(FleetIsFull, match="1,000 caches"):
        join(full, "another", ENTRY, "", 1)
    with pytest.raises(FleetIsFull, match="bytes in all"):
        join({}, "a", ENTRY | {"domains": [VIDEO] * 50_000}, "", 1)


def test_a_stale_copy_brings_back_no_cache_even_once_its_removal_has_been_pruned():
    stale = joined(joined({}, "stays"), "gone")
    entries = after(stale, leave(stale, "gone", ""))
    entries |= {f"{MEMBER}c{n}": Entry(10 + n, False, "") for n in range(MAX_TOMBSTONES)}
    entries = pruned(entries, {})
    assert MEMBER + "gone" not in entries and entries[MEMBER + "stays"].active
    assert merged(entries, stale) == merged(stale, entries) == entries
    assert not newer_entries(stale, entries)
    assert codec.LWW_MAP.decode(codec.LWW_MAP.encode(entries), "") == entries


OWN = Cache("own", (ip_address("192.0.2.1"),), 1)
NEW = Cache("new", (ip_address("192.0.2.2"),), 1, joined=7)
HIRED = Cache("new", (), 1, host="h.example", joined=7)


def tracker_of(*caches, known=None, **settings):
    network = Network.of({VIDEO: Domain(VIDEO)}, {cache.name: cache for cache in caches})
    return HealthTracker(network, HealthSettings(slow_start=10, **settings), 1, known or Health(), 0)


def assess(tracker, now=0, reported=(), verdicts=None):
    return tracker.assess(
        now, HeartbeatAges(dict.fromkeys(reported, 0), now, reported), (), verdicts or {}, {}
    )


@pytest.mark.parametrize(
    ("cache", "life"),
    [
        (NEW, {"reported": ["new"]}),
        (NEW, {"verdicts": {"192.0.2.2": "passes"}}),
        (HIRED, {"verdicts": {"h.example": "passes"}}),
    ],
)
def test_a_cache_that_joins_waits_for_a_sign_of_life_and_then_starts_slowly(cache, life):
    waiting = assess(tracker_of(OWN, cache, check={}), 100)
    assert waiting.states() == {"own": "up", "new": "down"}
    tracker = tracker_of(OWN, cache, known=codec.HEALTH.decode(codec.HEALTH.encode(waiting), ""), check={})
    assert assess(tracker).states()["new"] == "down"
    assert assess(tracker, 1, **life).ramps() == {"new": 1 / 6}
    health = assess(tracker, 11, **life)
    assert (health.states()["new"], health.ramps()) == ("up", {})
    assert assess(tracker_of(cache, known=health, check={})).states() == {"new": "up"}
    assert assess(tracker_of(replace(cache, joined=8), known=health, check={})).states() == {"new": "down"}


def test_a_host_name_needs_no_report_and_without_checks_has_nothing_to_wait_for():
    assert assess(tracker_of(HIRED, require_reports=True)).ramps() == {"new": 1 / 6}


def test_a_cache_with_no_addresses_is_down_even_if_it_reports():
    pods = Cache("pods", (), 1, addresses_from="pods.example")
    assert assess(tracker_of(pods, check={}), reported=["pods"]).states() == {"pods": "down"}


@pytest.mark.parametrize(("count", "is_held"), [(1, False), (2, True)])
def test_hired_cdns_do_not_outvote_a_fleet_that_falls_silent(count, is_held):
    own = [replace(OWN, name=f"own-{n}") for n in range(count)]
    tracker = tracker_of(*own, *(replace(HIRED, name=name, joined=0) for name in "abc"))
    names = [cache.name for cache in own]
    health = tracker.assess(31, HeartbeatAges(dict.fromkeys(names, 31), 31, names), (), {}, {})
    assert (health.held_s is not None, health.states()["own-0"]) == (is_held, "up" if is_held else "down")
