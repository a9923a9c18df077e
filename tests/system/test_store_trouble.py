"""The running service, around a Redis that fails over behind one address or takes no writes."""

import time
from contextlib import closing

import pytest

from steering.config.sections.redis import RedisSettings
from steering.store import keys
from steering.store.store import Store
from tests.store.examples import put_drain
from tests.support.machine import wait_for
from tests.support.servers import UNWRITABLE, Managed, Server

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path, spawn):
    return Server(tmp_path / "redis", spawn).start()


def wait_for_readiness(sites, status):
    wait_for(lambda: {site.api.get("/readyz").status_code for site in sites} == {status}, status, timeout=20)


def test_controllers_and_nodes_follow_failovers_behind_one_address(make_site, tmp_path, spawn):
    managed = Managed(tmp_path, spawn)
    first, second = make_site(redis=managed.settings), make_site(redis=managed.settings)
    first.start("controller"), second.start("controller"), first.start("dns")

    def follow(method):
        """It is repeated, since an old primary that still takes writes may get it."""
        assert first.api.request(method, "/v1/caches/fra-1/drain").status_code in (200, 503)
        left = not managed.proxy.connections_to(old.port)
        return left and ("fra-1" in first.answer("berlin")) == (method == "DELETE")

    with closing(managed.proxy):
        for fate in Managed.FATES:
            wait_for(managed.in_sync, "the replica")
            with managed.failed_over(fate) as old:
                wait_for(lambda: follow("PUT"), f"all to leave a {fate} primary", timeout=20)
                wait_for(lambda: follow("DELETE"), "the restore", timeout=20)
                wait_for_readiness([first, second], 200)


def test_leader_and_follower_both_show_that_writes_fail_and_go_on_reading(make_site, server):
    sites = make_site(redis=server.url), make_site(redis=server.url)
    processes = [site.start("controller") for site in sites]
    for cause, unwritable in UNWRITABLE.items():
        before = [len(process.log) for process in processes]
        with unwritable(server):
            wait_for_readiness(sites, 503)
            for site, process, start in zip(sites, processes, before, strict=True):
                wait_for(lambda p=process, s=start: "writes fail" in p.log[s:], cause, timeout=10)
                for path in ("/v1/plan", "/v1/caches", "/v1/history"):
                    assert site.get(path)
                status = site.api.post("/v1/reports", json={"cache": "fra-1", "load": 1}).status_code
                assert status == (200 if cause == "OOM" else 503), cause
        wait_for_readiness(sites, 200)
        sites[0].wait_for_plans()


def test_store_up_is_0_while_writes_fail(make_site, server):
    site = make_site(redis=server.url)
    site.start("controller")
    with UNWRITABLE["OOM"](server):
        wait_for_readiness([site], 503)
        assert site.metrics()["steering_store_up"] == 0
    wait_for(lambda: site.metrics()["steering_store_up"] == 1, timeout=20)


def test_dead_and_drained_caches_leave_the_answers_while_the_store_is_full(make_site, server):
    site = make_site(redis=server.url, health={"report_timeout": "2s"})
    site.start()

    def only_milan():
        site.report("mil-1"), site.report("fra-1")
        return site.answer("dublin") == {"mil-1": 1}

    with UNWRITABLE["OOM"](server):
        wait_for_readiness([site], 503)
        site.api.put("/v1/caches/fra-1/drain").raise_for_status()
        site.report("lon-1")
        wait_for(only_milan, "both to be out", timeout=30)


def test_time_in_which_no_report_could_be_stored_is_not_silence(make_site, server):
    site = make_site(redis=server.url, health={"report_timeout": "6s"})
    site.start("controller")
    site.report("fra-1")
    until = time.monotonic() + 7
    with UNWRITABLE["NOREPLICAS"](server):
        wait_for(lambda: time.monotonic() > until, "the timeout to pass")
    site.wait_for_plans(2)
    assert site.states()["fra-1"] == "up"
    wait_for(lambda: site.states()["fra-1"] == "down", "real silence to count", timeout=20)


def test_a_leader_that_cannot_publish_is_not_ready_and_gives_way(make_site, server):
    server.client.execute_command("ACL SETUSER odd on >secret ~* +@all")
    odd, sound = make_site(redis=server.url.replace("//", "//odd:secret@")), make_site(redis=server.url)
    odd.start("controller"), sound.start("controller")
    assert odd.metrics()["steering_leader"] == 1

    server.client.execute_command("ACL SETUSER odd -hkeys")
    wait_for_readiness([odd], 503)
    assert odd.metrics()["steering_store_up"] == odd.metrics()["steering_leader"] == 0
    wait_for(lambda: sound.metrics()["steering_leader"] == 1, "the other to lead", timeout=20)
    sound.wait_for_plans(2)


def test_plans_go_on_and_say_so_when_demand_cannot_be_estimated(make_site, server):
    site = make_site(redis=server.url)
    site.start("controller")
    server.client.execute_command("ACL SETUSER default -lrange")
    wait_for(lambda: site.metrics()["steering_plan_patched"] == 1, "the metric", timeout=20)
    assert site.metrics()['steering_policy_failures_total{reason="error"}'] >= 1
    site.wait_for_plans(2)
    server.client.execute_command("ACL SETUSER default +lrange")
    assert any("cannot estimate demand" in str(plan["failure"]) for plan in site.get("/v1/history")["plans"])
    wait_for(lambda: site.metrics()["steering_plan_patched"] == 0, "the metric", timeout=20)


def test_a_store_that_rests_keeps_no_connection_and_next_writes_to_the_new_primary(tmp_path, spawn):
    managed = Managed(tmp_path, spawn)
    with closing(managed.proxy):
        store = Store.open(RedisSettings(url=managed.settings), tmp_path)
        store.snapshot(), store.rest()
        with managed.failed_over("writable") as old:
            wait_for(lambda: not managed.proxy.connections_to(old.port), "its connections to close")
            put_drain(store, "a")
            assert managed.primary().client.exists(keys.LWW_MAP) and not old.client.exists(keys.LWW_MAP)
