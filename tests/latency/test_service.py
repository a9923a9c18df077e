"""Learnt latency and broken paths, as an operator of the running service sees them."""

import json

import pytest

from steering.config.load import load_config
from tests.latency.internet import Live, europe, europe_config, hastened
from tests.support.site import VIDEO, Site


def run_until(live, condition, most=80):
    assert any(live.run() is not None and condition() for _ in range(most))


def post(site, **flow):
    body = {"cache": "fra", "load": 1, "flows": [{"domain": VIDEO, "group": "berlin", "load": 1} | flow]}
    return site.api.post(
        "/v1/reports", content=json.dumps(body), headers={"Content-Type": "application/json"}
    )


@pytest.mark.slow
def test_the_commands_show_what_is_learnt_and_it_outlasts_a_restart(tmp_path, spawn):
    internet = europe(tmp_path, {("berlin", "fra"): 80.0})
    (tmp_path / "given.csv").write_text("group,cache,rtt_ms\nberlin,mad,40\n")
    site = Site(tmp_path, spawn, hastened(europe_config(latency_file="given.csv"), 0.3))
    process, live = site.start(), Live(internet, site)
    assert "needs reports whose flows have `rtt_ms`" in site.run("latency").stdout
    for wrong in (-1, 60_001, "20", float("nan")):
        assert "flows.0.rtt_ms" in (reply := post(site, rtt_ms=wrong)).text
        assert reply.status_code == 422

    run_until(live, lambda: site.get("/v1/latency", group="berlin")["trials"])
    trial = site.get("/v1/latency", group="berlin")["trials"][0]
    reasons = {
        c["cache"]: c["reason"]
        for c in site.get("/v1/explain", domain=trial["domain"], group="berlin")["candidates"]
    }
    assert reasons[trial["cache"]] == "on trial, to measure the round trip"
    assert 0 < site.metrics()["steering_plan_trial_ratio"] <= 0.01
    run_until(live, lambda: set(site.answer("198.18.0.0")) == {"ams"})
    live.run(10)

    path = internet.path("lisbon", "mad")
    internet.passes[path] = 0
    run_until(live, lambda: site.metrics()["steering_broken_paths"], 10)
    assert process.stop() == 0
    site.start()
    assert site.metrics()['steering_path_broken{cache="mad",cause="silent",group="lisbon"}'] == 1
    assert "lisbon to mad (its load does not arrive)" in site.run("status").stdout
    assert "path from lisbon to mad broken" in site.run("history", "--events").stdout
    assert "the path is broken" in site.run("explain", VIDEO, "--group", "lisbon").stdout
    assert "mad" not in site.answer("198.18.5.0")
    assert any("lisbon to mad" in alert["text"] for alert in site.get("/v1/overview")["alerts"])

    listed = site.run("latency").stdout
    assert listed.splitlines()[2].split()[:2] == ["berlin", "fra"]
    assert "lisbon to mad: broken for" in listed
    sources = {
        c["cache"]: c["rtt_source"]
        for c in site.get("/v1/explain", domain=VIDEO, group="berlin")["candidates"]
    }
    assert (sources["fra"], sources["mad"]) == ("measured", "given")
    assert "guessed" in site.run("explain", VIDEO, "--group", "seville").stdout
    assert "did you mean 'berlin'" in site.run("latency", "--group", "berlim").stderr

    (tmp_path / "given.csv").write_text(site.run("latency", "--csv").stdout)
    learnt = {
        (p["group"], p["cache"]): p["rtt_ms"]
        for p in json.loads(site.run("latency", "--json").stdout)["paths"]
    }
    assert load_config(site.path).network.topology.latency == learnt
    assert learnt["berlin", "fra"] == pytest.approx(80, abs=12)

    internet.passes[path] = 1
    run_until(live, lambda: set(site.answer("198.18.5.0")) == {"mad"}, 100)
    assert "path from lisbon to mad reopened" in site.run("history", "--events").stdout
