"""Drains for some traffic, for a share and for a time, in the closed loop of the control core."""

import random
from dataclasses import replace

import pytest

from controller.core.schedule import BY_SCHEDULE
from controller.status.drain_status import drain_status
from steering.dns.table.local_plan import LocalPlan, network_in_force
from steering.model.drains import Drain, Terms, all_drains, stranded_by
from steering.model.fleet import Fleet
from steering.model.grid import Flow
from steering.model.lww_map import MAX_TOMBSTONES, Entry, pruned
from steering.model.plan_record import Trigger
from tests.budget.traffic import APRIL, BERLIN, DUBLIN, ROME, Traffic, config_with
from tests.support.site import VIDEO

IMAGES = "images.cdn.example.com"
PICTURES, MAINZ = Flow("berlin", IMAGES), Flow("mainz", VIDEO)
DEMAND = {BERLIN: 320.0, PICTURES: 160.0, MAINZ: 160.0, DUBLIN: 100.0, ROME: 100.0}


def config(origin=("203.0.113.10",), **terms):
    written = config_with(domain={"origin": list(origin), "ttl": 1}, **terms)
    written["domains"][IMAGES] = written["domains"][VIDEO]
    written["groups"]["mainz"] = {"networks": ["198.18.9.0/24"], "location": [50.0, 8.27], "tags": ["isp"]}
    written["allocation"]["weights"] = {"balance": 0}
    return written


def drain(traffic, name="fra-1", is_site=False, **terms):
    made = Drain.of(name, is_site, Terms(**terms), "ann", int((APRIL + traffic.now) * 1e6))
    traffic.controller.enter(dict([made]))
    return made


def lift(traffic, made):
    traffic.controller.enter({made.key: Entry(made.entry.version + 10**6, False, "bob")})


def on(traffic, cache="fra-1"):
    flows = traffic.controller.edition.plan.flows
    return {flow: share for flow in DEMAND if (share := flows[flow].shares().get(cache))}


@pytest.fixture
def traffic(tmp_path):
    traffic = Traffic(tmp_path, config(), DEMAND)
    traffic.run(3)
    assert on(traffic) == {BERLIN: 1, PICTURES: 1, MAINZ: 1}
    return traffic


@pytest.mark.parametrize("job_s", [0, 60])
@pytest.mark.parametrize(
    ("terms", "left"),
    [
        ({"groups": ("berlin",)}, {MAINZ}),
        ({"groups": ("isp",)}, {BERLIN, PICTURES}),
        ({"domains": (VIDEO,)}, {PICTURES}),
        ({"groups": ("berlin",), "domains": (VIDEO,)}, {PICTURES, MAINZ}),
    ],
)
def test_a_drain_moves_only_its_own_traffic_and_waits_for_no_job(traffic, terms, left, job_s):
    traffic.controller.job_s = job_s
    made = drain(traffic, **terms)
    traffic.controller.tick(traffic.now)
    traffic.controller.tick(traffic.now + 0.3)
    assert on(traffic).keys() == left
    assert traffic.controller.edition.record.triggers == (
        Trigger("drain", "fra-1", "ann", None, made.terms.in_words),
    )
    lift(traffic, made)
    traffic.run(30)
    assert len(on(traffic)) == 3


@pytest.mark.parametrize("job_s", [0, 60])
def test_a_cache_keeps_a_share_of_its_capacity_and_returns_from_there_slowly(traffic, job_s):
    traffic.controller.job_s = job_s
    made = drain(traffic, keep=0.25)
    traffic.controller.tick(traffic.now)
    traffic.controller.tick(traffic.now + 0.3)
    assert 180 < traffic.controller.edition.plan.caches["fra-1"].planned_load <= 225
    traffic.controller.job_s = 0
    assert 180 < traffic.run(15)["fra-1"] <= 225
    lift(traffic, made)
    loads = [traffic.run()["fra-1"] for _ in range(10)]
    assert 180 < loads[1] <= 300
    assert loads[-1] == pytest.approx(640)


@pytest.mark.parametrize("has_ipv6", [False, True])
def test_a_canary_keeps_its_share_of_a_groups_traffic_plan_after_plan(tmp_path, has_ipv6):
    addresses = {"addresses": ["192.0.2.10", "2001:db8::10"]} if has_ipv6 else {}
    traffic = Traffic(tmp_path, config(fra=addresses), DEMAND)
    traffic.run(3)
    drain(traffic, groups=("berlin",), keep=0.25)
    traffic.run(2)
    for _ in range(5):
        traffic.run()
        table = traffic.controller.edition.plan.table
        assert [table.get(flow).shares()["fra-1"] for flow in (BERLIN, PICTURES, MAINZ)] == [0.25, 0.25, 1]
    assert traffic.controller.edition.record.moved_share == 0


def test_a_cache_without_a_capacity_keeps_a_share_of_its_traffic(tmp_path):
    written = config()
    for cache in written["caches"].values():
        del cache["capacity"]
        cache["weight"] = 1
    traffic = Traffic(tmp_path, written, DEMAND)
    drain(traffic, keep=0.25)
    assert traffic.run(5)["fra-1"] == pytest.approx(640 / 4)


def test_a_timed_drain_starts_and_ends_through_takeovers(traffic):
    start = APRIL + traffic.now + 50
    drain(traffic, start=start, end=start + 50, is_coming=True, reason="disks")
    states = []
    for _ in range(11):
        traffic.take_over()
        traffic.run()
        states.append(traffic.controller.edition.plan.caches["fra-1"].state)
        triggers = {own.kind: own for own in traffic.controller.edition.record.triggers}
        if len(states) == 5:
            assert triggers["drain"].reason == "disks"
    assert states == ["up"] * 4 + ["drained"] * 5 + ["up"] * 2
    assert traffic.controller.view.health.caches["fra-1"].ramp < 1
    assert not all_drains(traffic.controller.view.entries)
    assert {entry.by for entry in traffic.controller.view.entries.values()} == {BY_SCHEDULE}


def test_a_drain_that_comes_due_waits_while_it_would_leave_clients_with_nothing(tmp_path):
    traffic = Traffic(tmp_path, config(origin=()), DEMAND)
    drain(traffic, start=APRIL + 20, is_coming=True)
    others = [drain(traffic, name) for name in ("lon-1", "mil-1")]
    traffic.run(5)
    view = traffic.controller.view
    assert [
        own.would_strand for own in drain_status(view, APRIL + traffic.now) if own.state == "blocked"
    ] == [[VIDEO, IMAGES]]
    assert len(on(traffic)) == 5
    lift(traffic, others[0])
    traffic.run()
    assert not on(traffic)


def test_a_partial_drain_follows_a_renamed_cache_and_passes_from_a_site_that_leaves(tmp_path):
    written = config(fra={"site": "main"}) | {"sites": {"main": {}}}
    traffic = Traffic(tmp_path, written, DEMAND)
    drain(traffic, "main", True, groups=("isp",))
    drain(traffic, "lon-1", keep=0.5)
    traffic.run(2)
    written = config()
    written["caches"]["london"] = written["caches"].pop("lon-1")
    traffic.reload(written)
    traffic.run(2)
    fleet = traffic.controller.edition.plan.fleet
    assert fleet.drains == (("fra-1", ("isp",), (), 0), ("london", (), (), 0.5))
    assert Fleet.decode(fleet.encoded) == fleet


def test_a_node_with_a_group_that_the_plan_lacks_keeps_it_off_a_drained_domain(traffic):
    drain(traffic, domains=(VIDEO,))
    traffic.run()
    plan, network = traffic.controller.edition.plan, traffic.controller.view.network.with_bars(())
    own = network.with_topology(
        groups={**network.groups, "bonn": replace(network.groups["mainz"], name="bonn")}
    )
    local = LocalPlan(network_in_force(own, plan), plan)
    assert ["fra-1" in local.flow_plan(Flow("bonn", name)).units for name in (VIDEO, IMAGES)] == [False, True]


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_breaks_a_drain_whatever_comes_and_goes(tmp_path, seed):
    chance, standing = random.Random(seed), {}
    traffic = Traffic(tmp_path, config(origin=["203.0.113.10"] * (seed % 2)), DEMAND)
    for _ in range(20):
        if standing and chance.random() < 0.4:
            lift(traffic, standing.pop(chance.choice(sorted(standing))))
        else:
            groups, domains = (
                tuple(chance.sample(own, chance.randrange(2)))
                for own in (["berlin", "mainz", "rome"], [VIDEO, IMAGES])
            )
            made = drain(traffic, chance.choice(["fra-1", "mil-1"]), groups=groups, domains=domains)
            standing[made.key] = made
        if chance.random() < 0.2:
            traffic.take_over()
        traffic.run()
        for made in standing.values():
            groups, domains, *_ = made.terms
            assert not [
                f for f in on(traffic, made.name) if f.group in (groups or f) and f.domain in (domains or f)
            ]


def test_drains_that_are_over_are_pruned_and_those_that_stand_are_not():
    drains = [Drain.of("fra-1", False, Terms(reason=str(n)), "ann", n + 1) for n in range(3 * MAX_TOMBSTONES)]
    entries = {key: entry._replace(active=entry.version % 2 == 0) for key, entry in drains}
    kept = pruned(entries, ["fra-1"])
    assert (len(all_drains(kept)), len(kept)) == (1500, 1500 + MAX_TOMBSTONES)


def test_a_drain_that_comes_due_does_not_count_on_a_cache_that_is_down(tmp_path):
    traffic = Traffic(tmp_path, config(origin=()), DEMAND)
    traffic.run(2)
    drain(traffic, "lon-1")
    drain(traffic, start=APRIL + 250, is_coming=True)
    traffic.silent.add("mil-1")
    traffic.run(30)
    assert traffic.controller.edition.plan.states() == {"fra-1": "up", "lon-1": "drained", "mil-1": "down"}
    traffic.silent.clear()
    traffic.run(3)
    assert not on(traffic)


def test_the_history_shows_who_scheduled_a_drain_and_who_called_it_off(traffic):
    made = drain(traffic, start=APRIL + 3600, is_coming=True, reason="disks")
    traffic.controller.tick(traffic.now)
    scheduled = Trigger("schedule", "fra-1", "ann", None, "from 2030-04-01 01:00:00 UTC", "disks")
    assert traffic.controller.edition.record.triggers == (scheduled,)
    lift(traffic, made)
    traffic.controller.tick(traffic.now + 1)
    assert traffic.controller.edition.record.triggers == (scheduled._replace(kind="cancel", by="bob"),)


@pytest.mark.parametrize("has_ipv6", [False, True])
@pytest.mark.parametrize("job_s", [0, 60])
def test_a_cache_that_keeps_a_share_is_the_last_resort_of_idle_and_busy_flows(tmp_path, has_ipv6, job_s):
    written = config(origin=(), mil={"addresses": ["192.0.2.30"] + ["2001:db8::30"] * has_ipv6})
    written["groups"]["rome"]["allow"] = ["mil-1"]
    traffic = Traffic(tmp_path, written, DEMAND)
    traffic.run(2)
    traffic.controller.job_s = job_s
    made = drain(traffic, "mil-1", groups=("rome",), keep=0.5)
    assert stranded_by(traffic.controller.view.network, [], [made]) == []
    traffic.run(2)
    table = traffic.controller.edition.plan.table
    assert [table.get(Flow("rome", name)).shares() for name in (VIDEO, IMAGES)] == [{"mil-1": 1}] * 2


@pytest.mark.parametrize("groups", [(), ("mainz",)])
def test_a_node_keeps_a_flow_that_the_plan_lacks_off_a_cache_that_keeps_a_share(traffic, groups):
    drain(traffic, groups=groups, keep=0.1)
    traffic.run()
    plan, network = traffic.controller.edition.plan, traffic.controller.view.network.with_bars(())
    new = replace(network.domains[VIDEO], name="new.cdn.example.com")
    own = network.with_topology(domains={**network.domains, new.name: new})
    units = LocalPlan(network_in_force(own, plan), plan).flow_plan(Flow("mainz", new.name)).units
    assert units and "fra-1" not in units


def test_a_share_that_ends_while_nobody_leads_is_followed_by_a_slow_start(traffic):
    drain(traffic, keep=0.1, end=APRIL + traffic.now + 25)
    traffic.run(2)
    traffic.now += 10
    traffic.take_over()
    traffic.run()
    assert not all_drains(traffic.controller.view.entries)
    assert traffic.controller.view.health.caches["fra-1"].ramp < 0.5
