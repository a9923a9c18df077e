"""Quotas and bills, as an operator of the running service sees them."""

import json
import re
import time
from collections import Counter

import httpx
import pytest

from steering.model.grid import Flow
from tests.budget.traffic import config_with, served, swinging
from tests.support.machine import wait_for
from tests.support.site import VIDEO, Site

pytestmark = pytest.mark.slow
PERIOD_S, TICK_S, MBPS_PER_LOAD = 20, 0.25, 2.5


def drive(site, demand, sent, until):
    """Clients follow the last plan that they saw, also while the service is away. `sent` is by period."""
    at = time.time()

    def tick():
        nonlocal at
        if (now := time.time()) - at < TICK_S:
            return False
        loads = served(site.followed, demand(now))
        mbps = {cache: sum(loads[cache].values()) * MBPS_PER_LOAD for cache in site.config["caches"]}
        edge = max(at, now // PERIOD_S * PERIOD_S)
        sent[at // PERIOD_S] += mbps["fra-1"] * 125_000 * (edge - at)
        sent[now // PERIOD_S] += mbps["fra-1"] * 125_000 * (now - edge)
        window, at = now - at, now
        for cache in mbps:
            flows = [flow._asdict() | {"load": load} for flow, load in loads[cache].items()]
            site.report(
                cache, sum(loads[cache].values()), flows=flows, window_s=window, bandwidth_mbps=mbps[cache]
            )
        site.followed = {Flow(*flow): split for flow, split in site.splits().items()}
        return now >= until

    wait_for(tick, "the end of the traffic", timeout=until - at + 60, ignoring=(httpx.HTTPError, KeyError))


def test_a_quota_is_used_up_and_not_overrun_in_each_period_also_with_a_restart(tmp_path, spawn):
    seed = int(time.time())  # The swing's phase goes by the clock in any case.
    volume, demand, sent = 400 * PERIOD_S * 125_000, swinging(seed, PERIOD_S), Counter()
    terms = {"quota": {"volume": f"{volume}B", "period": f"{PERIOD_S}s"}}
    site = Site(tmp_path, spawn, config_with("250ms", fra=terms))
    process = site.start()
    site.followed = {Flow(*flow): split for flow, split in site.splits().items()}
    first = (time.time() + 2) // PERIOD_S + 1
    drive(site, demand, sent, (first + 1.3) * PERIOD_S)
    process.popen.terminate()
    restarted = []

    def restarting(at):
        if process.popen.poll() is not None and not restarted:
            restarted.append(site.launch())
        return demand(at)

    drive(site, restarting, sent, (first + 3.1) * PERIOD_S)
    assert restarted
    assert all(0.9 <= sent[first + period] / volume <= 1.01 for period in range(3)), (seed, sent)
    (usage,) = site.get("/v1/usage")["contracts"]
    assert usage["last_period"] == pytest.approx(sent[first + 2], rel=0.03)


def test_usage_is_shown_is_set_and_outlasts_a_lost_store(tmp_path, spawn):
    link = {"percentile": 95, "commit_mbps": 1000, "price_per_mbps": 0.5}
    config = config_with("250ms", fra={"quota": {"volume": "25TB"}}, lon={"site": "lon"})
    site = Site(tmp_path, spawn, config | {"sites": {"lon": {"billing": link}}})
    process = site.start()

    def usage(name):
        return next(own for own in site.get("/v1/usage")["contracts"] if own["name"] == name)

    site.report("fra-1", 10)
    wait_for(lambda: "No report has had `bandwidth_mbps`" in site.run("usage").stderr, "the warning")
    assert (
        site.api.post("/v1/reports", json={"cache": "fra-1", "load": 1, "bandwidth_mbps": -1}).status_code
        == 422
    )
    site.report("fra-1", 10, bandwidth_mbps=80)
    wait_for(lambda: usage("fra-1")["mbps"] == 80, "the bandwidth")
    for arguments, complaint in [
        (("fra-1", "12"), "such as 12.5TB"),
        (("fra-1", "5Mbps"), "is metered by volume"),
        (("fra-1", "5TB", "--only", "billing"), "has no billing"),
        (("mil-1", "5TB"), "has no quota and no billing"),
        (("fra-2", "5TB"), "did you mean 'fra-1'"),
    ]:
        assert complaint in site.run("usage", "set", *arguments).stderr
    assert site.run("usage", "set", "--site", "lon", "1,200 Mbit/s").returncode == 0
    assert site.run("usage", "set", "fra-1", "25TB").returncode == 0
    wait_for(lambda: usage("fra-1")["state"] == "spent", "the usage")
    wait_for(lambda: "fra-1" not in site.splits()["berlin", VIDEO][0], "a plan without fra-1")
    assert "its quota is spent" in site.run("explain", VIDEO, "--group", "berlin").stdout
    assert "Quota spent: cache fra-1" in site.run("status").stdout

    assert process.stop() == 0
    stored = list(site.state_dir.rglob("*.rdb"))
    assert stored
    for path in stored:
        path.unlink()
    site.start()
    site.wait_for_plans(3)
    listed = {own["name"]: own for own in json.loads(site.run("usage", "--json").stdout)["contracts"]}
    assert 25e12 <= listed["fra-1"]["used"] < 25.01e12
    assert (listed["lon"]["used"], listed["lon"]["bill"]) == (1200, 100)
    assert site.run("usage").stdout.splitlines()[2].split()[:5] == ["fra-1", "quota", "spent", "25", "TB"]
    assert site.metrics()['steering_usage_spent{kind="quota",name="fra-1",scope="cache"}'] == 1

    join = ["cache", "add", "vps", "--address", "192.0.2.99", "--capacity", "9", "--reset-day", "18"]
    assert "needs --quota" in site.run(*join).stderr
    assert "such as 500GB" in site.run(*join, "--quota", "25").stderr
    assert site.run(*join, "--quota", "25TB").returncode == 0
    wait_for(lambda: re.search(r"vps +quota .* 25 TB .*-18 *$", site.run("usage").stdout, re.M), "the quota")


def test_a_burst_is_metered_though_a_later_report_comes_before_the_next_plan(tmp_path, spawn):
    config = config_with("2s", fra={"quota": {"volume": "25TB"}})
    site = Site(tmp_path, spawn, config | {"health": {"report_timeout": "1h"}})
    site.start("controller")
    site.report("fra-1", 0, bandwidth_mbps=0, window_s=1)

    def metered_mbps():
        site.wait_for_plans(2)
        site.report("fra-1", 10, bandwidth_mbps=400, window_s=0.5)
        site.report("fra-1", 0, bandwidth_mbps=0, window_s=1.5)
        site.wait_for_plans()
        return site.get("/v1/usage")["contracts"][0]["mbps"]

    # A plan may fall between the two reports.
    wait_for(lambda: metered_mbps() == pytest.approx(100), "the mean of both")


def test_explain_says_why_a_cache_whose_quota_is_spent_still_serves(tmp_path, spawn):
    config = config_with("250ms", domain={}, fra={"quota": {"volume": "25TB"}})
    site = Site(tmp_path, spawn, config | {"caches": {"fra-1": config["caches"]["fra-1"]}})
    site.start("controller")
    assert site.run("usage", "set", "fra-1", "25TB").returncode == 0

    def reason():
        site.report("fra-1", 10, bandwidth_mbps=10)
        return site.get("/v1/explain", domain=VIDEO, group="berlin")["candidates"][0]["reason"]

    wait_for(lambda: reason() == "nothing else can serve it, though its quota is spent", "the reason")
