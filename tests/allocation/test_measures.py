import pytest

from controller.allocation.measures import Measures, measure_plan
from steering.model.grid import Flow
from steering.model.plan import FlowPlan, Plan
from tests.allocation.sample_networks import small_network

NETWORK = small_network({"a": 100, "b": 100}, {"city": {"a": 10, "b": 40}}, ["video", "api"])
VIDEO, API, ELSEWHERE = Flow("city", "video"), Flow("city", "api"), Flow("default", "video")


def plan(flows):
    return Plan("greedy", flows, {})


def test_shares_are_weighted_by_the_new_demand():
    before = plan(
        {VIDEO: FlowPlan(1, {"a": 1}), API: FlowPlan(99, {"b": 1}), ELSEWHERE: FlowPlan(0, {"b": 1})}
    )
    after = plan({VIDEO: FlowPlan(80, {"a": 2, "b": 1}, 1), API: FlowPlan(20, {"b": 16})})
    assert measure_plan(NETWORK, after, before) == pytest.approx(Measures(100, 0.4, 0.2, 0.2, 25))


def test_the_same_split_in_other_units_is_no_move():
    before, after = (plan({VIDEO: FlowPlan(10, {"a": n, "b": 2 * n})}) for n in (1, 5))
    assert measure_plan(NETWORK, after, before).moved_share == 0


def test_latency_is_unknown_without_distances_or_without_demand():
    assert measure_plan(NETWORK, plan({ELSEWHERE: FlowPlan(5, {"a": 1})}), None) == Measures(5, 0, 0, 0, None)
    assert measure_plan(NETWORK, plan({VIDEO: FlowPlan(0, {"a": 1})}), None) == Measures(0, 0, 0, 0, None)
