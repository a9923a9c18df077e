import json
import re
from urllib.parse import urlencode

import pytest

from tests.deploy.compose import SERVICES, Stack
from tests.deploy.hosts import PROGRAMS, REPOSITORY, run_offline
from tests.deploy.images import built
from tests.support.fixtures import spawning
from tests.support.machine import wait_for

VIDEO = "video.cdn.example.com"
NEAREST = {"berlin": "fra-1", "dublin": "lon-1", "rome": "mil-1"}
pytestmark = pytest.mark.slow


def test_the_dockerfile_passes_hadolint():
    run_offline(PROGRAMS / "hadolint", "--failure-threshold=style", REPOSITORY / "Dockerfile")


@pytest.mark.parametrize("target", [None, "edge"])
def test_images_run_without_root_and_check_their_health(target):
    assert built(target).user == "10001:10001"
    assert built(target).check


def test_the_compose_file_fits_the_compose_schema():
    schema = "--builtin-schema=vendor.compose-spec"
    run_offline(PROGRAMS / "check-jsonschema", schema, REPOSITORY / "docker-compose.yml")


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_pulled_images_are_pinned_and_mounted_folders_exist():
    for service in SERVICES.values():
        assert "build" in service or re.fullmatch(r"[a-z/]+:v?\d+\.\d+\S*", service["image"])
        for volume in service["volumes"]:
            assert not volume.startswith(".") or (REPOSITORY / volume.split(":")[0]).is_dir()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    with spawning(folder) as spawn:
        yield Stack(folder, spawn, without=["grafana"])


def secret(stack, name):
    return (stack.folder / "volumes" / name).read_text().strip()


def api(stack, path, token="secrets/api-token"):
    return stack.bridge.get("controller", 8053, path, "--oauth2-bearer", secret(stack, token))


def prometheus(stack, query):
    status, body = stack.bridge.get("prometheus", 9090, "/api/v1/query?" + urlencode({"query": query}))
    return json.loads(body)["data"]["result"] if status == 200 else []


def test_traffic_flows_through_dns_and_the_caches_into_the_plan(stack):
    def busiest_caches():
        flows = json.loads(api(stack, f"/v1/plan?domain={VIDEO}")[1])["flows"]
        return {
            flow["group"]: max(flow["units"], key=flow["units"].get, default=None)
            for flow in flows
            if flow["demand"] > 1
        }

    wait_for(lambda: busiest_caches() == NEAREST, "each city's demand on its nearest cache")


def test_prometheus_sees_the_queries_and_every_caches_load_and_hits(stack):
    caches = "steering_cache_reported_load > 1 and steering_cache_hit_ratio > 0"
    wait_for(lambda: len(prometheus(stack, caches)) == 3, "the caches' metrics")
    wait_for(lambda: prometheus(stack, 'steering_dns_queries_total{type="A"} > 0'), "the node's metrics")
    assert prometheus(stack, 'steering_reports_total{result=~"invalid|unauthorized"} > 0') == []


def test_a_cache_serves_the_origins_objects(stack):
    assert stack.bridge.get("fra-1", 80, "/a", "--header", f"Host: {VIDEO}") == (200, f"{VIDEO}/a\n")


def test_the_documented_status_command_works(stack):
    assert "mil-1" in stack.containers["controller"].run(
        "sh", "/etc/steering/with-secrets.sh", "steering", "status"
    )


def test_nothing_opens_without_its_secret(stack):
    assert stack.bridge.get("controller", 8053, "/v1/plan")[0] == 401
    assert api(stack, "/v1/plan", token="tokens/fra-1")[0] == 403
    assert "NOAUTH" in stack.containers["redis"].run("sh", "-c", "redis-cli ping 2>&1 || true")


def test_a_second_start_keeps_the_secrets(stack):
    names = ["secrets/api-token", "secrets/redis-password", "secrets/grafana-password"]
    before = [secret(stack, name) for name in names]
    stack.start("secrets")
    assert stack.containers["secrets"].process.popen.wait(60) == 0
    assert [secret(stack, name) for name in names] == before
    assert len(set(before)) == 3


def test_a_stopped_cache_leaves_the_answers_and_returns_when_started(stack):
    def state():
        return json.loads(api(stack, "/v1/caches")[1])["caches"]["lon-1"]["state"]

    def in_answer():
        return "198.18.0.12" in stack.bridge.dig("dns", 5300, "+tcp", "+subnet=198.18.2.0/24", VIDEO)

    wait_for(in_answer, "lon-1 in Dublin's answer")
    stack.containers["lon-1"].process.stop()
    wait_for(lambda: state() == "down", "lon-1 to be down")
    wait_for(lambda: not in_answer(), "lon-1 to leave the answer")
    stack.start("lon-1")
    wait_for(lambda: state() == "up", "lon-1 to return")
