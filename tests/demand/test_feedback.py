"""From reports that the plans do not explain to the next plans. The interval is 10 s, the TTL 20 s."""

import random
from dataclasses import replace

import pytest

from controller.allocation.planner import make_plan
from controller.demand import DemandEstimator
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions, Feedback
from steering.model.network import Flow
from steering.model.report import FlowReport, ReceivedReport, Report
from tests.demand.live import LIMIT, network

A, OTHER = Flow("g0", "d0"), Flow("g0", "d1")


class Loop:
    """Clients follow each plan at once."""

    def __init__(self, fleet, feedback=None):
        self.fleet, self.random, self.now = fleet, random.Random(0), 0
        self.plan = make_plan(fleet, AllocationSettings(), Conditions(), None)
        self.estimator = DemandEstimator(fleet, 10, self.plan, 0, feedback=feedback)

    def step(self, demand, name=lambda flow: flow.domain, twist=lambda flow, shares: shares):
        """`twist` says where a flow's clients really go. Returns each cache's load."""
        self.now += 10
        served = {cache: [] for cache in self.fleet.caches}
        for flow, load in demand.items():
            for cache, share in twist(flow, self.plan.flows[flow].shares()).items():
                served[cache].append(
                    FlowReport(name(flow), flow.group, load * share * self.random.gauss(1, 0.002))
                )
        reports = [
            Report(c, sum(f.load for f in own), flows=tuple(own), window_s=10) for c, own in served.items()
        ]
        self.conditions = self.estimator.estimate(
            [ReceivedReport(r, self.now) for r in reports], {}, self.now
        )
        self.plan = make_plan(self.fleet, AllocationSettings(), self.conditions, self.plan)
        self.estimator.record_plan(self.plan, self.now)
        return {report.cache: report.load for report in reports}


def repeated(fleet):
    return replace(fleet, domains={name: replace(d, answer="repeated") for name, d in fleet.domains.items()})


def test_load_beyond_the_plan_is_taken_off_a_cache_and_given_back_slowly():
    def favours_c0(flow, shares):
        """A fifth of what is meant for c1."""
        lost = shares.get("c1", 0) / 5
        return {"c0": shares.get("c0", 0) + lost, "c1": shares.get("c1", 0) - lost}

    loop, demand = Loop(repeated(network(2, 1, 1))), {A: 1500}
    loads = [loop.step(demand, twist=favours_c0)["c0"] for _ in range(90)]
    assert max(loads[2:6]) > 1.05 * LIMIT
    assert max(loads[-10:]) <= 1.02 * LIMIT
    excess = loop.conditions.feedback.excess["c0"]
    for _ in range(5):
        loop.step(demand)
    assert excess / 2 < loop.conditions.feedback.excess["c0"] < excess
    for _ in range(50):
        loop.step(demand)
    assert not loop.conditions.feedback.excess


@pytest.mark.parametrize(("noise", "intervals"), [(0, 30), (0.01, 90)])
@pytest.mark.slow
def test_a_cache_that_reports_135_percent_for_ever_is_relieved(noise, intervals):
    fleet = network(2, 1, 1)
    loop = Loop(fleet)
    for now in range(10, 10 * intervals, 10):
        load = loop.random.gauss(1350, 1350 * noise)
        reports = Report("c0", load, flows=(FlowReport("d0", "g0", load),)), Report("c1", 0)
        conditions = loop.estimator.estimate([ReceivedReport(report, now) for report in reports], {}, now)
        loop.plan = make_plan(fleet, AllocationSettings(), conditions, loop.plan)
        loop.estimator.record_plan(loop.plan, now)
    assert conditions.feedback.excess["c0"] >= 450
    assert loop.plan.caches["c0"].planned_load <= 450


def test_a_swing_beyond_the_room_above_the_limit_gets_headroom():
    def lottery(flow, shares):
        luck = 0.14 * (-1) ** (loop.now // 20) * (len(shares) > 1)
        return {"c0": shares.get("c0", 0) + luck, "c1": shares.get("c1", 0) - luck}

    loop = Loop(repeated(network(2, 1, 1)))
    for _ in range(30):
        loop.step({A: 1400}, twist=lottery)
    assert loop.conditions.feedback.swing["c0"] == pytest.approx(100, abs=30)
    assert not loop.conditions.feedback.excess


def test_a_new_controller_keeps_what_the_last_one_had_learnt():
    last = Feedback({"c0": 200}, {"c1": 50}, frozenset({"d0"}))
    loop = Loop(network(), last)
    loop.step({A: 100})
    feedback = loop.conditions.feedback
    assert (feedback.excess, feedback.swing) == (
        pytest.approx(last.excess, rel=0.1),
        pytest.approx(last.swing, rel=0.1),
    )
    assert feedback.unruly == last.unruly


@pytest.mark.parametrize("host", ["www.example.org", None])
def test_load_under_an_unlisted_name_does_not_swing_between_caches(host):
    loop = Loop(network(2, 1, 1, addresses=1))
    loads = [loop.step({A: 1400}, name=lambda flow: host) for _ in range(40)]
    assert max(load for step in loads[10:] for load in step.values()) <= LIMIT
    assert sum(loads[-1].values()) == pytest.approx(1400, rel=0.01)
    assert loop.conditions.feedback.unlisted == (pytest.approx({host: 1400}, rel=0.01) if host else {})


def test_unlisted_load_that_stays_put_is_background():
    loop = Loop(network(2, 1, 2))
    for _ in range(20):
        loads = loop.step(
            {A: 600, OTHER: 500},
            name=lambda flow: "other.example.org" if flow == OTHER else flow.domain,
            twist=lambda flow, shares: {"c0": 1} if flow == OTHER else shares,
        )
    assert loop.conditions.background == pytest.approx({"c0": 500}, rel=0.02)
    assert max(loads.values()) <= LIMIT


def test_domains_may_differ_in_their_lag():
    fleet = network(2, 1, 2)
    loop = Loop(fleet)
    demand = {A: 400, OTHER: 400}
    for _ in range(5):
        loop.step(demand)
    # Half of each goes to the origin from now on. The clients of d1 take 30 TTLs to follow.
    halved = {flow: loop.plan.flows[flow]._replace(units={"c0": 1}, origin_units=1) for flow in demand}
    loop.estimator.record_plan(replace(loop.plan, flows={**loop.plan.flows, **halved}), loop.now)
    for step in range(1, 70):
        now = loop.now + 10 * step
        shares = {A: 1 - min(1, (step - 0.5) / 2) / 2, OTHER: 1 - min(1, (step - 0.5) / 60) / 2}
        flows = tuple(
            FlowReport(f.domain, f.group, 400 * shares[f] * loop.random.gauss(1, 0.01)) for f in demand
        )
        report = Report("c0", sum(flow.load for flow in flows), flows=flows, window_s=10)
        estimate = loop.estimator.estimate([ReceivedReport(report, now)], {}, now).demand
        assert estimate == pytest.approx(demand, rel=0.12 if step > 6 else 0.4)


def test_background_load_that_moves_once_is_background_again():
    loop = Loop(network(2, 1, 2))
    for step in range(130):
        loop.step(
            {A: 900, OTHER: 600},
            name=lambda flow: "other.example.org" if flow == OTHER else flow.domain,
            twist=lambda flow, shares, home="c0" if step < 10 else "c1": (
                {home: 1} if flow == OTHER else shares
            ),
        )
    assert loop.conditions.background == pytest.approx({"c1": 600}, rel=0.02)
    assert not loop.conditions.feedback.excess


def test_an_unruly_domain_does_not_undo_the_corrections():
    loop = Loop(network(2, 1, 1), Feedback({"c0": 300}))
    for _ in range(12):
        loop.step({A: 1000}, twist=lambda flow, shares: {min(shares): 1})
    assert loop.conditions.feedback.unruly
    assert loop.conditions.feedback.excess["c0"] > 100
