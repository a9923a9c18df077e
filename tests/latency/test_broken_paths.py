"""A group leaves a path that breaks and returns once it works; nothing else closes a path."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.latency import closures
from controller.simulation.resolvers import Habits
from tests.latency.internet import GROUPS, Loop, europe, world
from tests.support.needs import real_data

pytestmark = pytest.mark.slow

BROKE, REOPENED = ("broken", "berlin", "fra"), ("reopened", "berlin", "fra")


def calm(folder, seed=0, explore=0.01, **config):
    loop = Loop(europe(folder, seed=seed, **config), explore=explore)
    loop.run(12)
    return loop


def cut(loop, *caches, group="berlin", passes=0):
    for cache in caches:
        loop.internet.passes[loop.internet.path(group, cache)] = passes


def scale(loop, group, factor):
    loop.internet.demand[loop.internet.group_of == loop.internet.groups.index(group)] *= factor


@pytest.mark.parametrize(("seed", "explore"), [(0, 0.01), (1, 0.01), (2, 0)])
def test_a_group_leaves_a_broken_path_stays_off_and_returns(tmp_path, seed, explore):
    loop = calm(tmp_path, seed, explore)
    cut(loop, "fra")
    loop.until(lambda: loop.share("berlin", "fra") < 0.06 and loop.events(), 10)
    shares = [loop.run() is None or loop.share("berlin", "fra") for _ in range(50)]
    assert 0 < max(shares[5:]) < 0.06
    assert np.mean(shares) < 0.02
    assert loop.share("munich", "fra") > 0.9
    cut(loop, "fra", passes=1)
    loop.until(lambda: loop.share("berlin", "fra") > 0.9, 60)
    assert loop.events() == [BROKE, REOPENED]


def test_the_lost_load_is_given_room_where_it_goes(tmp_path):
    loop = calm(tmp_path, loads={"berlin": 1000}, caches={"ams": {"capacity": 500}})
    cut(loop, "fra")
    assert max(loop.run()[:, loop.internet.caches.index("ams")].sum() for _ in range(15)) <= 500
    assert loop.events() == [BROKE]


def test_a_closure_outlasts_a_takeover(tmp_path):
    loop = calm(tmp_path)
    cut(loop, "fra")
    loop.run(2)
    for _ in range(2):  # Once before the path is suspect, and once after it has proved broken.
        loop.control.restart()
        loop.run(12)
        assert loop.events() == [BROKE]
        assert loop.share("berlin", "fra") < 0.06


def test_a_group_leaves_the_whole_site_and_a_second_broken_path(tmp_path):
    at_site = {name: {"site": "frankfurt"} for name in ("fra", "fra-2", "fra-3")}
    loop = calm(tmp_path, sites={"frankfurt": {}}, caches=at_site)
    cut(loop, *at_site, "ams")
    loop.until(lambda: loop.share("berlin", "lon") + loop.share("berlin", "mad") > 0.9 and loop.events(), 20)
    cut(loop, *at_site, "ams", passes=1)
    loop.until(lambda: not loop.paths.closures, 100)


def test_a_path_to_a_cache_with_a_weight_reopens_too(tmp_path):
    loop = calm(
        tmp_path,
        caches={"fra": {"weight": 1, "capacity": None}},
        groups={"berlin": {"prefer": ["ams", "fra"]}},
    )
    cut(loop, "ams")
    loop.run(20)
    cut(loop, "fra")
    loop.until(lambda: BROKE in loop.events(), 10)
    cut(loop, "fra", passes=1)
    loop.until(lambda: REOPENED in loop.events(), 60)


ONE_DOMAIN = {"www.cdn.example.com": {"origin": ["203.0.113.10"], "answer": "repeated"}}
TWO_CACHES = {"berlin": {"allow": ["fra", "ams"]}}


def test_with_one_domain_a_second_broken_path_is_left_too(tmp_path):
    loop = calm(tmp_path, domains=ONE_DOMAIN)
    cut(loop, "fra", "ams")
    loop.until(lambda: loop.share("berlin", "lon") > 0.9 and len(loop.events()) == 2, 20)


def test_a_group_that_has_only_the_origin_left_still_returns(tmp_path):
    loop = calm(tmp_path, groups=TWO_CACHES, domains=ONE_DOMAIN)
    cut(loop, "fra")
    loop.until(loop.events, 10)
    network = loop.control.view.network
    without = network.with_caches({name: cache for name, cache in network.caches.items() if name != "ams"})
    loop.control.view = replace(loop.control.view, network=without)
    cut(loop, "fra", passes=1)
    loop.until(lambda: loop.share("berlin", "fra") > 0.9, 30)


def test_when_the_last_open_path_breaks_a_repaired_one_takes_over(tmp_path):
    loop = calm(tmp_path, groups=TWO_CACHES)
    cut(loop, "fra")
    loop.run(25)
    cut(loop, "fra", passes=1)
    cut(loop, "ams")
    loop.until(lambda: loop.share("berlin", "fra") > 0.9 and ("broken", "berlin", "ams") in loop.events(), 12)


def test_a_group_with_no_room_elsewhere_waits_at_the_origin_until_the_path_works(tmp_path):
    loop = calm(tmp_path, groups=TWO_CACHES, caches={"ams": {"capacity": 0.1}})
    cut(loop, "fra")
    loop.run(8)
    assert all(loop.run() is None or loop.share("berlin", "fra") < 0.06 for _ in range(25))
    cut(loop, "fra", passes=1)
    loop.until(lambda: loop.share("berlin", "fra") > 0.9, 10)


@pytest.mark.parametrize("change", ["the other path gets worse", "no round trips", "time"])
def test_a_slow_path_does_not_stay_closed_for_good(tmp_path, monkeypatch, change):
    loop = calm(tmp_path, groups=TWO_CACHES)
    loop.internet.true_ms[loop.internet.path("berlin", "fra")] = 60
    loop.until(loop.events, 10)
    if change == "time":
        monkeypatch.setattr(closures, "LONGEST", 12)
    elif change == "no round trips":
        loop.internet.forged["fra"] = None
    else:
        loop.internet.true_ms[loop.internet.path("berlin", "ams")] = 300
    loop.until(lambda: REOPENED in loop.events(), 20)


def test_a_config_without_domains_ends_a_suspicion(tmp_path):
    loop = calm(tmp_path)
    cut(loop, "fra")
    loop.until(lambda: loop.paths.closures, 6)
    loop.control.view = replace(loop.control.view, network=loop.internet.network.with_topology(domains={}))
    loop.control.tick(loop.now + 10)
    assert not loop.paths.closures


def test_a_broken_path_overrules_prefer_but_not_allow(tmp_path):
    loop = calm(
        tmp_path,
        groups={"berlin": {"prefer": ["fra"], "allow": ["fra", "mad"]}, "munich": {"allow": ["fra"]}},
    )
    cut(loop, "fra")
    cut(loop, "fra", group="munich")
    loop.run(10)
    assert loop.share("berlin", "mad") > 0.9
    assert loop.share("munich", "fra") == pytest.approx(1)
    assert loop.events() == [BROKE]


@pytest.mark.parametrize("seed", range(2))
def test_a_round_trip_that_doubles_is_left_and_taken_back(tmp_path, seed):
    loop = calm(tmp_path, seed)
    internet, path = loop.internet, loop.internet.path("berlin", "fra")
    usual = internet.true_ms[path]
    internet.true_ms[path] += usual + internet.last_mile[0]
    loop.until(lambda: loop.share("berlin", "fra") < 0.06 and loop.events(), 10)
    assert [closure.cause for closure in loop.paths.broken] == ["slow"]
    loop.run(45)
    internet.true_ms[path] = usual
    loop.until(lambda: loop.share("berlin", "fra") > 0.9, 60)
    assert loop.events() == [BROKE, REOPENED]


def test_a_last_mile_that_doubles_closes_nothing(tmp_path):
    loop = calm(tmp_path)
    loop.internet.last_mile[0] += 60
    loop.run(20)
    assert not loop.events()
    assert loop.share("berlin", "fra") > 0.9


def test_a_doubled_round_trip_that_is_still_the_best_is_kept(tmp_path):
    loop = calm(tmp_path, explore=0, true_ms={("lisbon", "mad"): 3.0})
    loop.internet.last_mile[GROUPS.index("lisbon")] = 2
    loop.run(10)
    loop.internet.true_ms[loop.internet.path("lisbon", "mad")] = 12
    assert all(loop.run() is None or not loop.paths.closures for _ in range(10))


@pytest.mark.parametrize("away", [3, 4, 5, 6, 8, 30])
def test_users_who_go_and_come_back_close_nothing(tmp_path, away):
    loop = calm(tmp_path)
    scale(loop, "berlin", 1e-12)
    loop.run(away)
    scale(loop, "berlin", 1e12)
    loop.run(12)
    assert not loop.events()
    assert loop.share("berlin", "fra") > 0.9


def test_a_cache_that_loses_all_its_groups_closes_no_path(tmp_path):
    loop = calm(tmp_path)
    for group in GROUPS:
        cut(loop, "fra", group=group)
    loop.run(15)
    assert not loop.events()


def test_forged_queries_close_no_path(tmp_path):
    loop = calm(tmp_path, loads={"berlin": 0})
    for queries in (1e6, 0, 1e6):
        loop.control.queries = {flow: queries for flow in loop.internet.index.flows if flow.group == "berlin"}
        assert all(loop.run() is None or not loop.paths.closures for _ in range(8))


def quiet_run(loop, intervals, requests=None):
    """A threefold daily swing, out of step between groups. `requests` makes loads counts of so few."""
    internet = loop.internet
    usual, noon = internet.demand.copy(), internet.random.uniform(0, 2 * math.pi, len(internet.groups))
    for interval in range(intervals):
        internet.demand = usual * (2 + np.cos(2 * math.pi * interval / 240 + noon))[internet.group_of] / 3
        if requests:
            internet.demand = internet.random.poisson(internet.demand * requests / 100) * 100.0 / requests
        loop.run()
    return loop.events()


@pytest.mark.parametrize("requests", [1, 4, 20])
def test_groups_with_few_requests_raise_no_alarm(tmp_path, requests):
    assert not quiet_run(Loop(europe(tmp_path, seed=requests)), 60, requests)


@pytest.mark.parametrize("seed", range(8))
def test_a_thousand_quiet_intervals_close_no_path(tmp_path, seed):
    """Half of the resolvers sit in another group, and the caches are small enough for groups to move."""
    internet = europe(tmp_path, seed=seed, caches={name: {"capacity": 200} for name in ("fra", "lon", "mad")})
    internet.noise = [0.05, 0.25][seed % 2]
    habits = Habits(uneven=True, min_ttl=[0, 10][seed // 4], sorts=seed == 3)
    loop = Loop(internet, resolvers=1 + seed % 3, misplaced=0.5, habits=habits)
    assert not quiet_run(loop, 1000, [None, None, 3, 30][seed % 4])


def test_real_cities_leave_their_broken_paths_and_no_other():
    loop = Loop(internet := world(real_data("world")))
    loop.run(60)
    paths = []
    for group in internet.random.choice(internet.groups[:-1], 12, replace=False).tolist():
        paths.append((group, max(internet.caches, key=lambda cache: loop.share(group, cache))))
        cut(loop, paths[-1][1], group=group)
    loop.until(lambda: all(loop.share(*path) < 0.11 for path in paths) and len(loop.events()) == 12, 10)
    loop.run(20)
    internet.passes[:] = 1
    loop.until(lambda: not loop.paths.closures, 100)
    assert sorted(loop.events()) == sorted((kind, *path) for kind in ("broken", "reopened") for path in paths)
