import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.placement.split import (
    Latencies,
    link_bound,
    measured_link_bound,
    optimal_shared,
    zipf_exponent,
)

USUAL = Latencies(1, 10, 50)


def mean_latencies(storage, caches, exponent, latencies, objects):
    """The paper's equation 5 with exact sums, for every shared size."""
    weights = np.arange(1, objects + 1) ** -exponent
    top = np.concatenate([[0], np.cumsum(weights)]) / weights.sum()
    shared = np.arange(storage + 1)
    local, near = top[storage - shared], top[np.minimum(objects, storage + (caches - 1) * shared)]
    return local * latencies.local + (near - local) * latencies.peer + (1 - near) * latencies.origin


def test_ten_caches_share_what_a_search_over_every_size_finds():
    assert mean_latencies(100, 10, 0.9, USUAL, 2000).argmin() == 86
    assert optimal_shared(100, 10, 0.9, USUAL, 2000) == pytest.approx(85.6, abs=0.05)


@given(
    caches=st.integers(1, 30),
    exponent=st.floats(0.01, 1.5),
    peer=st.floats(1, 50),
    objects=st.integers(200, 5000),
)
def test_no_other_split_is_noticeably_faster(caches, exponent, peer, objects):
    latencies = Latencies(1, peer, 50)
    searched = mean_latencies(200, caches, exponent, latencies, objects)
    shared = optimal_shared(200, caches, exponent, latencies, objects)
    assert searched[int(shared) : int(shared) + 2].min() <= searched.min() * 1.01


@pytest.mark.parametrize(
    ("caches", "latencies", "content", "shared"),
    [
        (1, USUAL, 2000, 0),
        (4, Latencies(1, 50, 50), 2000, 0),
        (4, Latencies(1, 1, 50), 2000, 100),
        (4, USUAL, 80, 0),
        (4, USUAL, 130, 10),
    ],
    ids=["no peer", "peers as slow as the origin", "free peers", "all fits here", "all fits among the peers"],
)
def test_the_split_at_its_limits(caches, latencies, content, shared):
    assert optimal_shared(100, caches, 0.9, latencies, content) == shared


def test_a_link_serves_each_shared_object_twice_in_a_peer_latency():
    assert link_bound(bandwidth=2000, peer_latency=0.01) == 10


def test_measured_demand_bounds_the_split_where_it_fills_the_link():
    # Each shared object is sent to 3 peers that ask for it twice a second.
    assert measured_link_bound(120, 100, 4, [2.0] * 1000, [1] * 1000) == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("exponent", [0, 0.6, 0.9, 1.4])
def test_the_exponent_is_found_from_sampled_requests(exponent):
    weights = np.arange(1, 501) ** -float(exponent)
    counts = np.random.default_rng(1).multinomial(500_000, weights / weights.sum())
    assert zipf_exponent(counts.tolist()) == pytest.approx(exponent, abs=0.04)
