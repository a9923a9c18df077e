from functools import lru_cache

import numpy as np
import pytest
from pytest import approx

from controller.simulation.lru import Lru
from controller.simulation.profile import read_profile
from controller.simulation.resolvers import Habits, Resolvers
from controller.simulation.scenarios.fairness import Cells, load_shares
from controller.simulation.stations import all_fits
from controller.simulation.workload import Library, shuffle_sections
from steering.model.errors import SteeringError
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.plan import FlowPlan, Plan
from steering.model.topology import Domain, Group
from tests.demand.live import network
from tests.simulation.files import write


def test_the_cache_misses_as_often_as_the_standard_librarys():
    keys = np.random.default_rng(1).zipf(1.3, 5000).tolist()
    peer = lru_cache(maxsize=50)(str)
    for key in keys:
        peer(key)
    assert len(Lru(50).misses(keys, [1] * len(keys))) == peer.cache_info().misses


def test_a_large_object_evicts_several_and_one_too_large_evicts_none():
    assert Lru(10).misses([1, 2, 3, 1, 2, 4, 2, 1], [4, 4, 11, 4, 4, 9, 4, 4]) == [0, 1, 2, 5, 6, 7]


def test_popularity_is_shuffled_only_within_its_section():
    shuffled = shuffle_sections(np.arange(12.0), 5, np.random.default_rng(1)).tolist()
    assert shuffled != sorted(shuffled)
    assert [rank // 5 for rank in shuffled] == [0] * 5 + [1] * 5 + [2] * 2


def test_requests_follow_the_flows_rates_and_the_objects_popularity():
    requests = Library(2, 3, 1.0).requests(np.array([300.0, 100.0]), 100, np.random.default_rng(1))
    expected = [rate * 100 * share / 11 for rate in (300, 100) for share in (6, 3, 2)]
    assert np.bincount(requests.objects) == approx(expected, rel=0.06)


@pytest.mark.parametrize(("demand", "fits"), [((10, 10), True), ((11, 1), False), ((1, 19), True)])
def test_demand_fits_only_if_each_group_reaches_enough_room(demand, fits):
    caches = {name: Cache(name, (), 10) for name in "xy"}
    latency = {("a", "x"): 1, ("b", "x"): 1, ("b", "y"): 1}
    two = Network.of({"d": Domain("d")}, caches, {name: Group(name) for name in "ab"}, latency)
    assert all_fits(two, np.array(demand, dtype=float), 1.0) == fits


def planned(network, **units_by_group):
    return Plan("", {flow: FlowPlan(1, units_by_group[flow.group]) for flow in network.flows()}, {})


def test_clients_turn_to_a_new_plan_as_their_resolvers_answers_expire():
    two = network(2, 1, 1, ttl=20)
    resolvers = Resolvers(
        two, 2000, 0, planned(two, g0={"c0": 1}, default={"c0": 1}), np.random.default_rng(1), Habits()
    )
    resolvers.publish(planned(two, g0={"c0": 1, "c1": 3}, default={"c0": 1}))
    for second in range(1, 31):
        resolvers.tick(second)
        assert resolvers.splits[0, 1] == approx(0.75 * min(second / 20, 1), abs=0.03)


def test_a_misplaced_resolvers_clients_follow_another_groups_answers():
    two = network(2, 1, 1)
    plan = planned(two, g0={"c0": 1}, default={"c1": 1})
    assert Resolvers(two, 2000, 0.2, plan, np.random.default_rng(1), Habits()).splits[0] == approx(
        [0.8, 0.2, 0], abs=0.03
    )


@pytest.mark.parametrize(
    ("policy", "first"), [("fair", [0.5]), ("closest-available", [0.9]), ("unsplittable", [0.2, 0.9])]
)
def test_two_overlapping_cells_share_their_users_as_worked_out_by_hand(policy, first):
    distances = np.array([[1, np.inf]] * 20 + [[1, 2]] * 70 + [[np.inf, 1]] * 10)
    cells = Cells(distances, np.tile(np.arange(6) == 0, (2, 1)))
    assert load_shares(cells, policy, np.random.default_rng(1))[0] in [approx(s, abs=0.7 / 16) for s in first]


def test_a_profile_is_read_around_its_peak_second_by_second(tmp_path):
    rows = "".join(
        f"2030-01-01 00:0{minute}:00,{count}\n" for minute, count in enumerate([5, 10, 20, 40, 30, 1])
    )
    profile = read_profile(write(tmp_path / "p.csv", "time,requests\n" + rows), 180)
    assert profile[::30] == approx([0.25, 0.375, 0.5, 0.75, 1, 0.875, 0.75])


@pytest.mark.parametrize(
    ("rows", "error"), [("1,5\n1,6\n", "p.csv:3: time"), ("1,0\n2,0\n", "some requests")]
)
def test_a_profile_that_makes_no_sense_is_refused(tmp_path, rows, error):
    with pytest.raises(SteeringError, match=error):
        read_profile(write(tmp_path / "p.csv", "time,requests\n" + rows), 60)
