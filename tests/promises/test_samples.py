"""What the release wrote opens whole. `seen.json` is what it said itself, just before it was stopped."""

import json
import re
import shutil

import pytest
import yaml

from tests.promises.release import COMMITS, DEMAND, ENV, SAMPLES, demand
from tests.support.machine import wait_for


@pytest.fixture(params=COMMITS)
def samples(request):
    return SAMPLES / request.param


@pytest.fixture
def seen(samples):
    return json.loads((samples / "seen.json").read_text())


@pytest.fixture
def site(make_site, samples):
    site = make_site(ENV, **yaml.safe_load((samples / "steering.yaml").read_text()))
    shutil.copytree(samples / "state_dir", site.state_dir)
    return site


def like(old, new):
    """`new`, without the keys that have come since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: like(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(like, old, new))
    return new


def units(plan):
    return {(flow["group"], flow["domain"]): (flow["units"], flow["origin_units"]) for flow in plan["flows"]}


def assert_carries_on(site, process, seen):
    plan = site.get("/v1/plan")
    assert plan["version"] > seen["plan"]["version"]
    assert units(plan) == units(seen["plan"])
    assert demand(plan) == pytest.approx(demand(seen["plan"]), rel=0.01)
    assert site.states() == {name: cache["state"] for name, cache in seen["caches"].items()}
    assert site.states()["mil-1"] == "drained"
    assert {group: site.answer(group) for group in DEMAND} == seen["answers"]
    for token, status in ((seen["revoked_token"], 401), (seen["token"], 200)):
        headers = {"Authorization": f"Bearer {token}"}
        assert (
            site.api.post("/v1/reports", json={"cache": "lon-1", "load": 1}, headers=headers).status_code
            == status
        )
    assert_nothing_refused(site, process)


def assert_nothing_refused(site, process):
    assert list(site.state_dir.rglob("*.refused")) == []
    assert not re.search(r"^\S+ error ", process.log, re.MULTILINE), process.log


@pytest.mark.slow
def test_up_opens_the_whole_state_dir(site, seen):
    process = site.start()
    # Its first plan may be the stored one, which it must be able to read, or a later one, made from that.
    assert demand(site.get("/v1/plan")) == pytest.approx(demand(seen["plan"]), rel=0.01)
    site.wait_for_plans(2)
    assert site.get("/v1/plan")["epoch"] == seen["plan"]["epoch"]
    assert site.metrics()["steering_store_recoveries_total"] == 0
    history = site.get("/v1/history")["plans"]
    assert like(seen["history"], history[-len(seen["history"]) :]) == seen["history"]
    assert {plan["moved_share"] for plan in history[: -len(seen["history"])]} == {0}
    for name, cache in site.get("/v1/caches")["caches"].items():
        old = seen["caches"][name]
        assert (cache["state"], cache["note"]) == (old["state"], old["note"])
        for key in ("reported_load", "hit_ratio", "background_load", "planned_load"):
            assert cache[key] == (old[key] and pytest.approx(old[key], rel=0.01)), (name, key)
    assert like(seen["catalog"], site.get("/v1/caches/fra-1/catalog")) == seen["catalog"]
    assert_carries_on(site, process, seen)

    # The history has moved from the store's append-only file to its snapshot.
    assert process.stop() == 0
    site.start()
    assert site.get("/v1/history", limit=1000)["plans"][-len(history) :] == history


@pytest.mark.slow
def test_the_controllers_files_alone_restore_the_plan_the_drain_and_the_revocation(site, seen):
    shutil.rmtree(site.state_dir / "store")
    for path in site.state_dir.iterdir():
        if not path.name.startswith("controller."):
            path.unlink()
    process = site.start()
    site.wait_for_plans(1)
    wait_for(lambda: site.metrics()["steering_dns_plan_version"], "the node")
    assert_carries_on(site, process, seen)

    # The checkpoint has taken the place of those files, and is enough by itself.
    assert process.stop() == 0
    assert [path.name for path in site.state_dir.glob("controller.*")] == ["controller.checkpoint"]
    shutil.rmtree(site.state_dir / "store")
    assert_carries_on(site, site.start(), seen)


def test_a_lone_node_answers_from_the_saved_plan(site, seen):
    process = site.launch("dns")
    assert {group: site.first_answer(group) for group in DEMAND} == seen["answers"]
    assert_nothing_refused(site, process)


def test_plan_starts_from_the_released_json(site, samples):
    result = site.run("plan", "--demand", samples / "demand.csv", "--previous", samples / "plan.json")
    assert (result.returncode, result.stderr) == (0, "")
    assert re.search(r"Since plan 1: 0(\.0)?% moved, 0(\.0)?% sent to a cold cache", result.stdout), (
        result.stdout
    )
