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


@slow
@pytest.mark.parametrize("seed", range(2))
def test_the_default_config_settles_soon_and_stays_still(seed):
    outcome = surge(seed)
    check(outcome)
    assert outcome.settle <= 5
    assert outcome.swing <= 0.1
    assert outcome.estimate == pytest.approx(1, abs=0.02)
    assert not outcome.feedback.unruly


@slow
def test_reports_without_flows_are_enough():
    check(surge(0, by_flow=False))


@slow
def test_an_overloaded_fleet_stays_within_capacity_and_nearly_full():
    check(surge(0, factor=3.2))


@slow
@pytest.mark.parametrize("more", [{}, {"by_flow": False}, {"factor": 3.2}])
def test_clients_that_keep_an_address_for_15_ttls_are_not_taken_for_new_demand(more):
    outcome = surge(0, stay=15, **more)
    check(outcome)
    assert outcome.highest_estimate <= 1.15
    assert not outcome.feedback.unruly


@slow
@pytest.mark.parametrize("addresses", [1, 16])
def test_resolvers_that_stretch_the_ttl_tenfold(addresses):
    check(surge(1, min_ttl=10, addresses=addresses))


@slow
def test_resolvers_that_drop_repeats_are_noticed_and_given_even_lists():
    outcome = surge(0, answer="repeated", drops_repeats=True)
    check(outcome)
    assert "video" in outcome.feedback.unruly


@slow
@pytest.mark.parametrize("addresses", [1, 16])
def test_clients_that_sort_are_noticed_and_given_whole_flows(addresses):
    outcome = surge(1, addresses=addresses, sorts=True)
    check(outcome, over=0.02, peak=1.25)
    assert "video" in outcome.feedback.unruly


@slow
def test_single_answers():
    check(surge(0, answer="single"), over=0.02, peak=1.25)


@slow
def test_a_flow_larger_than_two_caches():
    network = giant(0)
    fleet = Fleet(
        DOMAINS,
        {name: (cache.capacity, cache.location) for name, cache in network.caches.items()},
        {name: (group.demand, group.location) for name, group in network.groups.items()},
        network.surging,
    )
    check(surge(0, fleet))
