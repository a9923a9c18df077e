"""The estimator against plans and reports that are written by hand. The interval is 10 s, the TTL 20 s."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.demand import DemandEstimator
from steering.config.sections.allocation import AllocationSettings
from steering.model.grid import Flow
from steering.model.plan import FlowPlan, Plan
from steering.model.report import FlowReport, ReceivedReport, Report
from tests.demand.live import network

A, B, OTHER = Flow("g0", "d0"), Flow("g1", "d0"), Flow("g0", "d1")


def plan(flows):
    return Plan("greedy", {flow: FlowPlan(*planned) for flow, planned in flows.items()}, {})


def report(cache, flows=None, load=None, **more):
    named = tuple(FlowReport(flow[1], flow[0], part) for flow, part in (flows or {}).items())
    return Report(cache, sum(flow.load for flow in named) if load is None else load, flows=named, **more)


class Controller:
    def __init__(self, flows=None):
        self.estimator = DemandEstimator(network(), AllocationSettings(), flows and plan(flows), 0)
        self.now = 0

    def hear(self, *reports, queries=None, times=1):
        for _ in range(times):
            self.now += 10
            received = [ReceivedReport(report, self.now - 1e-3) for report in reports]
            conditions = self.estimator.estimate(received, queries or {}, self.now)
        return conditions

    def publish(self, flows):
        self.estimator.record_plan(plan(flows), self.now)


def test_with_no_reports_the_plans_demand_stands():
    assert Controller({A: (300, {"c0": 1})}).hear(queries={B: 50}, times=100).demand == {A: 300}


def test_served_load_is_scaled_up_by_the_share_that_went_to_the_origin():
    assert Controller({A: (900, {"c0": 3}, 1)}).hear(report("c0", {A: 900})).demand == {A: 1200}


def test_a_cache_that_never_reports_is_taken_to_get_its_share():
    controller = Controller({A: (0, {"c0": 1, "c1": 1}), B: (70, {"c1": 1})})
    assert controller.hear(report("c0", {A: 200}), times=20).demand == {A: 400, B: 70}


def test_traffic_on_old_answers_is_not_taken_for_new_demand():
    controller = Controller({A: (1600, {"c0": 1})})
    controller.hear(report("c0", {A: 1600}))
    controller.publish({A: (1600, {"c0": 1}, 1)})
    # Half of the flow leaves at an even rate over 20 s. These are the means of the windows.
    for served in (1400, 1000, 800):
        assert controller.hear(report("c0", {A: served}, window_s=10)).demand == {A: approx(1600, rel=1e-3)}


def test_a_report_for_a_cache_that_the_plan_did_not_choose_is_believed():
    controller = Controller({A: (0, {"c0": 1}), B: (0, {"c1": 1})})
    assert controller.hear(report("c1", {A: 300})).demand == {A: 300}
    assert controller.hear(report("c1", {A: 300}), times=20).demand == {A: 300}
    assert controller.hear(report("c1", {A: 100}), times=30).demand == {A: approx(100, rel=0.06)}


def test_stray_load_belongs_to_the_flows_of_its_domain_that_were_sent_here():
    controller = Controller({A: (50, {"c0": 1}), B: (200, {"c1": 1}), OTHER: (10, {"c1": 1})})
    conditions = controller.hear(report("c0", {A: 50}), report("c1", {A: 30, B: 200, OTHER: 10}))
    assert conditions.demand == {A: 50, B: 230, OTHER: 10}


def test_a_few_strays_do_not_shrink_a_flow_whose_own_cache_is_silent():
    assert Controller({A: (500, {"c0": 1})}).hear(report("c1", {A: 5}), times=30).demand == {A: 500}


@pytest.mark.parametrize("flows", [{A: 1500}, None])
def test_a_constant_report_does_not_make_the_estimate_run_away(flows):
    controller = Controller({A: (0, {"c0": 1})})
    for units in (9, 5, 3, 1) * 10:
        conditions = controller.hear(report("c0", flows, 1500), report("c1", load=0))
        assert conditions.demand == {A: approx(1500)}
        controller.publish({A: (1500, {"c0": units, "c1": 16 - units})})


def test_a_dead_caches_last_report_is_neither_lost_nor_counted_twice():
    controller = Controller({A: (300, {"c0": 1})})
    last = ReceivedReport(report("c0", {A: 300}), 0)
    controller.estimator.estimate([last], {}, 0)
    controller.publish({A: (300, {"c1": 1})})
    for now, load in ((10, 150), (20, 300), (30, 300), (40, 300)):
        reports = [last] * (now < 40) + [ReceivedReport(report("c1", {A: load}), now)]
        assert controller.estimator.estimate(reports, {}, now).demand == {A: approx(300)}


def test_a_drained_cache_that_goes_on_reporting_nothing_leaves_the_demand_whole():
    controller = Controller({A: (300, {"c0": 1})})
    controller.hear(report("c0", load=0))
    controller.publish({A: (300, {"c1": 1})})
    controller.hear(report("c0", load=0), report("c1", {A: 150}))
    assert controller.hear(report("c0", load=0), report("c1", {A: 300}), times=30).demand == {
        A: approx(300, rel=1e-3)
    }


def test_instances_of_a_cache_are_summed():
    conditions = Controller({A: (0, {"c0": 1})}).hear(
        report("c0", {A: 100}, instance="a", hit_ratio=0.5),
        report("c0", {A: 300}, instance="b", hit_ratio=0.9),
    )
    assert (conditions.demand, conditions.hit_ratios) == ({A: 400}, {"c0": approx(0.8)})


@pytest.mark.parametrize(("queries", "split"), [({A: 3, B: 1}, (300, 100)), ({}, (200, 200))])
def test_a_report_without_flows_is_split_by_the_plan_and_the_query_counts(queries, split):
    flows = {
        A: (0, {"c0": 1}),
        B: (0, {"c0": 1}),
        OTHER: (0, {"c1": 1}),
        Flow("default", "d0"): (0, {"c0": 1}),
    }
    conditions = Controller(flows).hear(report("c0", load=400), queries=queries)
    assert conditions.demand == approx(dict(zip((A, B), split, strict=True)))


def test_a_flood_of_queries_shifts_a_guessed_split_but_adds_no_load():
    controller = Controller({A: (0, {"c0": 1}), B: (0, {"c0": 1})})
    controller.hear(report("c0", load=400))
    for _ in range(40):
        demand = controller.hear(report("c0", load=400), queries={B: 1e9}).demand
        assert sum(demand.values()) == approx(400, rel=0.06)
    assert demand == {B: approx(400, rel=0.01)}  # Within the deadband.


def test_load_without_a_group_goes_to_its_domains_flows():
    controller = Controller({A: (0, {"c0": 1}), B: (0, {"c0": 1}), OTHER: (0, {"c0": 1})})
    conditions = controller.hear(report("c0", {(None, "d0"): 100}), queries={A: 1, B: 4, OTHER: 9})
    assert conditions.demand == approx({A: 20, B: 80})


def test_load_that_no_flow_explains_is_background():
    conditions = Controller({A: (0, {"c0": 1})}).hear(
        report("c0", {A: 100, (None, None): 30, ("g0", "removed"): 5}, load=150),
        report("c1", load=70),
        report("removed", load=9),
    )
    assert (conditions.demand, conditions.background) == ({A: 100}, {"c0": 50, "c1": 70})


def test_before_any_plan_load_is_put_down_to_the_nearest_groups():
    assert Controller().hear(report("c1", load=80), queries={B: 1}).demand == {B: approx(80)}


def test_a_rise_and_a_fall_are_both_followed_at_once():
    controller = Controller({A: (100, {"c0": 1})})
    assert controller.hear(report("c0", {A: 800})).demand == {A: 800}
    assert controller.hear(report("c0", {A: 200})).demand == {A: approx(200, rel=0.03)}
    assert controller.hear(report("c0", load=0), times=2).demand == {}


def test_small_wobbles_in_load_and_hit_ratio_change_nothing():
    controller = Controller({A: (0, {"c0": 1})})
    first = controller.hear(report("c0", {A: 500}, hit_ratio=0.9))
    for load, hit_ratio in [(495, 0.91), (499, 0.89), (490, 0.9), (500, 0.92)] * 10:
        assert controller.hear(report("c0", {A: load}, hit_ratio=hit_ratio)) == first


def test_a_domains_hit_ratio_is_the_mean_over_its_load():
    flows = (FlowReport("d0", "g0", 300, 0.9), FlowReport("d0", "g1", 100, 0.5), FlowReport("d1", "g0", 7))
    assert Controller().hear(Report("c0", 407, flows=flows)).domain_hit_ratios == {("c0", "d0"): approx(0.8)}


@pytest.mark.parametrize("queries", [0.1, 1e6])
def test_a_flow_at_the_origin_keeps_its_last_estimate_whatever_the_query_counts(queries):
    controller = Controller({A: (800, {}, 1), B: (100, {"c1": 1})})
    controller.hear(report("c1", {B: 100}), queries={A: 10})
    assert controller.hear(report("c1", {B: 100}), queries={A: queries}, times=60).demand[A] == 800


def test_state_does_not_grow_with_the_plans():
    controller = Controller()
    sizes = []
    for step in range(200):
        controller.publish({A: (1, {"c0": 1 + step % 15}, 1)})
        controller.now += 0.1
        sizes.append(len(pickle.dumps(controller.estimator)))
    assert sizes[-1] <= sizes[50]


flows = st.sampled_from([A, B, OTHER])
caches = st.sampled_from(["c0", "c1", "c2"])
loads = st.sampled_from([0, 1e-300, 1e-9, 1, 700, 1e15])
named = st.dictionaries(flows | st.just((None, "d0")), loads)
reports = st.builds(report, caches, named, st.none() | loads, window_s=st.sampled_from([None, 1e-9, 10, 1e9]))
plans = st.dictionaries(
    flows, st.tuples(loads, st.dictionaries(caches, st.integers(1, 5)), st.integers(0, 1))
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(st.lists(st.tuples(plans, st.lists(reports, max_size=3), st.dictionaries(flows, loads)), max_size=6))
def test_any_reports_give_finite_positive_estimates(steps):
    controller = Controller()
    for planned, heard, queries in steps:
        controller.publish(planned)
        conditions = controller.hear(*heard, queries=queries)
        assert all(0 < load < 1e20 for load in [*conditions.demand.values(), *conditions.background.values()])
