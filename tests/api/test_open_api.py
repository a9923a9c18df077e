import json
import re

import pytest

from tests.support.machine import wait_for
from tests.support.site import VIDEO

GOOD = {"cache": "mil-1", "load": 420, "hit_ratio": 0.93}


def flow(**fields):
    return {"flows": [{"domain": VIDEO, "load": 1}, {"domain": VIDEO, "load": 1} | fields]}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"cache": "mil-2"}, "cache"),
        ({"cache": "\ud800"}, "cache"),
        *(({"load": bad}, "load") for bad in (-1, float("nan"), float("inf"), 1e300, "12", True, None)),
        *(({"hit_ratio": bad}, "hit_ratio") for bad in (-0.1, 93, float("nan"))),
        ({"hit_rate": 0.5}, "hit_rate"),
        ({"window_s": 0}, "window_s"),
        (flow(load=-1), "flows.1.load"),
        (flow(hit_ratio=2), "flows.1.hit_ratio"),
        (flow(group="berlinn"), "flows.1.group"),
        *(
            (flow(client=bad), "flows.1.client")
            for bad in ("berlin", "10.0.0.0/33", "10.0.0.0/", "1.2.3.4\0")
        ),
        (flow(client="10.0.0.1", group="berlin"), "flows.1.client"),
        ({"flows": [{"domain": "a", "load": 1}] * 10_001}, "flows"),
        ({"objects": [{"host": VIDEO, "path": "x", "rate": 1, "size": 1}]}, "objects.0.path"),
    ],
)
def test_a_bad_report_names_the_field_and_changes_nothing(site, change, field):
    reply = site.api.post("/v1/reports", content=json.dumps(GOOD | change))
    assert reply.status_code == 422
    assert [error["field"] for error in reply.json()["errors"]] == [field]
    assert site.get("/v1/caches")["caches"]["mil-1"]["reported"] is False


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"\xff\xfe\xfd", b"[" * 100_000, b'{"\\ud800": 1}'])
def test_a_body_that_is_no_report_is_refused(site, body):
    assert site.api.post("/v1/reports", content=body).status_code in (400, 422)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_over_the_limit_is_refused_with_the_limit(site, chunked):
    body = json.dumps(GOOD).encode() + b" " * 2**20
    reply = site.api.post("/v1/reports", content=iter([body]) if chunked else body)
    assert (reply.status_code, reply.json()["detail"]) == (413, "body: must be at most 1048576 bytes")


def test_a_misspelt_cache_gets_a_suggestion(site):
    assert "did you mean 'fra-1'?" in site.api.put("/v1/caches/fra1/drain").json()["detail"]


def test_clients_and_hosts_become_flows_and_other_domains_become_background_load(site):
    flows = [
        {"domain": "Video.CDN.example.com.", "client": "198.51.100.7", "load": 100},
        {"domain": VIDEO, "client": "::ffff:198.51.100.9", "load": 50},
        {"domain": "tv.live.cdn.example.com", "client": "198.51.100.0/24", "load": 70},
        {"domain": "elsewhere.example", "load": 200},
    ]
    assert site.report("fra-1", 420, flows=flows).json()["ignored_domains"] == ["elsewhere.example"]

    def demand():
        return {f["domain"]: round(f["demand"]) for f in site.get("/v1/plan", group="berlin")["flows"]}

    wait_for(lambda: demand() == {VIDEO: 150, "*.live.cdn.example.com": 70}, "the reported demand")
    assert site.get("/v1/caches")["caches"]["fra-1"]["background_load"] == pytest.approx(200)


def test_a_command_names_an_address_that_the_controller_does_not_know(site):
    assert f"{site.url}/v1/v1/caches answered 404" in site.run("status", "--api", f"{site.url}/v1").stderr


def test_instances_are_summed(site):
    site.report("lon-1", 30, hit_ratio=1, instance="a")
    site.report("lon-1", 99, hit_ratio=0, instance="b")
    site.report("lon-1", 10, hit_ratio=0.2, instance="b")
    cache = site.get("/v1/caches")["caches"]["lon-1"]
    assert (cache["reported_load"], cache["hit_ratio"]) == (40, pytest.approx(0.8))


def test_the_plan_lists_every_flow_and_can_be_narrowed(site):
    plan = site.get("/v1/plan")
    assert set(plan) == {"version", "epoch", "policy", "flows", "caches"}
    assert len(plan["flows"]) == 4 * 2
    assert all(1 <= sum(f["units"].values()) + f["origin_units"] <= 16 for f in plan["flows"])
    narrowed = site.get("/v1/plan", group="rome", domain=VIDEO.upper())["flows"]
    assert [(f["group"], f["domain"]) for f in narrowed] == [("rome", VIDEO)]
    assert site.api.get("/v1/plan", params={"group": "roma"}).status_code == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://pages.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
)
def test_a_web_page_on_another_origin_can_neither_drive_nor_read_the_api(site, headers):
    for method, path in [("POST", "/v1/reports"), ("PUT", "/v1/caches/mil-1/drain"), ("GET", "/v1/plan")]:
        reply = site.api.request(method, path, json=GOOD, headers=headers)
        assert reply.status_code == 403
        assert "access-control-allow-origin" not in reply.headers


def test_the_own_origin_and_a_plain_curl_are_served(site):
    headers = {"Origin": site.url, "Content-Type": "application/x-www-form-urlencoded"}
    assert site.api.post("/v1/reports", content='{"cache": "lon-1", "load": 0}', headers=headers).is_success


def test_the_openapi_page_needs_only_this_server(site):
    links = re.findall(r"""(?:src|href)="([^"]+)""", site.api.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and site.api.get(link).is_success for link in links)
    assert "/v1/reports" in site.get("/openapi.json")["paths"]


def test_the_openapi_page_gives_the_meaning_of_every_route_parameter_and_field(site):
    document = site.get("/openapi.json")
    parts = {
        (name, field): written
        for name, schema in document["components"]["schemas"].items()
        for field, written in schema.get("properties", {}).items()
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            parts[method, path] = operation
            parts |= {(method, path, own["name"]): own for own in operation.get("parameters", ())}
    assert len(parts) > 400
    assert [name for name, written in parts.items() if not written.get("description")] == []


def test_a_client_cannot_create_label_values(site):
    site.api.post("/v1/reports", json=GOOD | {"cache": "stranger"})
    site.report("lon-1", 0, instance="stranger", flows=[{"domain": "stranger.example", "load": 0}])
    site.api.get("/v1/stranger")
    site.wait_for_plans()
    metrics = site.metrics()
    assert all(name.startswith("steering_") and "stranger" not in name for name in metrics)
    assert metrics['steering_reports_total{result="invalid"}'] >= 1


def test_the_last_cache_of_a_domain_without_an_origin_is_drained_only_by_force(site):
    for name in ("lon-1", "mil-1"):
        assert site.api.put(f"/v1/caches/{name}/drain").json()["state"] == "drained"
    refused = site.run("drain", "fra-1")
    assert refused.returncode == 1
    assert VIDEO in refused.stderr
    assert site.api.put("/v1/caches/fra-1/drain").status_code == 409
    assert site.run("drain", "fra-1", "--force").returncode == 0
    wait_for(lambda: site.splits()["berlin", VIDEO] == ({}, 0), "a flow with nothing")
    for name in ("fra-1", "lon-1", "mil-1"):
        assert site.api.delete(f"/v1/caches/{name}/drain").json()["state"] == "up"
