"""What the control core does about one event at a time."""

from dataclasses import replace

import pytest
from pytest import approx

from controller.core.effects import Place
from controller.core.step import step
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.lww_map import LOOKUP, Draft
from steering.model.plan_record import Trigger
from steering.model.report import FlowReport, Report
from tests.control.bench import Bench, cache, network

A, B = Flow("g0", "d0"), Flow("g1", "d0")


def busy():
    bench = Bench(network(map(cache, range(3))))
    bench.demand = {A: 50, B: 30}
    bench.run(31)
    return bench


def rows(bench, since):
    return [(edition.record.triggers, edition.record.moved_share) for edition in bench.published[since:]]


@pytest.mark.parametrize("job_s", [0, 0.1, 0.5, 3])
@pytest.mark.parametrize("was_slow", [False, True])
def test_a_drain_is_one_row_of_the_history_and_acts_at_once_however_long_a_job_takes(job_s, was_slow):
    bench = busy()
    bench.control.job_s = job_s * was_slow
    bench.run(13)
    bench.control.job_s, since = job_s, len(bench.published)
    bench.drain("c0")
    bench.tick(0.01), bench.tick(0.21)
    assert "c0" not in bench.plan.flows[A].units
    bench.run(4)
    assert rows(bench, since) == [((Trigger("drain", "c0", "ops"),), approx(5 / 8))]


def test_a_restore_is_put_down_to_the_plan_that_brings_traffic_back():
    bench = busy()
    bench.drain("c0")
    bench.run(8)
    bench.control.job_s, since = 2, len(bench.published)
    bench.run(1)
    bench.drain("c0", False)
    bench.run(6)
    (moved,) = (
        moved for triggers, moved in rows(bench, since) if Trigger("restore", "c0", "ops") in triggers
    )
    assert moved > 0


def test_a_drain_that_the_last_leader_did_not_publish_does_not_wait_for_the_first_job():
    bench = busy()
    bench.drain("c0")
    bench.control.view = replace(bench.view, health=bench.view.current_health())
    bench.control.restart()
    bench.control.job_s = 60
    bench.tick(0.01), bench.tick(0.21)
    assert rows(bench, -1) == [((Trigger("drain", "c0", "ops"),), approx(5 / 8))]


def test_a_follower_does_nothing_but_restore_a_lost_plan():
    bench = busy()
    inputs = replace(bench.control.inputs(99), leads=False)
    assert step(bench.control.state, inputs, 99) == (None, [])
    state, (published, _) = step(None, replace(inputs, view=replace(bench.view, head=None)), 99)
    assert (state, published.is_recovery, published.edition.plan.flows) == (None, True, bench.plan.flows)
    assert published.edition.head == (inputs.spare_epoch, bench.plan.version + 1)


@pytest.mark.parametrize("restarts", [False, True])
def test_one_report_is_counted_once_whatever_becomes_of_the_fleet(restarts):
    bench = Bench(network([cache(0)]))
    bench.control.report(Report("c0", 400, flows=[FlowReport("d0", "g0", 400)]), 1)
    bench.run(10, reporting=False)
    for event, seconds in (
        (lambda: bench.join("hired", host="hired.example", capacity="1000"), 2),
        (lambda: bench.drain("c0"), 3),
        (lambda: bench.drain("c0", False), 1),
        (lambda: bench.leave("hired"), 14),
    ):
        event()
        if restarts:
            bench.control.restart()
        bench.run(seconds, reporting=False)
        assert bench.published[-1].record.demand == approx(400)


@pytest.mark.parametrize("how", ["reload", "restart", "upgrade"])
def test_a_drain_follows_a_looked_up_cache_to_its_new_name(how):
    def file(name):
        return network([cache(0), Cache(name, (), 1000, addresses_from="pods.example")])

    bench = Bench(file("old"))
    bench.enter({LOOKUP + "old": Draft(True, "", '["pods.example",["192.0.2.7"],null]')})
    bench.drain("old")
    bench.tick()
    if how == "upgrade":
        caches = {name: Cache(name, c.addresses, c.capacity) for name, c in bench.plan.fleet.caches.items()}
        plan = replace(bench.plan, fleet=replace(bench.plan.fleet, caches=caches, partial=True))
        bench.control.view = replace(bench.view, edition=replace(bench.view.edition, plan=plan))
    if how != "reload":
        bench.control.restart()
    bench.reload(file("new"))
    bench.tick()
    assert bench.plan.states() == {"c0": "up", "new": "drained"}


def test_objects_are_placed_anew_when_that_is_due_or_the_fleet_changes():
    bench = busy()

    def placements(seconds):
        return sum(
            isinstance(effect, Place) for _ in range(seconds) for effect in bench.report() or bench.tick(1)
        )

    assert placements(5) == 0
    bench.drain("c2")
    assert placements(1) == 1
    assert placements(3 * round(bench.view.settings.cooperation.interval)) == 3
