import random
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cache_load import namespaces
from benchmarks.cache_load.figures import Recording, doubt, figures, table
from benchmarks.cache_load.fixed_weights import calm_split, listing_odds
from benchmarks.cache_load.lab import PACKAGES
from benchmarks.cache_load.modelled_clients import lingering
from benchmarks.cache_load.scenario_network import DOMAINS, NETWORKS, giant, large, small
from benchmarks.cache_load.scenarios import SCENARIOS
from tests.support.needs import missing, need_program


def recording(*intervals, **timing):
    """Each interval has the loads of a cache of 100, a cache of 200 and the origin."""
    loads = np.array(intervals, dtype=float)
    return Recording(np.array([100.0, 200.0]), loads[:, :2], loads[:, 2], **timing)


def test_the_start_of_the_surge_counts_only_in_the_figure_for_all_of_it():
    result = figures(recording((150, 50, 0), (130, 70, 0), (110, 90, 0), (80, 120, 0)))
    assert result.over_capacity == pytest.approx(10 / 400)
    assert result.over_capacity_throughout == pytest.approx(90 / 800)
    assert result.busiest == pytest.approx(1.1)


def test_the_least_that_the_origin_must_take_is_what_exceeds_the_fleets_limit():
    result = figures(recording(*[(80, 160, 60)] * 4))
    assert (result.origin, result.least_origin) == pytest.approx((60 / 300, 30 / 300))


@pytest.mark.parametrize(("overfull", "ttls"), [((), 0), ((0, 1, 2), 1.5), ((0, 5), 3), ((6,), None)])
def test_a_run_has_settled_after_the_last_interval_over_capacity_unless_that_is_near_its_end(overfull, ttls):
    intervals = [(101 if number in overfull else 100, 0, 0) for number in range(8)]
    assert figures(recording(*intervals)).settle_ttls == ttls


def test_swing_is_the_widest_range_of_one_cache_and_ignores_a_lone_spike():
    intervals = [(50, 100, 0), (50, 160, 0)] * 50 + [(100, 100, 0)]
    assert figures(recording(*intervals)).swing == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("timing", "reason"),
    [
        ({"late_ttls": 1.4}, "1.4 TTLs late"),
        ({"held_ttls": 1.5}, "kept an answer for 1.5 TTLs"),
        ({"unanswered": 0.1}, "10% of the clients' questions"),
    ],
)
def test_a_run_that_did_not_keep_time_is_marked_in_the_table(timing, reason):
    good = recording(*[(120, 160, 20)] * 4)
    bad = replace(good, **timing)
    assert doubt(good) is None
    assert reason in doubt(bad)
    assert table([(SCENARIOS["overload"], good), (SCENARIOS["overload"], bad)]).splitlines()[2:] == [
        "| Overload | steering | 6.7 | 6.7 | 1.20 | 6.7 | 10.0 | never | 0 |",
        "| Overload (not to be trusted) | steering | 6.7 | 6.7 | 1.20 | 6.7 | 10.0 | never | 0 |",
    ]


def test_slow_clients_stay_for_their_mean_time_and_add_no_load():
    weights = lingering(300)
    assert weights.sum() == pytest.approx(1)
    # Little's law: those present are those who arrive in a tick, times their mean stay.
    assert 1 / weights[0] == pytest.approx(300, abs=1)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_baselines_split_fills_every_cache_to_three_quarters_before_the_surge(name, seed):
    network, loads = NETWORKS[name](seed), Counter()
    for group, shares in calm_split(network).items():
        loads.update({cache: share * network.groups[group].demand for cache, share in shares.items()})
    assert loads == pytest.approx({name: 0.75 * cache.capacity for name, cache in network.caches.items()})
    assert network.groups[network.surging].demand == pytest.approx(loads.total() / 6)


def test_the_baselines_odds_deliver_its_shares_to_clients_that_pick_evenly():
    shares, chance, picks = {"a": 0.5, "b": 0.3, "c": 0.15, "d": 0.05}, random.Random(1), Counter()
    odds = listing_odds(shares)
    for _ in range(20_000):
        picks[chance.choice([cache for cache in odds if chance.random() < odds[cache]])] += 1 / 20_000
    assert picks == pytest.approx(shares, abs=0.01)


def test_a_seed_always_gives_the_same_network():
    assert large(1) == large(1) != large(2)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_giant_flow_is_larger_than_any_two_caches(seed):
    network = giant(seed)
    flow = max(group.demand for group in network.groups.values()) * max(DOMAINS.values())
    assert flow > sum(sorted(cache.capacity for cache in network.caches.values())[-2:])


def test_a_missing_program_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: None if name == "named" else name)
    with pytest.raises(SystemExit, match="needs named: install the Debian package bind9"):
        namespaces.check_machine([SCENARIOS["slow"]])


@pytest.mark.slow
def test_demand_arrives_through_real_resolvers_and_only_steering_sheds_an_overload():
    for name, package in PACKAGES.items():
        need_program(name, package)
    if subprocess.run([*namespaces.isolation(), "true"], capture_output=True).returncode:
        missing("needs the right to make a network namespace")
    short = replace(SCENARIOS["overload"], calm_ttls=2, surge_ttls=8)
    scenarios = {"steering": short, "gdnsd": replace(short, server="gdnsd", resolver="named")}

    seen = dict(namespaces.run(scenarios, small(1), seed=1, jobs=2))

    # The benchmark judges how well and how soon. Here a stall of the machine must not count as a failure.
    for run in seen.values():
        assert run.cache_loads[-1].sum() + run.origin_loads[-1] == pytest.approx(6150, rel=0.03)
    assert seen["steering"].origin_loads.any()
    assert not seen["gdnsd"].origin_loads.any()
    assert figures(seen["gdnsd"]).busiest == pytest.approx(3.2 * 750 / 1000, rel=0.05)
