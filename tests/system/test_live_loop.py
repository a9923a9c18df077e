"""Reports in, a plan, answers out: `steering up` with clients that follow what DNS tells them."""

import json
import signal
import subprocess

import pytest

from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.site import VIDEO, small_config
from tests.system.dns_clients import Clients

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("detailed", [True, False], ids=["with flows", "load only"])
def test_a_surge_is_absorbed_within_ten_intervals_and_the_plan_stays_still(make_site, detailed):
    site = make_site(allocation={"interval": "1s"})
    site.start()
    clients = Clients(site, {"berlin": 700, "dublin": 500, "rome": 300}, detailed)
    site.wait_for_plans(4, clients.step)
    assert clients.loads["origin"] == 0

    clients.demand = {group: 3 * load for group, load in clients.demand.items()}
    site.wait_for_plans(10, clients.step)
    settled = site.splits()

    def check():
        clients.step()
        assert site.splits() == settled
        assert max(clients.loads[name] for name in site.config["caches"]) <= 900
        # The fleet can take 2,700 of the 4,500, less up to a unit of 131 on each of the three caches.
        assert 1800 <= clients.loads["origin"] <= 1800 + 3 * 132

    site.wait_for_plans(3, check)


def test_of_two_equally_near_caches_the_one_with_the_better_hit_ratio_gets_more(make_site):
    caches = {name: {"addresses": [f"192.0.2.{n}"], "capacity": 1000} for n, name in enumerate("ab", 1)}
    site = make_site(caches=caches, groups={})
    site.start()
    clients = Clients(site, {"berlin": 800}, detailed=False, hit_ratios={"a": 0.2, "b": 0.98})
    wait_for(lambda: clients.step() and clients.loads["b"] > 1.25 * clients.loads["a"], "the shift")


def test_a_change_of_state_replans_without_waiting_for_the_interval(make_site):
    site = make_site(allocation={"interval": "1h"}, health={"report_timeout": "1s"})
    site.start()
    assert site.answer("berlin") == {"fra-1": 1}
    assert site.run("drain", "fra-1").returncode == 0
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    assert site.run("restore", "fra-1").returncode == 0
    wait_for(lambda: site.answer("berlin") == {"fra-1": 1}, "the restore")
    site.report("fra-1")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the timeout")

    history = json.loads(site.run("history", "--json").stdout)["plans"]
    causes = list(dict.fromkeys(trigger["kind"] for plan in history for trigger in plan["triggers"]))
    assert causes == ["down", "restore", "drain", "start"]
    assert "drain of fra-1 by " in site.run("history", "--events").stdout
    table = site.run("status").stdout
    assert "stopped reporting" in table
    assert table.count("never reported") == 2


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_after_a_restart_the_first_answer_leaves_out_the_drained_and_the_down(make_site, ending):
    site = make_site(health={"report_timeout": "1s"})
    process = site.start()
    site.api.put("/v1/caches/fra-1/drain")
    site.report("lon-1")
    wait_for(lambda: site.answer("berlin") == site.answer("dublin") == {"mil-1": 1}, "both to be out")
    before = site.get("/v1/plan")
    assert process.stop(ending) == (0 if ending == signal.SIGINT else -signal.SIGKILL)
    wait_for(site.is_gone, "the ports to close")

    site.launch()
    assert site.first_answer("berlin") == site.answer("dublin") == {"mil-1": 1}
    site.wait_until_ready()
    site.wait_for_plans(2)
    after = site.get("/v1/plan")
    assert site.states() == {"fra-1": "drained", "lon-1": "down", "mil-1": "up"}
    assert (after["epoch"], after["flows"]) == (before["epoch"], before["flows"])


def test_when_every_report_stops_the_plan_holds_and_a_metric_says_so(make_site):
    site = make_site(health={"report_timeout": "3s"})
    site.start()
    site.wait_for_plans(4, Clients(site, {"berlin": 1200, "dublin": 500, "rome": 300}).step)
    before = site.splits()
    wait_for(lambda: site.metrics()["steering_plan_held"] == 1, "the hold")
    site.wait_for_plans(3)
    assert set(site.states().values()) == {"up"}
    assert site.splits() == before


def test_a_policy_that_overruns_leaves_a_patched_plan_and_a_metric(make_site):
    # A small plan is often ready before the controller gets the core back to look at its budget.
    crowd = {f"g{n}": {"networks": f"10.{n // 250}.{n % 250}.0/24", "location": [50, 9]} for n in range(300)}
    site = make_site(
        groups=small_config()["groups"] | crowd,
        domains=small_config()["domains"] | {f"d{n}.cdn.example.com": {} for n in range(20)},
        allocation={"interval": "500ms", "time_budget": "0.001ms"},
    )
    site.start()
    site.api.put("/v1/caches/fra-1/drain")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    wait_for(lambda: site.metrics()["steering_plan_patched"] == 1, "the metric")
    assert site.metrics()['steering_policy_failures_total{reason="overrun"}'] >= 1


def test_a_cache_that_is_drained_and_then_removed_never_reappears(make_site):
    site = make_site()
    process = site.start()
    site.api.put("/v1/caches/fra-1/drain")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")

    def still_out():
        assert set(site.answer("berlin")) <= {"lon-1", "mil-1"}
        return True

    good = site.config | {"caches": {n: cache for n, cache in site.config["caches"].items() if n != "fra-1"}}
    site.write(good | {"caches": "broken"})
    process.signal(signal.SIGHUP)
    wait_for(lambda: site.metrics()["steering_config_reload_failed"] == 1, "the refusal")
    site.write(good)
    process.signal(signal.SIGHUP)
    wait_for(lambda: still_out() and "fra-1" not in site.states(), "the reload")
    site.wait_for_plans(2, still_out)
    assert site.metrics()["steering_config_reload_failed"] == 0


def test_one_scrape_shows_the_fleet_the_plan_and_dns(make_site):
    site = make_site()
    site.start()
    site.answer("berlin")
    site.report("fra-1", 300, hit_ratio=0.9, flows=[{"domain": VIDEO, "group": "berlin", "load": 300}])
    wait_for(lambda: site.metrics()["steering_plan_demand"] == pytest.approx(300), "the demand")
    metrics = site.metrics()
    assert metrics['steering_cache_state{cache="fra-1",state="up"}'] == 1
    assert metrics['steering_cache_reported_load{cache="fra-1"}'] == 300
    assert metrics['steering_cache_hit_ratio{cache="fra-1"}'] == 0.9
    assert metrics['steering_cache_never_reported{cache="lon-1"}'] == 1
    # Berlin is 424 km from Frankfurt, at 0.015 ms a kilometre.
    assert metrics["steering_plan_mean_latency_seconds"] == pytest.approx(0.00636, rel=0.01)
    wait_for(lambda: site.metrics()['steering_dns_queries_total{rcode="NOERROR",type="A"}'] == 1, "the query")
    page = site.api.get("/metrics").text
    promtool = need_program("promtool", "prometheus")
    checked = subprocess.run([promtool, "check", "metrics"], input=page, text=True, capture_output=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
