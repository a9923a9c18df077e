"""Feedback, from a controller's saved state to each place where an operator looks."""

import json

import pytest

from tests.support.feedback import start_with_feedback
from tests.support.processes import spawning
from tests.support.site import VIDEO

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feedback")
    with spawning(folder) as spawn:
        yield start_with_feedback(folder, spawn)


def test_status_names_the_cache_the_domain_the_remedy_and_the_unlisted_hosts(site):
    lines = site.run("status").stdout.splitlines()
    rows = {line.split()[0]: " ".join(line.split()) for line in lines if line.strip()}
    assert "reported excess hits" in rows["cache"]
    assert " 850 200 " in rows["fra-1"] and rows["fra-1"].endswith("clients are not following the plan")
    assert "following" not in rows["lon-1"]
    assert any(f"the plan for {VIDEO}" in line and "`answer: single`" in line for line in lines)
    (unlisted,) = (line for line in lines if "shop.example.org (140), old.example.org (3)" in line)
    assert 'aliases: ["shop.example.org"]' in unlisted


def test_scripts_get_the_same_as_data(site):
    fleet = json.loads(site.run("status", "--json").stdout)
    cache, advice = fleet["caches"]["fra-1"], fleet["advice"]
    assert (cache["excess_load"], cache["swing_load"], cache["limit"]) == (200, 0, 900 - 200)
    assert (advice["excess_caches"], advice["unruly_domains"]) == (["fra-1"], [VIDEO])
    assert list(advice["unlisted_hosts"].items()) == [("shop.example.org", 140), ("old.example.org", 3)]


def test_explain_takes_an_alias_and_shows_the_reserve_and_the_remedy(site):
    explained = site.get("/v1/explain", domain="WWW.example.org", group="berlin")
    assert (explained["domain"], explained["notes"][0]) == (VIDEO, f"www.example.org is an alias of {VIDEO}.")
    reserves = {candidate["cache"]: candidate["reserve"] for candidate in explained["candidates"]}
    assert reserves == {"fra-1": 200, "lon-1": 0, "mil-1": 0}
    text = " ".join(site.run("explain", VIDEO, "--group", "berlin").stdout.split())
    assert "room reserve warmth" in text and "not following the plan" in text and "`answer: single`" in text


def test_the_metrics_have_the_figures_and_no_host_that_clients_chose(site):
    metrics = site.metrics()
    assert metrics['steering_cache_excess_load{cache="fra-1"}'] == 200
    assert metrics['steering_cache_excess_load{cache="lon-1"}'] == 0
    assert metrics['steering_cache_swing_load{cache="lon-1"}'] == 0
    assert metrics[f'steering_domain_unruly{{answer="weighted",domain="{VIDEO}"}}'] == 1
    assert not any("shop.example.org" in name for name in metrics)


def test_a_what_if_keeps_the_reserve_free(site):
    question = {"scale": [{"domain": "www.example.org", "factor": 3}]}
    outcome = site.api.post("/v1/what-if", json=question).raise_for_status().json()
    after = outcome["caches"]["fra-1"]["after"]
    assert outcome["after"]["demand"] == pytest.approx(1800)
    assert after["limit"] == 700 and after["load"] <= 700
    assert any("keep room free" in note and "fra-1" in note for note in outcome["notes"])
