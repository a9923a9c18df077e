"""Quotas and bills in the closed loop of the control core."""

import json
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.allocation.candidates import explain_flow
from controller.status.usage import usages, warn_of_budgets
from steering.model.grid import Flow
from steering.model.lww_map import Entry
from tests.budget.traffic import APRIL, BERLIN, DUBLIN, ROME, Traffic, config_with, swinging
from tests.support.site import VIDEO

DAY = 86_400
AMPLE = {"quota": {"volume": "9000TB"}}
LINK = {"billing": {"percentile": 95, "commit_mbps": 300, "price_per_mbps": 1}}


def set_usage(traffic, key, kind, usage):
    view, at = traffic.controller.view, APRIL + traffic.now
    entry = Entry(int(at * 1e6), True, "operator", json.dumps([kind, usage, at]))
    traffic.controller.view = replace(view, entries={**view.entries, f"usage/{key}": entry})


def reasons(traffic, flow=BERLIN):
    view, edition = traffic.controller.view, traffic.controller.edition
    found = explain_flow(view.network, view.settings.allocation, edition.conditions, edition.plan, flow)
    return {candidate.cache: candidate.reason for candidate in found}


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["weighted", "single"])
@pytest.mark.parametrize("seed", range(6))
def test_a_quota_is_used_up_evenly_and_not_overrun_in_any_period(tmp_path, seed, answer):
    volume, domain = 100 * 60 * 125_000, {"origin": ["203.0.113.10"], "ttl": 1, "answer": answer}
    config = config_with("1s", domain, fra={"quota": {"volume": f"{volume}B", "period": "60s"}})
    traffic = Traffic(tmp_path, config, swinging(seed, 60))
    for period in range(3):
        traffic.sent.clear()
        assert not any(traffic.run()["origin"] for _ in range(30))
        assert 0.3 < traffic.sent["fra-1"] / volume < 0.7
        if period == 1:
            traffic.take_over()
        traffic.run(30)
        assert 0.9 <= traffic.sent["fra-1"] / volume <= 1.01


def test_a_quota_goes_to_the_group_that_gains_most_from_it(tmp_path):
    config = config_with(fra={"quota": {"volume": "67TB"}})
    config["groups"]["mainz"] = {"networks": ["198.18.9.0/24"], "location": [50.0, 8.27]}
    config["groups"]["basel"] = {"networks": ["198.18.8.0/24"], "location": [48.0, 8.0]}
    traffic = Traffic(tmp_path, config, {Flow("mainz", VIDEO): 200.0, Flow("basel", VIDEO): 200.0})
    traffic.run(20)
    flows = traffic.controller.edition.plan.flows
    assert set(flows[Flow("mainz", VIDEO)].units) == {"fra-1"}
    assert flows[Flow("basel", VIDEO)].units.get("fra-1", 0) == 0
    assert "so that its quota lasts" in reasons(traffic, Flow("basel", VIDEO))["fra-1"]
    # 67 TB last 1,340,000 s at 400 Mbit/s.
    assert traffic.usage().runs_out_at.timestamp() - APRIL == pytest.approx(1.34e6, rel=0.01)


def test_a_spent_quota_sheds_its_load_gradually_and_overloads_no_cache(tmp_path):
    traffic = Traffic(tmp_path, config_with(fra=AMPLE), {BERLIN: 800.0, DUBLIN: 700.0, ROME: 700.0})
    assert traffic.run(5)["fra-1"] > 700
    set_usage(traffic, "caches/fra-1/quota", "quota", 9e15)
    loads = [traffic.run() for _ in range(15)]
    assert max(before["fra-1"] - after["fra-1"] for before, after in pairwise(loads)) <= 0.2 * 800
    assert max(own[cache] for own in loads for cache in ("lon-1", "mil-1")) <= 900
    assert loads[-1]["fra-1"] == 0 < loads[-1]["origin"]
    assert reasons(traffic)["fra-1"] == "its quota is spent"
    assert "Quota spent: cache fra-1" in next(
        warn_of_budgets(traffic.controller.view.network, traffic.controller.view.budgets)
    )


def test_a_spent_quota_takes_only_what_nothing_else_can_serve(tmp_path):
    demand = {BERLIN: 400.0, DUBLIN: 700.0, ROME: 600.0}
    traffic = Traffic(tmp_path, config_with(domain={"ttl": 1}, fra={"quota": {"volume": 0}}), demand)
    assert traffic.run(15)["fra-1"] == 0
    demand[BERLIN] = 900.0
    loads = traffic.run(15)
    assert loads["fra-1"] == pytest.approx(2200 - 2 * 900, abs=100)
    assert max(loads.values()) <= 1000


def test_a_sites_quota_is_shared_by_its_caches(tmp_path):
    config = config_with(fra={"site": "south"}, mil={"site": "south"})
    config["sites"] = {"south": {"quota": {"volume": "162TB"}}}  # 500 Mbit/s for 30 days.
    traffic = Traffic(tmp_path, config, {BERLIN: 400.0, ROME: 400.0})
    loads = traffic.run(20)
    assert 440 < loads["fra-1"] + loads["mil-1"] <= 500
    assert traffic.usage("south").used == pytest.approx(traffic.sent["fra-1"] + traffic.sent["mil-1"])


def test_a_weight_does_not_overrule_a_quota(tmp_path):
    config = config_with(fra={"quota": {"volume": 0}})
    for cache in config["caches"].values():
        del cache["capacity"], cache["location"]
        cache["weight"] = 1
    config["groups"]["berlin"]["prefer"] = [["fra-1", "lon-1", "mil-1"]]
    assert Traffic(tmp_path, config, {BERLIN: 600.0}).run(5)["fra-1"] == 0


@pytest.mark.parametrize(("weight", "pays"), [(1, False), (0.001, True), (0, True)])
def test_the_weight_of_price_sets_a_commits_excess_against_latency(tmp_path, weight, pays):
    config = config_with(fra={"billing": {"commit": 0, "price_per_gb": 0.01}})
    config["allocation"]["weights"] = {"price": weight, "balance": 0}
    config["groups"]["berlin"]["location"] = [50.5, 9.0]
    assert Traffic(tmp_path, config, {BERLIN: 400.0}).run(15)["fra-1"] == pytest.approx(400 * pays)


def test_the_cheaper_excess_is_bought_first_and_before_the_origin(tmp_path):
    prices = {"fra": 0.02, "lon": 0.01}
    config = config_with(**{name: {"billing": {"price_per_gb": price}} for name, price in prices.items()})
    traffic = Traffic(tmp_path, config, {BERLIN: 500.0, ROME: 880.0})
    loads = traffic.run(20)
    assert (loads["fra-1"], loads["origin"]) == (0, 0)
    assert traffic.usage("lon-1").state == "paying"
    assert traffic.usage("lon-1").bill == pytest.approx(traffic.sent["lon-1"] / 1e9 * 0.01)
    assert traffic.usage("lon-1").today_bill == pytest.approx(traffic.usage("lon-1").bill)
    assert reasons(traffic)["fra-1"] == "its commit is spent"


def test_links_stay_at_their_commits_until_one_must_burst(tmp_path):
    demand = {BERLIN: 320.0, DUBLIN: 150.0, ROME: 150.0}
    traffic = Traffic(tmp_path, config_with(fra=LINK, lon=LINK, mil=LINK), demand)
    loads = traffic.run(20)
    assert max(loads.values()) <= 300
    assert not loads["origin"]
    assert "takes what a budget keeps from fra-1" in reasons(traffic).values()
    demand[BERLIN] = 800.0
    loads = traffic.run(15)
    assert sum(load > 300 for load in loads.values()) == 1
    assert not loads["origin"]


def test_a_fleet_with_an_ample_quota_gets_the_plans_of_one_without(tmp_path):
    one, other = (
        Traffic(tmp_path, config, swinging(1, 300)) for config in (config_with(fra=AMPLE), config_with())
    )
    assert [one.run() for _ in range(20)] == [other.run() for _ in range(20)]
    assert not other.controller.view.budgets


def test_a_hired_cdn_is_metered_from_its_plan_with_the_bytes_of_its_domain(tmp_path):
    config, api = config_with(), "api.cdn.example.com"
    config["domains"][api] = {"ttl": 1}
    config["caches"]["hired"] = {"host": "x.cdn.example", "domains": [api], **AMPLE}
    config["groups"]["rome"]["prefer"] = ["hired"]
    demand = {BERLIN: 100.0, Flow("berlin", api): 50.0, Flow("dublin", api): 300.0, Flow("rome", api): 200.0}
    config["groups"]["berlin"]["prefer"], config["groups"]["dublin"]["prefer"] = ["fra-1"], ["lon-1"]
    traffic = Traffic(tmp_path, config, demand, {VIDEO: 8.0, api: 0.1})
    traffic.silent.add("hired")
    traffic.run(60)
    assert traffic.controller.view.budgets.mbps_per_load[VIDEO] == pytest.approx(8, rel=0.02)
    usage = traffic.usage("hired")
    assert usage.mbps == pytest.approx(200 * 0.1, rel=0.1)
    assert usage.estimated
    assert usage.estimated_bytes == usage.used > 0
    demand[Flow("rome", api)] = 500.0
    traffic.run(20)
    assert traffic.usage("hired").mbps == pytest.approx(500 * 0.1, rel=0.1)


def test_nothing_is_lost_or_counted_twice_over_gaps_takeovers_and_an_older_copy(tmp_path):
    traffic = Traffic(tmp_path, config_with(fra=AMPLE), {BERLIN: 400.0})
    traffic.run(10)
    older = traffic.controller.view
    assert traffic.usage().estimated_bytes == 0
    traffic.silent |= {"fra-1"}
    traffic.run(2)
    traffic.silent.clear()
    traffic.run(3)
    traffic.run(20, ticks=False)
    traffic.take_over()
    traffic.run(3)
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"])
    assert traffic.usage().estimated_bytes >= 20 * 10 * 400 * 125_000
    traffic.controller.view = older
    traffic.take_over()
    traffic.run(3)
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"])


@pytest.mark.parametrize(
    "jumps", [[3600], [-3600], [-400 * DAY], [40 * DAY, -40 * DAY], [-40 * DAY, 40 * DAY]]
)
def test_a_clock_that_jumps_neither_loses_nor_adds_usage(tmp_path, jumps):
    traffic = Traffic(tmp_path, config_with(fra=AMPLE), {BERLIN: 400.0})
    traffic.run(5)
    for jump in jumps:
        traffic.move_clock(jump)
        traffic.run(3)
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"])


def test_usage_outlasts_changes_to_its_contract(tmp_path):
    traffic = Traffic(tmp_path, config_with(fra=AMPLE), {BERLIN: 400.0}, at=APRIL + 20 * DAY)
    traffic.run(5)
    for terms in ({}, {"quota": {"volume": "8000TB", "reset_day": 15}}):
        traffic.reload(config_with(fra=terms))
        traffic.run(3)
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"])
    assert traffic.usage().period_end.isoformat() == "2030-05-15T00:00:00+00:00"


def test_a_cache_is_not_charged_for_its_time_out_of_the_fleet(tmp_path):
    traffic, without = Traffic(tmp_path, config_with(fra=AMPLE), {BERLIN: 400.0}), config_with()
    del without["caches"]["fra-1"]
    traffic.run(5)
    traffic.reload(without)
    traffic.run(50)
    traffic.reload(config_with(fra=AMPLE))
    traffic.run(3)
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"], rel=0.2)


def test_a_contract_that_changes_its_kind_or_period_keeps_the_usage_that_falls_in_it(tmp_path):
    traffic = Traffic(tmp_path, config_with("1h", fra=AMPLE), {BERLIN: 400.0})
    traffic.run(27)
    traffic.reload(config_with("1h", fra={"billing": {"commit": "9000TB", "price_per_gb": 1}}))
    traffic.run()
    assert traffic.usage().used == pytest.approx(traffic.sent["fra-1"])
    traffic.reload(
        config_with("1h", fra={"billing": {"commit": "9000TB", "price_per_gb": 1, "period": "1d"}})
    )
    traffic.run()
    assert traffic.usage().used == pytest.approx(400 * 5 * 3600 * 125_000)
    traffic.reload(config_with("1h", fra=LINK))
    assert not usages(traffic.controller.view.network, traffic.controller.view.budgets)


@pytest.mark.slow
def test_a_quota_that_is_worth_less_than_a_unit_is_used_all_through_the_month(tmp_path):
    traffic = Traffic(tmp_path, config_with("1h", fra={"quota": {"volume": "5TB"}}), {BERLIN: 600.0})
    for third in (1, 2, 3):
        traffic.run(240 - (third == 3))
        assert third / 3 - 0.1 < traffic.sent["fra-1"] / 5e12 <= min(1, third / 3 + 0.05)
        assert traffic.usage().expected == pytest.approx(5e12, rel=0.1)
