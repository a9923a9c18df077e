"""What-ifs against a running controller."""

import json
import os
from concurrent.futures import ThreadPoolExecutor, as_completed
from signal import SIGCONT, SIGSTOP

import pytest
import yaml

from controller.what_if.runner import MAX_QUESTIONS, NICENESS
from tests.support.machine import wait_for
from tests.support.processes import descendants, is_running, spawning
from tests.support.site import VIDEO, Site, small_config

pytestmark = pytest.mark.slow

ENV = {"STEERING_API_TOKEN": "a-token-for-the-what-if-tests"}
LOADS = {"fra-1": ("berlin", 600), "lon-1": ("dublin", 300), "mil-1": ("rome", 100)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The fleet has room for 2,700, and demand is 1,000."""
    folder = tmp_path_factory.mktemp("what-if")
    allocation = {"interval": "500ms", "policy": "closest"}
    with spawning(folder) as spawn:
        site = Site(folder, spawn, small_config(allocation=allocation, health={"report_timeout": "1h"}), ENV)
        site.process = site.start("controller")

        def settled():
            for cache, (group, load) in LOADS.items():
                site.report(cache, load, flows=[{"domain": VIDEO, "group": group, "load": load}])
            return site.get("/v1/history", limit=1)["plans"][0]["demand"] == pytest.approx(1000)

        wait_for(settled, "the demand")
        yield site


def ask(site, **question):
    return site.api.post("/v1/what-if", json=question)


def worker_of(site):
    """The one process of the controller that runs at the lowest priority."""
    ask(site).raise_for_status()
    (pid,) = (p for p in descendants(site.process.pid) if os.getpriority(os.PRIO_PROCESS, p) >= NICENESS)
    return pid


def test_a_what_if_uses_live_demand_and_publishes_nothing(site):
    splits = site.splits()
    outcome = ask(site, drain=["mil-1"], scale=[{"domain": VIDEO.upper(), "factor": 1.2}]).json()
    assert outcome["after"]["demand"] == pytest.approx(1200, rel=0.01)
    assert outcome["moved_share"] == pytest.approx(0.1, rel=0.01)
    site.wait_for_plans(2)
    assert site.splits() == splits
    assert set(site.states().values()) == {"up"}


def test_the_command_names_the_caches_whose_loss_cannot_be_absorbed(site):
    fine = site.run("what-if", "--each-cache", "--policy", "greedy").stdout
    assert "can absorb the loss of any one cache" in fine
    tight = site.run("what-if", "--each-cache", "--policy", "greedy", "--drain", "mil-1").stdout
    assert "cannot absorb the loss of" in tight and "mil-1" not in tight.splitlines()[-1]
    assert "fra-1" in tight.splitlines()[-1] and "lon-1" in tight.splitlines()[-1]


def test_the_command_tries_another_config(site, tmp_path):
    other = small_config(allocation={"policy": "closest"})
    other["caches"]["ber-1"] = {"addresses": ["192.0.2.40"], "capacity": 1000, "location": [52.5, 13.4]}
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(other))
    result = site.run(
        "what-if", "--try-config", tmp_path / "other.yaml", "--scale-group", "berlin=0.5", "--json"
    )
    added = json.loads(result.stdout)["caches"]["ber-1"]
    assert added["before"] is None
    assert added["after"]["load"] == pytest.approx(300, rel=0.01)


def test_the_command_lists_only_what_changes_in_a_large_fleet(site, tmp_path):
    other = small_config(allocation={"policy": "closest"})
    other["caches"]["lon-1"]["capacity"] = 2000
    other["caches"] |= {f"idle-{n}": {"addresses": [f"192.0.2.{100 + n}"], "capacity": 1} for n in range(20)}
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(other))
    text = site.run("what-if", "--try-config", tmp_path / "other.yaml").stdout
    assert "30% → 15%" in text and "idle-19" in text and "fra-1" not in text
    assert "Little or no change for 2 of 23 caches" in text


def test_a_config_too_large_for_the_api_is_refused_with_what_to_do(site, tmp_path):
    caches = {f"{n:063}": {"addresses": [f"192.0.2.{n + 1}"], "capacity": 1} for n in range(100)}
    groups = {f"g{n}": {"networks": [f"10.0.{n}.0/24"]} for n in range(160)}
    rows = [f"{group},{cache},5" for group in groups for cache in caches]
    (tmp_path / "latency.csv").write_text("\n".join(["group,cache,rtt_ms", *rows]))
    other = small_config(caches=caches, groups=groups, latency_file="latency.csv")
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(other))
    result = site.run("what-if", "--try-config", tmp_path / "other.yaml")
    assert result.returncode == 1
    assert "the API takes 1,048,576; try it offline" in result.stderr


@pytest.mark.parametrize(
    ("question", "status", "words"),
    [
        ({"lose": ["fra1"]}, 404, "did you mean 'fra-1'"),
        ({"scale": [{"group": "atlantis", "factor": 2}]}, 404, "no group is called 'atlantis'"),
        ({"scale": [{"domain": "example.org", "factor": 2}]}, 404, "no steered domain"),
        ({"scale": [{"factor": -1}]}, 422, "scale.0.factor: must be greater than or equal to 0"),
        ({"policy": "best"}, 422, "policy: must be 'greedy'"),
        ({"config": "other.yaml"}, 422, "config: must be a valid dictionary"),
        ({"drian": ["fra-1"]}, 422, "drian: is not a known field"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(site, question, status, words):
    reply = ask(site, **question)
    assert reply.status_code == status
    assert words in reply.json()["detail"]


def test_a_viewer_may_ask_and_a_cache_or_a_stranger_may_not(site):
    viewer, cache = (site.get(f"/v1/tokens/{holder}")["token"] for holder in ("read-only", "caches/fra-1"))
    for token, status in ((viewer, 200), (cache, 403), ("wrong", 401)):
        headers = {"Authorization": f"Bearer {token}"}
        assert site.api.post("/v1/what-if", json={}, headers=headers).status_code == status
        for path in (f"explain?domain={VIDEO}&group=rome", "overview", "topology", "traffic"):
            assert site.api.get(f"/v1/{path}", headers=headers).status_code == status


def fill_the_queue(site, pool):
    """With the worker stuck, ask one question too many. Returns those that wait."""
    asked = {pool.submit(ask, site, drain=["fra-1"]) for _ in range(MAX_QUESTIONS + 1)}
    refused = next(as_completed(asked))
    assert (refused.result().status_code, refused.result().headers["Retry-After"]) == (429, "1")
    return asked - {refused}


def test_stuck_what_ifs_delay_no_plan_and_those_beyond_the_queue_are_refused_at_once(site):
    worker = worker_of(site)
    with ThreadPoolExecutor(MAX_QUESTIONS + 1) as pool:
        os.kill(worker, SIGSTOP)
        try:
            waiting = fill_the_queue(site, pool)
            site.wait_for_plans(2)
            assert not any(question.done() for question in waiting)
        finally:
            os.kill(worker, SIGCONT)
        assert [question.result().status_code for question in waiting] == [200] * MAX_QUESTIONS


def test_a_controller_stops_cleanly_in_the_middle_of_a_what_if(make_site):
    site = make_site()
    site.process = site.start("controller")
    worker = worker_of(site)
    with ThreadPoolExecutor(MAX_QUESTIONS + 1) as pool:
        os.kill(worker, SIGSTOP)
        waiting = fill_the_queue(site, pool)
        assert site.process.stop() == 0
        assert {question.result().json()["detail"] for question in waiting} == {"the controller is stopping"}
    assert not is_running(worker)
    assert "Traceback" not in site.process.log
