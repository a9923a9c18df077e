"""From reports that the plans do not explain to the next plans. The interval is 10 s, the TTL 20 s."""

import random
from dataclasses import replace

import pytest

from controller.core.view import Settings
from controller.demand import DemandEstimator
from controller.simulation.control import SimulatedController
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions, Feedback
from steering.model.grid import Flow
from steering.model.report import FlowReport, ReceivedReport, Report
from tests.demand.live import LIMIT, network

A, OTHER = Flow("g0", "d0"), Flow("g0", "d1")


class Loop:
    """Clients follow each plan at once."""

    def __init__(self, fleet, feedback=None):
        self.fleet, self.random, self.now = fleet, random.Random(0), 0
        self.control = SimulatedController(fleet, Settings())
        if feedback:
            edition = replace(self.control.edition, conditions=Conditions(feedback=feedback))
            self.control.view = replace(self.control.view, edition=edition)
            self.control.restart()
            self.control.tick(0)

    @property
    def plan(self):
        return self.control.edition.plan

    @property
    def conditions(self):
        return self.control.edition.conditions

    def hear(self, reports):
        self.now += 10
        for report in reports:
            self.control.report(report, self.now)
        self.control.tick(self.now)

    def step(self, demand, name=lambda flow: flow.domain, twist=lambda flow, shares: shares):
        """`twist` says where a flow's clients really go. Returns each cache's load."""
        served = {cache: [] for cache in self.fleet.caches}
        for flow, load in demand.items():
            for cache, share in twist(flow, self.plan.flows[flow].shares()).items():
                served[cache].append(
                    FlowReport(name(flow), flow.group, load * share * self.random.gauss(1, 0.002))
                )
        reports = [
            Report(c, sum(f.load for f in own), flows=tuple(own), window_s=10) for c, own in served.items()
        ]
        self.hear(reports)
        return {report.cache: report.load for report in reports}


def repeated(fleet):
    return fleet.with_topology(
        domains={name: replace(d, answer="repeated") for name, d in fleet.domains.items()}
    )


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
    loop = Loop(network(2, 1, 1))
    excess = []
    for _ in range(intervals - 1):
        load = loop.random.gauss(1350, 1350 * noise)
        loop.hear([Report("c0", load, flows=(FlowReport("d0", "g0", load),)), Report("c1", 0)])
        excess.append(loop.conditions.feedback.excess.get("c0", 0))
    # An excess is given back by degrees, and taken again once the cache is seen to need it.
    assert max(excess) >= 450 and min(excess[-10:]) >= 300
    assert loop.plan.caches["c0"].planned_load <= 900 - excess[-1]


def test_a_new_controller_keeps_what_the_last_one_had_learnt():
    last = Feedback({"c0": 200}, frozenset({"d0"}))
    loop = Loop(network(), last)
    loop.step({A: 100})
    feedback = loop.conditions.feedback
    assert feedback.excess == pytest.approx(last.excess, rel=0.1)
    assert feedback.weights_ignored == last.weights_ignored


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
    estimator = DemandEstimator(fleet, AllocationSettings(), loop.plan, loop.now)
    # Half of each goes to the origin from now on. The clients of d1 take 30 TTLs to follow.
    halved = {flow: loop.plan.flows[flow]._replace(units={"c0": 1}, origin_units=1) for flow in demand}
    estimator.record_plan(replace(loop.plan, flows={**loop.plan.flows, **halved}), loop.now)
    for step in range(1, 70):
        now = loop.now + 10 * step
        shares = {A: 1 - min(1, (step - 0.5) / 2) / 2, OTHER: 1 - min(1, (step - 0.5) / 60) / 2}
        flows = tuple(
            FlowReport(f.domain, f.group, 400 * shares[f] * loop.random.gauss(1, 0.01)) for f in demand
        )
        report = Report("c0", sum(flow.load for flow in flows), flows=flows, window_s=10)
        estimate = estimator.estimate([ReceivedReport(report, now)], {}, now).demand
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


def test_a_domain_whose_weights_are_ignored_does_not_undo_the_corrections():
    loop = Loop(network(2, 1, 1), Feedback({"c0": 300}))
    for _ in range(12):
        loop.step({A: 1000}, twist=lambda flow, shares: {min(shares): 1})
    assert loop.conditions.feedback.weights_ignored
    assert loop.conditions.feedback.excess["c0"] > 100
