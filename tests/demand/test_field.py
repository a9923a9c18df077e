"""What caches get in a surge, behind resolvers and clients of many habits."""

import pytest

from benchmarks.cache_load.scenario_network import DOMAINS, giant
from tests.demand.field import Fleet, surge

slow = pytest.mark.slow


def check(outcome, over=0.002, peak=1.05):
    assert outcome.over <= over
    assert outcome.peak <= peak
    assert outcome.extra_origin <= 0.03
    assert outcome.churn <= 0.02


@pytest.fixture(params=range(3))
def seed(request):
    return request.param


@slow
def test_the_default_config_settles_soon_and_stays_still(seed):
    outcome = surge(seed)
    check(outcome)
    assert outcome.settle <= 5
    assert outcome.swing <= 0.1
    assert outcome.estimate == pytest.approx(1, abs=0.02)
    assert not outcome.feedback.weights_ignored


@slow
def test_reports_without_flows_are_enough(seed):
    check(surge(seed, by_flow=False))


@slow
def test_an_overloaded_fleet_stays_within_capacity_and_nearly_full(seed):
    check(surge(seed, factor=3.2))


@slow
@pytest.mark.parametrize("more", [{}, {"by_flow": False}, {"factor": 3.2}])
def test_clients_that_keep_an_address_for_15_ttls_are_not_taken_for_new_demand(seed, more):
    outcome = surge(seed, stay=15, **more)
    check(outcome)
    assert outcome.highest_estimate <= 1.15
    assert not outcome.feedback.weights_ignored


@slow
@pytest.mark.parametrize("addresses", [1, 16])
def test_resolvers_that_stretch_the_ttl_tenfold(seed, addresses):
    check(surge(seed, min_ttl=10, addresses=addresses))


@slow
def test_resolvers_that_drop_repeats_are_noticed_and_given_even_lists(seed):
    outcome = surge(seed, answer="repeated", drops_repeats=True)
    check(outcome, peak=1.25)
    assert "video" in outcome.feedback.weights_ignored


@slow
@pytest.mark.parametrize("addresses", [1, 16])
def test_clients_that_sort_are_noticed_and_given_whole_flows(seed, addresses):
    outcome = surge(seed, addresses=addresses, sorts=True)
    check(outcome, over=0.02, peak=1.25)
    assert "video" in outcome.feedback.weights_ignored


@slow
def test_single_answers(seed):
    check(surge(seed, answer="single"), over=0.02, peak=1.25)


@slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("more", [{"answer": "single", "by_flow": False}, {"sorts": True}], ids=str)
def test_whole_flows_settle_on_a_nearly_full_fleet(seed, more):
    check(surge(seed, **more), over=0.02, peak=1.25)


@slow
def test_a_flow_larger_than_two_caches(seed):
    network = giant(0)
    fleet = Fleet(
        DOMAINS,
        {name: (cache.capacity, cache.location) for name, cache in network.caches.items()},
        {name: (group.demand, group.location) for name, group in network.groups.items()},
        network.surging,
    )
    check(surge(seed, fleet))
