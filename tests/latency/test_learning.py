"""Round trips are learnt from reports, and trials find the caches that distance misjudges."""

from dataclasses import replace

import numpy as np
import pytest

from controller.allocation.trials import before_trials
from controller.core.view import Settings
from controller.latency import round_trips
from controller.status.latency import learnt_paths, running_trials
from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.model.paths import Paths
from steering.store import codec
from tests.latency.internet import GROUPS, Loop, europe, world
from tests.support.needs import real_data

DETOUR = {("berlin", "fra"): 80.0}
"""By distance, Berlin is 6 ms from Frankfurt and 9 from Amsterdam."""


def learnt(folder, seed=0, **config):
    loop = Loop(europe(folder, DETOUR, seed, **config))
    loop.until(lambda: loop.share("berlin", "ams") > 0.9, 25)
    return loop


def cached_on(loop, group):
    return {cache for flow in loop.plan.json_flows(group) for cache in flow["units"]}


def without_trials(loop):
    return [flow["units"].keys() for flow in before_trials(loop.paths, loop.plan).json_flows()]


@pytest.mark.parametrize("seed", range(3))
def test_a_group_leaves_the_nearest_cache_for_one_that_a_trial_shows_to_be_faster(tmp_path, seed):
    loop = learnt(tmp_path, seed)
    loop.run(5)
    first = learnt_paths(loop.control.view)[0]
    assert (first.group, first.cache, first.assumed_from) == ("berlin", "fra", "distance")
    assert first.rtt_ms == pytest.approx(80, abs=12)
    assert first.last_mile_ms == pytest.approx(loop.internet.last_mile[0], abs=4)
    assert first.confidence > 0.9


def test_a_long_last_mile_does_not_make_untried_caches_look_better(tmp_path):
    internet = europe(tmp_path)
    internet.last_mile[:] = 600
    loop = Loop(internet, explore=0)
    loop.run(20)
    assert not loop.paths.figures
    assert not any(record.moved_share for record in loop.records[3:])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_moves_nothing_but_the_trials(tmp_path, seed):
    loop = Loop(europe(tmp_path, seed=seed))
    loop.run(3)
    homes = without_trials(loop)
    for _ in range(60):
        loop.run()
        assert without_trials(loop) == homes


def test_without_round_trips_or_with_learning_off_the_plans_are_the_same(tmp_path):
    silent, off = Loop(europe(tmp_path, DETOUR)), Loop(europe(tmp_path, DETOUR), learn=False)
    silent.internet.measures = False
    for _ in range(15):
        silent.run(), off.run()
        assert silent.plan.flows == off.plan.flows
        assert silent.paths == off.paths == Paths()
    assert cached_on(off, "berlin") == {"fra"}


def test_turning_learning_off_forgets_it_all(tmp_path):
    loop = learnt(tmp_path)
    loop.control.view = replace(loop.control.view, settings=Settings(latency=LatencySettings(learn=False)))
    loop.run()
    assert loop.paths == Paths()


@pytest.mark.parametrize("explore", [0, 0.01, 0.05])
def test_trials_stay_within_the_budget(tmp_path, explore):
    internet = europe(tmp_path)
    internet.last_mile[:] = 30
    loop, spent = Loop(internet, explore=explore), []
    for _ in range(20):
        loop.run()
        spent.append(sum(trial.load for trial in running_trials(loop.control.view)) / internet.demand.sum())
    assert explore / 2 <= max(spent) <= explore


def test_a_fleet_whose_least_trial_is_over_the_budget_saves_up_for_it(tmp_path):
    one = {"www.cdn.example.com": {"answer": "repeated"}}
    loop, spent = Loop(europe(tmp_path, {("lisbon", "mad"): 120.0}, loads={"lisbon": 700}, domains=one)), []
    while not spent or loop.share("lisbon", "mad") > 0.1:
        loop.run()
        spent.append(sum(trial.load for trial in loop.trials) / 1400)
        assert np.mean(spent) <= 0.01
        assert len(spent) < 120
    assert max(spent) > 0.02


@pytest.mark.parametrize(
    "config",
    [
        {"groups": {"berlin": {"deny": ["ams", "lon", "mad"]}}},
        {"groups": {"berlin": {"prefer": ["fra", "ams"]}}},
        {"caches": {name: {"allow": GROUPS[1:]} for name in ("ams", "lon", "mad")}},
        {"caches": {name: {"price": 1} for name in ("ams", "lon", "mad")}},
        {"caches": {name: {"radius_km": 500} for name in ("ams", "lon", "mad")}},
        {"caches": {name: {"capacity": 0.1} for name in ("ams", "lon", "mad")}},
    ],
    ids=["deny", "prefer", "allow", "price", "reach", "limit"],
)
def test_no_trial_breaks_a_rule(tmp_path, config):
    loop = Loop(europe(tmp_path, DETOUR, **config))
    loop.run(3)
    for _ in range(15):
        loop.run()
        assert cached_on(loop, "berlin") == {"fra"}


def test_a_tie_in_prefer_is_decided_by_what_is_measured(tmp_path):
    assert cached_on(learnt(tmp_path, groups={"berlin": {"prefer": [["fra", "ams"], "lon"]}}), "berlin") == {
        "ams"
    }


def test_a_cache_without_ipv6_is_learnt_in_a_mixed_fleet(tmp_path):
    loop = learnt(tmp_path, caches={"fra": {"addresses": ["192.0.2.1", "2001:db8::1"]}})
    assert loop.plan.table.is_by_family


def test_the_caches_of_a_site_share_one_estimate(tmp_path):
    site = {"site": "frankfurt"}
    internet = europe(
        tmp_path,
        DETOUR | {("berlin", "fra-2"): 80.0},
        sites={"frankfurt": {}},
        caches={"fra": site, "fra-2": site},
    )
    loop = Loop(internet)
    loop.until(lambda: loop.share("berlin", "ams") > 0.9, 25)
    assert {path.cache for path in learnt_paths(loop.control.view, "berlin")} <= {
        "frankfurt",
        "ams",
        "lon",
        "mad",
    }


def test_what_is_learnt_outlasts_a_takeover_and_a_change_of_fleet(tmp_path):
    loop = learnt(tmp_path)
    loop.run(5)
    control, whole, figure = loop.control, loop.control.view.network, loop.paths.figures["berlin"]["fra"]
    stored = codec.CONDITIONS.decode(codec.CONDITIONS.encode(control.edition.conditions), "the test")
    assert stored.paths == loop.paths
    control.restart()
    for caches in ({name: whole.caches[name] for name in ("mad", "lon", "ams")}, whole.caches):
        control.view = replace(control.view, network=whole.with_caches(caches))
        loop.run(8)
        assert loop.paths.figures["berlin"]["fra"] == figure
        assert loop.share("berlin", "fra") == 0


def test_old_knowledge_fades_until_the_path_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(round_trips, "HALF_LIFE", 10)
    loop = learnt(tmp_path)
    loop.internet.true_ms[loop.internet.path("berlin", "fra")] = 2
    loop.internet.true_ms[loop.internet.path("berlin", "ams")] = 14
    loop.run(20)
    assert [p.confidence < 0.4 for p in learnt_paths(loop.control.view, "berlin") if p.cache == "fra"] == [
        True
    ]
    loop.until(lambda: loop.share("berlin", "fra") > 0.9, 80)


def test_an_estimate_is_forgotten_in_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr(round_trips, "FORGOTTEN", 15)
    loop = learnt(tmp_path)
    loop.until(lambda: "fra" not in loop.paths.figures.get("berlin", {}), 20)


def test_a_last_mile_that_slows_does_not_send_a_group_back_to_a_stale_figure(tmp_path):
    loop = learnt(tmp_path)
    loop.run(8)
    for _ in range(30):
        loop.internet.last_mile[0] += 4
        loop.run()
        assert loop.share("berlin", "fra") < 0.06
    assert not loop.events()


def test_impossible_round_trips_are_not_believed(tmp_path):
    internet = europe(tmp_path, loads={"warsaw": 300})
    internet.forged["fra"], internet.last_mile[:] = 0.1, 30
    loop = Loop(internet)
    loop.run(30)
    assert "fra" in loop.paths.distrusted
    assert all(path.cache != "fra" for path in learnt_paths(loop.control.view))
    assert [loop.share(group, "fra") for group in ("utrecht", "leeds", "lisbon")] == [0, 0, 0]


def test_a_cache_that_seems_fastest_to_all_gets_no_more_than_its_limit(tmp_path):
    detours = {(group, cache): 200.0 for group in GROUPS for cache in ("fra", "lon", "mad")}
    loop = Loop(europe(tmp_path, detours, caches={"ams": {"capacity": 300}}), explore=0.1)
    loop.run(2)
    planned = [loop.run() is None or loop.plan.caches["ams"].planned_load for _ in range(30)]
    assert 200 < max(planned) <= 300 * AllocationSettings().max_utilization * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "fill"), [(None, None), (9, None), (6, None), (None, 0.85)])
def test_real_pings_give_most_of_the_true_tables_gain(sites, fill):
    gains = []
    for seed in range(3):
        loop = Loop(internet := world(real_data("world"), seed, sites, fill))
        by_distance, by_table = internet.yardsticks()
        loop.run(5)
        loads = [loop.run() for _ in range(95)]
        gains.append((by_distance - internet.mean_ms(sum(loads[-5:]))) / (by_distance - by_table))
        assert max((own.sum(axis=0)[:-1] / internet.index.capacities).max() for own in loads[5:]) <= 1
        assert not loop.events()
    assert np.mean(gains) >= 0.8, gains
