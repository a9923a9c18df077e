"""Joining, leaving and hiring in real controllers and nodes."""

import json
import shutil
from signal import SIGHUP

import dns.message
import dns.query
import pytest

from tests.fleet.following_clients import Clients
from tests.support.machine import wait_for
from tests.support.servers import Server
from tests.support.site import NOT_YET, VIDEO, small_config

pytestmark = pytest.mark.slow

TOKEN = {"STEERING_API_TOKEN": "an-operators-token"}
BERLIN = {"addresses": ["192.0.2.99"], "capacity": 1000, "location": [52.5, 13.4]}
HEALTH = {"slow_start": "500ms", "report_timeout": "1h"}


def caches(site):
    return site.get("/v1/caches")["caches"]


def test_only_the_operator_changes_the_fleet_and_bad_input_changes_nothing(make_site):
    site = make_site(TOKEN, domains={VIDEO: {}, "b.cdn.example.com": {}}, health=HEALTH)
    site.start("controller")
    put = lambda name="new", **how: site.api.put(f"/v1/caches/{name}", **how)  # noqa: E731
    narrow = [site.get(f"/v1/tokens/{holder}")["token"] for holder in ("read-only", "caches/fra-1")]
    for token, status in ((narrow[0], 403), (narrow[1], 403), ("wrong", 401)):
        headers = {"Authorization": f"Bearer {token}"}
        assert put(json=BERLIN, headers=headers).status_code == status
        assert site.api.delete("/v1/caches/new", headers=headers).status_code == status
    for reply, status, field in (
        (put(json=BERLIN | {"capacity": -5}), 422, "capacity"),
        (put(json=[BERLIN]), 422, "body"),
        (put(content="{"), 422, "body"),
        (put(), 422, "body"),
        (put(content='{"\\ud800": 1}'), 422, "body"),
        (put(content='{"host": "\\ud800", "capacity": 1}'), 422, "host"),
        (put(content=json.dumps(BERLIN | {"domains": ["\ud800"]})), 422, "domains"),
        (put(content=" " * 2**20 + "{}"), 413, "body"),
        (put("a%20b", json=BERLIN), 422, "name"),
        (put("fra-1", json=BERLIN), 409, "name"),
        (site.api.delete("/v1/caches/fra-1"), 409, "name"),
    ):
        assert reply.status_code == status and field in [e["field"] for e in reply.json()["errors"]], (
            reply.text
        )
    assert site.api.delete("/v1/caches/new").status_code == 404
    assert list(caches(site)) == ["fra-1", "lon-1", "mil-1"]

    assert put(content=json.dumps(BERLIN)).json()["state"] == "down"
    assert site.get("/v1/caches/new")["addresses"] == ["192.0.2.99"]
    drain = lambda name: site.api.put(f"/v1/caches/{name}/drain").status_code  # noqa: E731
    assert [drain(name) for name in ("fra-1", "lon-1", "mil-1")] == [200, 200, 409]
    site.report("new")
    wait_for(lambda: drain("mil-1") == 200, "the new cache to count")
    assert put(json=BERLIN | {"domains": [VIDEO]}).status_code == 409
    assert site.api.delete("/v1/caches/new").status_code == 409
    assert site.api.delete("/v1/caches/new?force=true").status_code == 204
    assert site.api.post("/v1/reports", json={"cache": "new", "load": 1}).status_code == 422


def test_a_join_ends_no_a_answers_unless_it_is_forced(make_site):
    site = make_site(TOKEN, domains={VIDEO: {}}, caches={"a": {"addresses": ["2001:db8::1"], "capacity": 1}})
    site.start("controller")
    entry = BERLIN | {"addresses": ["2001:db8::99"]}
    assert site.api.put("/v1/caches/four", json=BERLIN).is_success
    refused = site.api.put("/v1/caches/four", json=entry)
    assert (refused.status_code, "A answers" in refused.text) == (409, True)
    assert site.api.put("/v1/caches/four?force=true", json=entry).is_success


def test_a_cache_joins_takes_its_share_in_time_and_leaves(make_site):
    interval, slow_start = 2, 4
    site = make_site(allocation={"interval": interval}, health=HEALTH | {"slow_start": slow_start})
    site.start()
    clients = Clients(site, {"berlin": 800}, {"192.0.2.10": "fra-1"}, asks=1)
    clients.until(lambda _: site.get("/v1/plan")["caches"]["fra-1"]["planned_load"] > 700, "the demand")
    added = site.run(
        "cache", "add", "ber-1", "--address", "192.0.2.99", "--capacity", 1000, "--location", "52.5,13.4"
    )
    assert added.stdout == "ber-1 is in the fleet (waits for its first report or check).\n", added.stderr
    site.wait_for_plans(2)
    assert site.answer("berlin").keys() == {"fra-1"}

    clients.reporting["192.0.2.99"], plans = "ber-1", {}

    def has_all(loads):
        plan = site.get("/v1/plan")
        plans[plan["version"]] = plan["caches"]["ber-1"]["planned_load"]
        return plans[plan["version"]] and loads["ber-1"] == 800

    clients.until(has_all, "berlin to move to the new cache")
    assert 0 < next(filter(None, plans.values())) < 800
    # Counted in plans, so that a slow machine cannot fail it.
    history = site.get("/v1/history")["plans"]
    up = next(plan for plan in history if {"kind": "up", "cache": "ber-1", "by": None} in plan["triggers"])
    assert max(plans) - up["version"] <= slow_start / interval + 2
    assert "join of ber-1 by" in site.run("history", "--events").stdout

    assert site.run("cache", "remove", "ber-1").returncode == 0
    wait_for(lambda: "192.0.2.99" not in site.answer("berlin"), "the removal")
    site.api.put("/v1/caches/ber-1", json=BERLIN).raise_for_status()
    site.wait_for_plans(2)
    assert site.states()["ber-1"] == "down", "the old cache's report vouched for the new one"


def test_overflow_goes_to_a_hired_cdn_and_comes_back(make_site):
    fra = small_config()["caches"]["fra-1"]
    site = make_site(caches={"fra-1": fra}, health=HEALTH)
    site.start()
    hired = {"host": "customer.provider.example", "capacity": 50_000, "price": 0.5}
    site.api.put("/v1/caches/hired", json=hired).raise_for_status()
    clients, cname = Clients(site, {"berlin": 400, "rome": 300}, {"192.0.2.10": "fra-1"}), hired["host"] + "."

    def spending():
        return site.metrics().get("steering_plan_spending")

    clients.until(lambda loads: loads == {"fra-1": 700} and caches(site)["hired"]["limit"] == 45_000, "calm")
    wait_for(lambda: site.get("/v1/history")["plans"][0]["demand"] > 690, "the demand")
    assert spending() == 0
    outcome = site.api.post("/v1/what-if", json={"lose": ["fra-1"]}).json()
    assert outcome["after"]["spending"] == pytest.approx(350, rel=0.02)
    assert "costs" in site.run("what-if", "--each-cache").stdout

    clients.demand |= {"berlin": 850, "rome": 850}
    clients.until(lambda loads: loads == {"fra-1": 850, cname: 850}, "a whole flow to be hired out")
    # These clients follow sooner than a TTL allows, so later plans take the hired flow to have shrunk.
    assert spending() > 0
    assert pytest.approx(425, rel=0.05) in [plan["spending"] for plan in site.get("/v1/history")["plans"]]

    site.api.put("/v1/caches/fra-1/drain").raise_for_status()
    ask = lambda: dns.query.udp(dns.message.make_query(VIDEO, "AAAA"), "127.0.0.1", 30, site.dns_port)  # noqa: E731
    wait_for(lambda: [records[0].to_text() for records in ask().answer] == [cname], "a CNAME for AAAA")
    (entry,) = site.get("/v1/explain", domain=VIDEO, group="rome")["addresses"]
    assert entry == {"type": "CNAME", "address": hired["host"], "cache": "hired", "share": 1}
    site.api.delete("/v1/caches/fra-1/drain").raise_for_status()

    clients.demand |= {"berlin": 400, "rome": 300}
    clients.until(lambda loads: loads == {"fra-1": 700} and spending() == 0, "the overflow to come back")


def test_members_and_removals_outlive_the_store_the_controller_and_both_together(make_site, spawn, tmp_path):
    redis = Server(tmp_path / "redis", spawn).start()
    keys = {"redis": f"redis://127.0.0.1:{redis.port}", "health": HEALTH}
    site, node = make_site(**keys), make_site(**keys)
    controller, dns_node = site.start("controller"), node.start("dns")

    def answers(group, address):
        return wait_for(lambda: address in node.answer(group, timeout=1), address, ignoring=NOT_YET)

    rome = BERLIN | {"addresses": ["192.0.2.98"], "location": [41.9, 12.5]}
    site.api.put("/v1/caches/rom-1", json=rome).raise_for_status()
    site.report("rom-1")
    answers("rome", "192.0.2.98")
    shutil.copytree(site.state_dir, tmp_path / "stale", ignore=shutil.ignore_patterns(".*"))
    site.api.delete("/v1/caches/rom-1").raise_for_status()
    site.api.put("/v1/caches/ber-1", json=BERLIN).raise_for_status()
    site.report("ber-1")
    answers("berlin", "192.0.2.99")

    for process in (controller, dns_node, redis.process):
        process.stop()
    node.launch("dns")
    assert (node.first_answer("berlin"), node.first_answer("rome")) == ({"192.0.2.99": 1}, {"mil-1": 1})
    redis.start()
    controller = site.start("controller")
    site.wait_for_plans(2)
    assert site.states() == dict.fromkeys(["fra-1", "lon-1", "mil-1", "ber-1"], "up")

    # Now only the node knows better than the controller's old backup.
    for process in (controller, redis.process):
        process.stop()
    shutil.rmtree(site.state_dir)
    shutil.copytree(tmp_path / "stale", site.state_dir)
    redis.start()
    controller = site.start("controller")

    def is_mended():
        assert "192.0.2.98" not in node.answer("rome")
        return site.states().keys() == {"fra-1", "lon-1", "mil-1", "ber-1"}

    wait_for(is_mended, "the node to hand its entries back")
    site.report("ber-1")
    answers("berlin", "192.0.2.99")

    # A member that moves into the file does not come back when it leaves the file.
    config = site.config
    site.write(config | {"caches": config["caches"] | {"ber-1": BERLIN}})
    controller.signal(SIGHUP)
    wait_for(lambda: "now goes by the config file" in controller.log, "the reload")
    site.write(config)
    controller.signal(SIGHUP)
    wait_for(lambda: "ber-1" not in site.states(), "the second reload")
