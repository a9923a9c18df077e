"""What-ifs on networks small enough to work out by hand."""

import json
from dataclasses import replace
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest
from pydantic import ValidationError

from controller.allocation.planner import make_plan
from controller.what_if.inputs import PlanInputs
from controller.what_if.question import Question, describe_config
from controller.what_if.trials import try_change, try_loss
from steering.config.load import load_config
from steering.config.sections.allocation import AllocationSettings, Weights
from steering.model.conditions import Conditions, Feedback
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.topology import Domain, Group

SETTINGS = AllocationSettings(max_utilization=1, weights=Weights(balance=0))
DEMAND = {Flow("west", "a.example"): 160.0, Flow("east", "b.example"): 80.0}


def network(origin="origin.example", **capacities):
    """West is 10 ms from `big` and east 10 ms from `small`. All else is 50 ms."""
    capacities = capacities or {"big": 400, "small": 160}
    near = {("west", "big"), ("east", "small")}
    return Network.of(
        {name: Domain(name, origin_host=origin) for name in ("a.example", "b.example")},
        {name: Cache(name, (), capacity) for name, capacity in capacities.items()},
        {name: Group(name) for name in ("west", "east")},
        {(g, c): 10.0 if (g, c) in near else 50.0 for g in ("west", "east") for c in capacities},
    )


def world(fleet=None, **conditions):
    fleet, conditions = fleet or network(), Conditions(DEMAND, **conditions)
    return PlanInputs(fleet, SETTINGS, conditions, make_plan(fleet, SETTINGS, conditions, None))


def ask(live=None, **question):
    return try_change(live or world(), Question(**question))[0]


def loads(outcome, side):
    return {name: getattr(c, side) and getattr(c, side).load for name, c in outcome.caches.items()}


def test_a_drain_moves_the_caches_traffic_to_a_cold_and_farther_one():
    outcome = ask(drain=["small"])
    assert loads(outcome, "before") == {"big": 160, "small": 80}
    assert loads(outcome, "after") == {"big": 240, "small": 0}
    assert (outcome.moved_share, outcome.cold_share) == pytest.approx((1 / 3, 1 / 3))
    assert outcome.before.mean_latency_ms == pytest.approx(10)
    assert outcome.after.mean_latency_ms == pytest.approx((160 * 10 + 80 * 50) / 240)
    assert outcome.caches["small"].after.state == "drained"


def test_what_the_next_plan_would_move_anyway_is_not_blamed_on_the_change():
    fleet = network(big=400, small=160, idle=1)
    live = replace(world(fleet), live_plan=world(fleet, states={"small": "down"}).live_plan)
    assert live.replan().flows != live.live_plan.flows
    assert ask(live, scale=[{"group": "default", "factor": 2}], drain=["idle"]).moved_share == 0


def test_what_finds_no_room_goes_to_the_origin_or_else_overloads():
    with_origin, without = ask(lose=["big"]).after, ask(world(network(origin=None)), lose=["big"]).after
    assert (with_origin.origin_share, with_origin.overload_share) == pytest.approx((1 / 3, 0))
    assert (without.origin_share, without.overload_share) == pytest.approx((0, 1 / 3))


@pytest.mark.parametrize("change", ["drain", "lose"])
def test_with_no_cache_and_no_origin_left_everything_is_unserved(change):
    outcome = ask(world(network(origin=None)), **{change: ["big", "small"]})
    assert outcome.after.unserved_share == pytest.approx(1)
    assert any("must be forced: a.example, b.example" in note for note in outcome.notes) == (
        change == "drain"
    )


@pytest.mark.parametrize(
    ("scale", "demand"),
    [
        ([{"factor": 2}], 480),
        ([{"domain": "a.example", "factor": 0.5}], 160),
        ([{"group": "east", "factor": 0}], 160),
        ([{"group": "east", "domain": "a.example", "factor": 9}], 240),
        ([{"group": "east", "factor": 2}, {"domain": "b.example", "factor": 1.5}], 400),
    ],
)
def test_scales_multiply_the_flows_that_they_name(scale, demand):
    outcome = ask(scale=scale)
    assert (outcome.before.demand, outcome.after.demand) == (240, demand)


def test_each_loss_is_judged_by_whether_the_rest_have_room():
    outcome, trial = try_change(world(), Question(each_cache=True))
    losses = {name: try_loss(trial, name) for name in outcome.untried}
    assert {name: (loss.absorbed, loss.shortfall) for name, loss in losses.items()} == {
        "big": (False, 80),
        "small": (True, 0),
    }
    assert ask(each_cache=True, drain=["big"]).untried == ["small"]


def test_background_load_takes_up_room():
    outcome = ask(world(background={"big": 200}), lose=["small"])
    assert loads(outcome, "before")["big"] == 360
    assert outcome.after.shortfall == pytest.approx(40)


def test_what_feedback_keeps_free_stays_free_in_another_config():
    live = world(feedback=Feedback(excess={"big": 200}))
    outcome = ask(live, config=describe_config(network(big=400), SETTINGS))
    assert outcome.caches["big"].after.limit == 200
    assert outcome.after.shortfall == pytest.approx(40)
    assert outcome.notes[-1].endswith("as much after the change as now: big.")


def addressed():
    block = tuple(ip_network("192.0.2.0/30"))
    return Network.of(
        {
            "a.example": Domain("a.example", (ip_address("203.0.113.1"), ip_address("203.0.113.2"))),
            "b.example": Domain("b.example", origin_host="origin.example", answer="single"),
            "c.example": Domain("c.example", answer="repeated"),
        },
        {
            "big": Cache("big", block[:3], 400),
            "small": Cache("small", (block[3], ip_address("2001:db8::1")), 9),
        },
    )


def shape(fleet):
    return (
        {name: [address.version for address in cache.addresses] for name, cache in fleet.caches.items()},
        {n: (len(d.origin_addresses), bool(d.origin_host), d.answer) for n, d in fleet.domains.items()},
    )


def test_another_config_keeps_its_address_counts_origins_and_answer_styles_but_sends_no_address():
    sent = json.dumps({"config": describe_config(addressed(), SETTINGS)})
    received = Question.model_validate_json(sent).config.network(network())
    assert shape(received) == shape(addressed())
    assert len({address for cache in received.caches.values() for address in cache.addresses}) == 5
    assert "192.0.2" not in sent and "origin.example" not in sent


def test_what_another_config_leaves_out_is_as_it_runs_or_else_one_address():
    domains = {name: {"has_origin": True} for name in ("a.example", "b.example", "new.example")}
    caches = {name: {"capacity": 1} for name in ("big", "new")}
    tried = Question(config={"domains": domains, "caches": caches, "groups": {}}).config
    assert shape(tried.network(addressed())) == (
        {"big": [4, 4, 4], "new": [4]},
        {
            "a.example": (2, False, "weighted"),
            "b.example": (0, True, "single"),
            "new.example": (1, False, "weighted"),
        },
    )


def test_another_config_adds_and_removes_caches_and_says_what_it_cannot_know():
    other = describe_config(network(big=400, fresh=100), SETTINGS)
    other["groups"]["north"] = other["groups"].pop("east")
    outcome = ask(config=other, policy="closest")
    assert loads(outcome, "before") == {"big": 160, "small": 80, "fresh": None}
    assert loads(outcome, "after")["small"] is None
    assert (outcome.after.demand, outcome.after.policy) == (240, "closest")
    assert [note.rpartition(": ")[2] for note in outcome.notes] == ["east.", "north."]


@pytest.mark.parametrize("example", ["cdn", "mobile-edge"])
def test_a_config_gives_the_same_plan_after_its_trip_through_json(example):
    config = load_config(Path(__file__).parents[2] / "examples" / example / "steering.yaml", {})
    sent = json.dumps({"config": describe_config(config.network, config.allocation)})
    received = Question.model_validate_json(sent).config
    capacity = sum(cache.capacity for cache in config.network.caches.values())
    flows = list(config.network.flows())
    conditions = Conditions(dict.fromkeys(flows, capacity / len(flows)))
    expected = make_plan(config.network, config.allocation, conditions, None)
    made = make_plan(received.network(Network.of({}, {})), received.allocation, conditions, None)
    assert made.to_json() == expected.to_json()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"latency_file": "latency.csv"}, "Extra inputs"),
        ({"groups": {"west": {"rtt_ms": {"nowhere": 1}}}}, "which is no cache"),
        ({"caches": {"big": {"capacity": 1, "domains": ["c.example"]}}, "groups": {}}, "which is no domain"),
        ({"caches": {"big": {"capacity": 1, "addresses": {"ipv4": 257}}}, "groups": {}}, "equal to 256"),
        (
            {"caches": {str(n): {"capacity": 1, "addresses": {"ipv4": 256}} for n in range(2000)}},
            "at most 500,000 addresses",
        ),
        ({key: {str(n): {} for n in range(1500)} for key in ("groups", "domains")}, "at most 2,000,000"),
    ],
)
def test_a_config_that_names_a_file_or_a_stranger_or_is_vast_is_refused(change, words):
    with pytest.raises(ValidationError, match=words):
        Question(config=describe_config(network(), SETTINGS) | change)
