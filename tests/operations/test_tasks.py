"""An operator's tasks, through the commands, against the running service."""

import json
import signal
import time
from datetime import UTC, datetime, timedelta, timezone

import pytest

from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.servers import Server
from tests.support.site import NOT_YET, VIDEO, Site, small_config

pytestmark = pytest.mark.slow
IMAGES = "images.cdn.example.com"
LOADS = {("berlin", VIDEO): 480, ("berlin", IMAGES): 160, ("rome", VIDEO): 100}
REASON = "<b>[red]bad\x1b[2J\npeering"
AS_TEXT = r"<b>[red]bad\x1b[2J\npeering"


def config(**keys):
    written = small_config(health={"report_timeout": "1h"}, sites={"south": {}}, **keys)
    written["domains"][IMAGES] = {"ttl": 1, "answer": "repeated"}
    written["caches"]["mil-1"]["site"] = "south"
    written["allocation"]["weights"] = {"balance": 0, "consistency": 0}
    return written


def load(site):
    def settled():
        for cache, group in (("fra-1", "berlin"), ("mil-1", "rome")):
            flows = [{"group": g, "domain": d, "load": load} for (g, d), load in LOADS.items() if g == group]
            site.report(cache, sum(flow["load"] for flow in flows), hit_ratio=0.9, flows=flows)
        site.report("lon-1", 0)
        return site.get("/v1/overview")["plan"]["demand"] == pytest.approx(740)

    wait_for(settled, "the demand")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with spawning(folder := tmp_path_factory.mktemp("tasks")) as spawn:
        site = Site(folder, spawn, config())
        site.process = site.start()
        load(site)
        yield site


@pytest.fixture
def site(running):
    yield running
    running.lift_drains()
    wait_for(
        lambda: {*running.answer("berlin"), *running.answer("berlin", IMAGES)} == {"fra-1"},
        "the first plan",
    )


def run(site, *arguments, **keys):
    done = site.run(*arguments, **keys)
    assert done.returncode == 0, done.stderr
    return done.stdout


def as_json(site, *arguments):
    return json.loads(run(site, *arguments, "--json"))


def test_demand_by_domain_and_group_is_the_same_in_the_command_status_and_metrics(site):
    demand, status, metrics = as_json(site, "demand", "-n", "1"), as_json(site, "status"), site.metrics()
    assert [(row["name"], round(row["demand"])) for row in demand["groups"]] == [
        ("berlin", 640),
        ("#other", 100),
    ]
    assert demand["domains"][0]["hit_ratio"] == pytest.approx(0.9)
    assert status["groups"][0]["mean_latency_ms"] == pytest.approx(6.35, abs=0.01)
    assert metrics['steering_group_demand{group="berlin"}'] == pytest.approx(640)
    assert metrics[f'steering_domain_demand{{domain="{IMAGES}"}}'] == pytest.approx(160)
    assert metrics[f'steering_domain_origin_ratio{{domain="{VIDEO}"}}'] == 0
    assert IMAGES in run(site, "demand", "--order", "growth")


def test_a_drain_for_one_group_and_domain_is_tried_made_shown_and_lifted_alone(site):
    terms = "--group", "berlin", "--domain", VIDEO.upper()
    assert as_json(site, "what-if", "--drain", "fra-1", *terms)["moved_share"] == pytest.approx(480 / 740)
    (made,) = as_json(site, "drain", "fra-1", *terms, "--reason", REASON)["drains"]
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    assert set(site.answer("berlin", IMAGES)) == {"fra-1"}
    explained = run(site, "explain", VIDEO, "--group", "berlin")
    assert "drained for this traffic" in explained
    for text in (
        explained,
        run(site, "status", env={"COLUMNS": "400"}),
        run(site, "drains"),
        run(site, "history", "--events", env={"COLUMNS": "400"}),
        site.process.log,
    ):
        assert AS_TEXT in text and made["by"] in text and "\x1b" not in text
    assert "drained" not in run(site, "explain", IMAGES, "--group", "berlin")

    assert "already drained" not in site.run("drain", "fra-1").stderr
    assert "already drained by" in site.run("drain", "fra-1").stderr
    assert len(as_json(site, "drains")["drains"]) == 2
    assert f"That stays; to lift it: steering restore --id {made['id']}" in run(site, "restore", "fra-1")
    assert [own["id"] for own in as_json(site, "drains")["drains"]] == [made["id"]]
    assert "Lifted: fra-1 was drained for group berlin" in run(site, "restore", "fra-1", *terms)
    wait_for(lambda: "fra-1" in site.answer("berlin"), "the old answer")


def test_several_caches_or_a_site_keep_a_share(site):
    tried = as_json(site, "what-if", "--drain", "fra-1", "--keep", "10%")["caches"]["fra-1"]["after"]
    assert 70 <= tried["load"] <= tried["limit"] == pytest.approx(90)
    assert len(as_json(site, "drain", "fra-1", "lon-1", "--keep", "10%")["drains"]) == 2
    wait_for(lambda: 70 <= site.get("/v1/plan")["caches"]["fra-1"]["planned_load"] <= 90, "the share")
    assert "Site south is drained for group rome, keeping 25%" in run(
        site, "drain", "--site", "south", "--group", "rome", "--keep", "25%"
    )
    wait_for(lambda: site.splits()["rome", VIDEO][0].get("mil-1") == 4, "the canary")
    assert "Partly drained: fra-1, lon-1, south." in run(site, "status")
    assert site.metrics()['steering_drains{state="active"}'] == 3
    run(site, "restore", "fra-1", "lon-1")
    run(site, "restore", "--site", "south", "--all")
    assert run(site, "drains") == "Nothing is drained.\n"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("fra-1", "lon-2"), "did you mean 'lon-1'"),
        (("south",), "but a site is; to drain that, use --site"),
        (("fra-1", "--group", "berlni"), "did you mean 'berlin'"),
        (("fra-1", "--domain", "nowhere.example"), "no steered domain is called"),
        (("fra-1", "--keep", "110%"), "below 100%"),
        (("fra-1", "--at", "2020-01-01 10:00"), "is in the past"),
        (("fra-1", "--for", "soon"), "such as 30m or 2h"),
        (("fra-1", "--reason", "x" * 201), "at most 200 characters"),
        (
            ("fra-1", "lon-1", "mil-1", "--group", "rome"),
            "would leave group rome with no cache and no origin",
        ),
        (
            ("fra-1", "lon-1", "mil-1", "--domain", IMAGES, "--at", "23:59"),
            f"would leave {IMAGES} with no cache",
        ),
    ],
)
def test_a_bad_drain_gets_a_clear_error_and_changes_nothing(site, arguments, complaint):
    done = site.run("drain", *arguments)
    assert (done.returncode, complaint in done.stderr) == (1, True), done.stderr
    assert site.get("/v1/drains") == {"drains": []}


def test_the_guard_and_the_what_if_go_by_the_drains_that_will_stand_then(site):
    def later(hours):
        return "--at", (datetime.now(UTC) + timedelta(hours=hours)).isoformat()

    run(site, "drain", "fra-1", "lon-1", *later(1), "--for", "2h")
    assert "would leave" in site.run("drain", "mil-1", *later(2)).stderr
    assert as_json(site, "what-if", "--drain", "mil-1", *later(2))["after"]["origin_share"] > 0.7
    assert as_json(site, "what-if", "--drain", "mil-1", *later(4))["after"]["origin_share"] == 0
    run(site, "drain", "mil-1", *later(4))
    assert "the drain of fra-1, lon-1 at" in site.run("drain", "mil-1").stderr


def test_a_timed_drain_starts_and_ends_unattended_through_a_takeover_and_a_lost_store(tmp_path, spawn):
    server = Server(tmp_path / "redis", spawn).start()
    first, second = (Site(tmp_path / name, spawn, config(redis=server.url)) for name in "ab")
    leader = first.start("controller")
    second.start("controller"), second.start("dns")
    start = datetime.fromtimestamp(int(time.time()) + 8, UTC)
    local = f"{start.astimezone(timezone(timedelta(hours=9))):%F %T}"
    said = run(first, "drain", "fra-1", "--at", local, "--for", "8s", env={"TZ": "JST-9"})
    assert f"from {start:%F %T} UTC, until {start + timedelta(seconds=8):%F %T} UTC" in said
    assert second.get("/v1/drains")["drains"][0]["state"] == "coming"
    leader.stop(signal.SIGKILL)
    wait_for(lambda: "fra-1" not in second.answer("berlin"), "the start")
    assert time.time() >= start.timestamp()
    server.client.flushall()
    wait_for(
        lambda: (
            "returning" in (second.get("/v1/caches")["caches"]["fra-1"]["note"] or "")
            or "fra-1" in second.answer("berlin")
        ),
        "the end",
        ignoring=NOT_YET,
    )
    assert time.time() >= start.timestamp() + 8
    assert "restore of fra-1 by its schedule" in run(second, "history", "--events")


def test_a_change_is_seen_before_the_reload_and_after_it_without_its_secrets(tmp_path, spawn):
    site = Site(tmp_path, spawn, config(dns={"cookie_secret": "ab" * 16}))
    process = site.start()
    load(site)
    assert run(site, "diff") == "The controller has loaded this config already. Secrets are not compared.\n"
    site.config["caches"]["fra-1"]["capacity"] = 200
    site.config["dns"] |= {"cookie_secret": "cd" * 16, "workers": 2}
    site.write(site.config)
    done = site.run("diff")
    assert "caches.fra-1.capacity: 1000 → 200\ndns.workers: added, 2\n" in done.stdout
    assert "would move a large part of the traffic" in done.stderr
    assert "take a restart: dns.workers" in done.stderr
    assert as_json(site, "diff")["moved_share"] == pytest.approx(460 / 740, abs=0.05)
    process.signal(signal.SIGHUP)
    wait_for(lambda: "caches.fra-1.capacity: 1000 → 200" in run(site, "history", "--events"), "the reload")
    assert "dns.cookie_secret: changed" in run(site, "history", "--events")
    for text in (run(site, "history", "--json"), json.dumps(site.get("/v1/config")), process.log):
        assert "abab" not in text and "cdcd" not in text


def test_nodes_are_listed_and_one_that_drifts_or_falls_silent_is_shown_until_it_is_forgotten(tmp_path, spawn):
    server = Server(tmp_path / "redis", spawn).start()
    site = Site(tmp_path / "a", spawn, config(redis=server.url))
    other = Site(
        tmp_path / "b", spawn, config(redis=server.url, dns={"compiled": False}), {"STEERING_NAME": "ns2"}
    )
    site.start()
    node = other.start("dns")

    def ns2():
        other.query("berlin") if node.popen.poll() is None else None
        return next((own for own in site.get("/v1/nodes")["nodes"] if own["name"] == "ns2"), {})

    wait_for(
        lambda: ns2().get("queries_per_s") and site.get("/v1/nodes")["controllers"][0]["leads"],
        "all to be seen",
    )
    listed = as_json(site, "nodes")
    everyone = listed["nodes"] + listed["controllers"]
    assert [own["problems"] for own in everyone] == [[]] * 3
    assert len({(own["version"], own["config"]) for own in everyone}) == 1
    assert (ns2()["path"], ns2()["last_reload"]) == ("python", None)
    assert "only just been seen" in site.run("nodes", "forget", "ns2").stderr

    other.config["domains"][VIDEO]["ttl"] = 2
    other.write(other.config)
    node.signal(signal.SIGHUP)
    wait_for(lambda: ns2()["problems"] == ["other config"] and ns2()["last_reload"], "the drift")
    assert "On another config than the leader: node ns2." in run(site, "status")
    assert site.metrics()['steering_node_drifted{node="ns2",role="node"}'] == 1

    node.stop(signal.SIGKILL)
    wait_for(lambda: ns2()["problems"] == ["silent"], "the silence")
    assert "Silent: node ns2." in run(site, "status")
    assert site.metrics()['steering_node_silent{node="ns2",role="node"}'] == 1
    assert "ns2" not in run(site, "nodes", "forget", "ns2")
    assert not any("ns2" in name for name in site.metrics())


def test_restore_leaves_a_kept_share_and_says_whose_drain_it_has_lifted(site):
    site.api.post("/v1/drains", params={"by": "ann"}, json={"caches": ["lon-1"], "keep": 0.1})
    site.api.post("/v1/drains", params={"by": "bob"}, json={"caches": ["lon-1"], "reason": "disks"})
    done = site.run("restore", "lon-1")
    assert "lon-1 is drained keeping 10%. That stays" in done.stdout
    assert "had been drained by bob" in done.stderr
    run(site, "restore", "lon-1")
    assert site.get("/v1/drains") == {"drains": []}


def test_renames_are_foreseen_and_shown_and_a_rollback_brings_no_lifted_drain_back(tmp_path, spawn):
    site = Site(tmp_path, spawn, config())
    process = site.start("controller")
    run(site, "drain", "mil-1", "--group", "rome")
    renamed = config()
    renamed["caches"]["mil-9"] = renamed["caches"].pop("mil-1")
    renamed["groups"]["roma"] = renamed["groups"].pop("rome")
    site.write(renamed)
    warned = site.run("diff").stderr
    assert "Drains that name a group" in warned and "Drains that would follow a renamed cache" in warned
    process.signal(signal.SIGHUP)
    wait_for(lambda: "The drain of mil-9 names rome, which the config" in run(site, "status"), "the warning")
    run(site, "restore", "mil-9", "--all")
    site.write(config())
    process.signal(signal.SIGHUP)
    wait_for(lambda: "mil-1" in site.states(), "the rollback")
    assert site.get("/v1/drains") == {"drains": []}


def test_a_share_that_cannot_be_held_is_a_warning(site):
    run(site, "drain", "fra-1", "lon-1", "mil-1", "--keep", "1%")
    wait_for(lambda: "Planned beyond what its drain keeps" in run(site, "status"), "the warning")
