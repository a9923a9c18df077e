import pytest

from controller.allocation.candidates import Candidate, explain_flow
from controller.allocation.planner import make_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.plan import CachePlan, FlowPlan, Plan
from tests.allocation.sample_networks import small_network

CITY = Flow("city", "video")


def explain(network, conditions):
    plan = make_plan(network, AllocationSettings(), conditions, None)
    return explain_flow(network, AllocationSettings(), conditions, plan, CITY)


def reasons(network, conditions):
    return {candidate.cache: candidate.reason for candidate in explain(network, conditions)}


def test_every_cache_is_listed_nearest_first_with_its_reason():
    rtts = {"drained": 1, "down": 2, "choosy": 3, "crowded": 4, "used": 20, "distant": 90}
    network = small_network(dict.fromkeys(["lost", *rtts], 100), {"city": rtts}, serves={"choosy": {"api"}})
    conditions = Conditions(
        {CITY: 50},
        background={"crowded": 95, "used": 10},
        domain_hit_ratios={("used", "video"): 0.8},
        states={"drained": "drained", "down": "down"},
    )
    assert explain(network, conditions) == [
        Candidate("drained", 1, 0, 0, 0, "drained"),
        Candidate("down", 2, 0, 0, 0, "down"),
        Candidate("choosy", 3, 90, 0, 0, "it does not serve the domain"),
        Candidate("crowded", 4, 0, 0, 0, "full"),
        Candidate("used", 20, 30, 0.8, 16, "nearer caches are full"),
        Candidate("distant", 90, 90, 0, 0, "farther"),
        Candidate("lost", None, 90, 0, 0, network.barrier("city", "lost")),
    ]


def test_a_cache_that_is_as_near_and_has_room_is_told_apart():
    network = small_network({"a": 100, "b": 100}, {"city": {"a": 5, "b": 5}})
    assert reasons(network, Conditions({CITY: 5}, background={"a": 80})) == {
        "a": "busier",
        "b": "one of the nearest",
    }
    even = {"a": 40, "b": 40}
    cold = Conditions({CITY: 5}, even, domain_hit_ratios={("a", "video"): 0.1, ("b", "video"): 0.9})
    assert reasons(network, cold)["a"] == "colder for the domain"
    assert reasons(network, Conditions({CITY: 5}, even, {"a": 0.1, "b": 0.9}))["a"] == "lower hit ratio"


@pytest.mark.parametrize(
    ("near", "origin", "far_load", "reason"),
    [
        (4, 0, 90, "farther"),
        (3, 1, 90, "full"),
        (3, 1, 70, "full"),
        (3, 1, 50, "has room, but the closest policy overflows to the origin"),
    ],
)
def test_a_cache_is_farther_only_if_nothing_overflows_and_full_if_no_unit_fits(
    near, origin, far_load, reason
):
    """The flow's four units are 25 each, and the far cache's limit is 90."""
    network = small_network({"near": 200, "far": 100}, {"city": {"near": 5, "far": 50}})
    caches = {"near": CachePlan("up", 200, 180), "far": CachePlan("up", 100, far_load)}
    plan = Plan("closest", {CITY: FlowPlan(100, {"near": near}, origin)}, caches)
    assert explain_flow(network, AllocationSettings(), Conditions(), plan, CITY)[1].reason == reason


@pytest.mark.parametrize("scale", [0.001, 1, 1000])
def test_room_shows_no_crumbs_in_any_unit_of_load(scale):
    network = small_network({"a": 2000 * scale, "b": 2000 * scale}, {"city": {"a": 5, "b": 6}})
    conditions = Conditions(background={"a": 1799.99 * scale, "b": 1676.99 * scale})
    assert [c.room for c in explain(network, conditions)] == [0, pytest.approx(123 * scale)]


def test_a_cache_at_an_unknown_distance_is_not_called_the_nearest():
    network, flow = small_network({"a": 100}), Flow("default", "video")
    plan = make_plan(network, AllocationSettings(), Conditions(), None)
    (only,) = explain_flow(network, AllocationSettings(), Conditions(), plan, flow)
    assert only.reason == "no cache is known to be nearer"


def test_a_last_resort_is_named_as_one():
    network = small_network({"a": 100}, {"city": {"a": 5}}, without_origin=["video"])
    assert reasons(network, Conditions({CITY: 5}, states={"a": "down"})) == {"a": "the last resort (down)"}
