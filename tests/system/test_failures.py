"""Several controllers and nodes around a Redis that fails."""

import signal

import pytest

from tests.support.certificates import self_signed
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.servers import Replicated, Server
from tests.support.site import NOT_YET, VIDEO
from tests.system.dns_clients import Clients

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path, spawn):
    return Server(tmp_path / "redis", spawn).start()


def drain(site, cache, method="PUT"):
    site.api.request(method, f"/v1/caches/{cache}/drain").raise_for_status()
    wait_for(lambda: site.states()[cache] == ("drained" if method == "PUT" else "up"), "the plan")


def test_a_node_answers_from_its_saved_plan_while_all_else_is_gone_and_catches_up(make_site, server):
    site = make_site(redis=server.url)
    controller, node = site.start("controller"), site.start("dns")
    drain(site, "fra-1")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    before = site.answer("berlin")

    server.process.stop(signal.SIGKILL)
    assert site.api.post("/v1/reports", json={"cache": "lon-1", "load": 1}).status_code == 503
    assert [site.api.get(path).status_code for path in ("/v1/plan", "/readyz", "/healthz")] == [503, 503, 200]
    assert site.api.delete("/v1/caches/fra-1/drain").status_code == 503
    assert site.metrics()["steering_store_up"] == 0
    controller.stop(signal.SIGKILL)
    assert site.answer("berlin") == before
    node.stop(signal.SIGKILL)
    wait_for(site.is_gone, "the ports to close")
    site.launch("dns")
    assert site.first_answer("berlin") == before

    site.launch("controller")
    wait_for(lambda: site.api.get("/v1/plan").status_code == 503, "the API", ignoring=NOT_YET)
    server.start()
    site.wait_until_ready()
    assert site.states()["fra-1"] == "drained"
    drain(site, "fra-1", "DELETE")
    wait_for(lambda: site.answer("berlin") == {"fra-1": 1}, "the node to catch up")


@pytest.mark.parametrize("loss", ["empty", "rolled back", "damaged"])
def test_a_store_that_loses_its_history_is_restored_under_a_new_epoch(make_site, server, loss):
    site = make_site(redis=server.url, health={"report_timeout": "1s"})
    site.start()
    drain(site, "mil-1")
    if loss == "rolled back":
        server.client.save()
    drain(site, "mil-1", "DELETE")
    drain(site, "fra-1")
    site.report("lon-1")
    wait_for(lambda: site.answer("dublin") == site.answer("berlin") == {"mil-1": 1}, "both to be out")
    before = site.get("/v1/plan")

    if loss == "damaged":
        server.client.hset("steering:plan", mapping={"version": 10**6, "plan": "rubbish"})
    else:
        server.process.stop(signal.SIGKILL)
        server.start()

    def followed():
        assert site.answer("berlin") == {"mil-1": 1}
        plan = site.get("/v1/plan")
        return (
            plan["epoch"] != before["epoch"]
            and site.metrics()["steering_dns_plan_version"] >= plan["version"]
        )

    wait_for(followed, "the new epoch", ignoring=(*NOT_YET, KeyError))
    site.wait_for_plans(2)
    assert site.states() == {"fra-1": "drained", "lon-1": "down", "mil-1": "up"}
    assert site.get("/v1/plan")["flows"] == before["flows"]


def test_background_load_keeps_its_room_until_an_emptied_store_has_reports_again(make_site, server):
    site = make_site(redis=server.url)
    site.start("controller")
    flows = [{"domain": VIDEO, "group": "berlin", "load": 600}]
    site.report("fra-1", 1100, hit_ratio=0.5, flows=flows)
    wait_for(lambda: site.get("/v1/caches")["caches"]["fra-1"]["background_load"] == 500, "the report")
    server.client.flushall()
    site.report("mil-1")
    site.wait_for_plans(4)
    cache = site.get("/v1/caches")["caches"]["fra-1"]
    assert cache["background_load"] == 500
    assert cache["planned_load"] <= 900 - 500


def test_the_copies_of_two_controllers_merge_without_losing_or_reviving_a_drain(make_site, server):
    first, second = make_site(redis=server.url), make_site(redis=server.url)
    process = first.start("controller")
    drain(first, "fra-1")
    drain(first, "lon-1")
    process.stop()
    server.client.flushall()
    process = second.start("controller")
    drain(second, "mil-1")
    drain(second, "lon-1", "DELETE")
    process.stop()
    server.client.flushall()

    first.start("controller")
    second.start("controller")
    merged = {"fra-1": "drained", "lon-1": "up", "mil-1": "drained"}
    wait_for(lambda: first.states() == second.states() == merged, "the merge")


def test_a_node_hands_back_a_drain_that_was_lost_with_the_store_and_its_controller(make_site, server):
    first, second, node = (make_site(redis=server.url) for _ in range(3))
    process = first.start("controller")
    node.start("dns")
    drain(first, "fra-1")
    wait_for(lambda: "fra-1" not in node.answer("berlin"), "the drain")
    process.stop()
    server.client.flushall()

    def drained_again():
        assert "fra-1" not in node.answer("berlin")
        return second.states()["fra-1"] == "drained"

    second.launch("controller")
    wait_for(drained_again, "the drain to return", ignoring=NOT_YET)
    drain(second, "fra-1", "DELETE")
    wait_for(lambda: "fra-1" in node.answer("berlin"), "the restore")


def test_a_paused_leader_is_replaced_without_moving_traffic_and_cannot_publish(make_site, server):
    settings = {"redis": server.url, "allocation": {"interval": "1s"}, "health": {"report_timeout": "1h"}}
    sites = make_site(**settings), make_site(**settings)
    controllers = {site: site.start("controller") for site in sites}
    sites[1].start("dns")
    sites[1].wait_for_plans(6, Clients(sites[1], {"berlin": 1300, "dublin": 500, "rome": 300}).step)

    def leader_and_follower():
        by_flag = {site.metrics()["steering_leader"]: site for site in sites}
        return len(by_flag) == 2 and (by_flag[1], by_flag[0])

    # The lease lasts a second, so after a stall of the machine either one may have it.
    first, second = wait_for(leader_and_follower, "exactly one leader")
    leader = controllers[first]
    before, epoch = second.splits(), second.get("/v1/plan")["epoch"]
    assert len(before["berlin", VIDEO][0]) > 1

    leader.signal(signal.SIGSTOP)
    wait_for(lambda: second.metrics()["steering_leader"] == 1, "the takeover")
    second.wait_for_plans(2)
    assert second.splits() == before
    drain(second, "fra-1")
    second.wait_for_plans(2)  # A slow policy's plan comes after a patched one, and may move traffic again.
    version = second.get("/v1/plan")["version"]
    leader.signal(signal.SIGCONT)

    def stood_down():
        metrics = first.metrics()
        return (metrics["steering_leader"], metrics["steering_store_up"]) == (0, 1)

    wait_for(stood_down, "the old leader to stand down")
    first.wait_for_plans(2)
    later = [plan for plan in first.get("/v1/history")["plans"] if plan["version"] > version]
    assert {(plan["epoch"], plan["moved_share"]) for plan in later} == {(epoch, 0)}
    assert first.states()["fra-1"] == "drained"


def test_a_node_with_an_older_config_answers_for_caches_and_groups_that_only_one_side_knows(
    make_site, server
):
    new = make_site(redis=server.url)
    caches, groups = dict(new.config["caches"]), dict(new.config["groups"])
    del caches["fra-1"], groups["rome"]
    groups["oslo"] = {"networks": ["198.18.5.0/24"], "location": [59.91, 10.75]}
    old = make_site(redis=server.url, caches=caches, groups=groups)
    new.start("controller")
    drain(new, "lon-1")
    old.start("dns")
    wait_for(lambda: old.metrics(old.metrics_port)["steering_dns_plan_version"] > 1, "the plan")
    (frankfurt,) = new.config["caches"]["fra-1"]["addresses"]
    answers = [set(old.answer(client)) for client in ("berlin", "rome", "198.18.5.0")]
    assert answers == [{frankfurt}, {frankfurt, "mil-1"}, {frankfurt}]  # To this node, Rome is in `default`.


def test_a_store_of_a_newer_format_is_left_alone(make_site, server):
    server.client.set("steering:format", 99)
    result = make_site(redis=server.url).run("controller")
    assert result.returncode == 1
    assert "has format 99" in result.stderr
    assert server.client.keys() == [b"steering:format"]


def test_up_answers_from_its_saved_plan_beside_a_store_that_it_cannot_read(make_site, server):
    site = make_site(redis=server.url)
    process = site.start()
    drain(site, "fra-1")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    process.stop()
    server.client.set("steering:format", 99)
    site.launch()
    refusal = wait_for(lambda: site.api.get("/v1/plan").text, "the API", ignoring=NOT_YET)
    assert "has format 99" in refusal
    assert set(site.first_answer("berlin")) in ({"lon-1"}, {"mil-1"})


def test_sentinels_and_passwords_carry_the_service_through_a_failover(make_site, tmp_path, spawn):
    replicated = Replicated(tmp_path, spawn, down_after_ms=5000)  # So that only the kill causes a failover.
    site = make_site(redis=replicated.settings)
    process = site.start()
    drain(site, "fra-1")
    replicated.primary().process.stop(signal.SIGKILL)
    wait_for(lambda: site.api.put("/v1/caches/lon-1/drain").is_success, "the failover")
    wait_for(lambda: site.answer("berlin") == site.answer("dublin") == {"mil-1": 1}, "the node to follow")
    assert "secret" not in process.log


def test_redis_is_reached_over_tls_with_a_client_certificate_and_a_password(make_site, tmp_path, spawn):
    certificate, key = map(str, self_signed(tmp_path))
    port = free_port()
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    settings = ["--bind", "127.0.0.1", "--port", 0, "--tls-ca-cert-file", certificate, "--requirepass", "pw"]
    spawn(need_program("redis-server", "redis-server"), *tls, *settings, "--save", "", cwd=tmp_path)
    redis = {
        "url": f"rediss://127.0.0.1:{port}",
        "tls": {"ca": certificate, "certificate": certificate, "key": key},
    }
    site = make_site({"STEERING_REDIS_PASSWORD": "pw"}, redis=redis)
    site.start()
    drain(site, "fra-1")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    assert (
        "check the user name and password"
        in make_site(redis=redis | {"password": "no"}).run("controller").stderr
    )
