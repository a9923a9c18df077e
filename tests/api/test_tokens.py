import json
import ssl

import httpx
import pytest

from steering.config.sections.control import ApiSettings
from tests.support.certificates import self_signed
from tests.support.machine import wait_for
from tests.support.site import NOT_YET, VIDEO

SECRET = "operator-secret-0123456789"
ENV = {"STEERING_API_TOKEN": SECRET, "STEERING_LOG_LEVEL": "debug", "STEERING_LOG_FORMAT": "json"}


def status(site, token, method, path, cache="fra-1"):
    bodies = {"/v1/reports": {"cache": cache, "load": 1}, "/v1/purges": {"urls": [VIDEO]}}
    body = bodies.get(path)
    return site.api.request(method, path, json=body, headers={"Authorization": f"Bearer {token}"}).status_code


def filled(path):
    return path.format(name="fra-1", section="caches", id=1)


@pytest.fixture(scope="module")
def tokens(site):
    return {
        "operator": SECRET,
        "fra-1": site.run("token", "fra-1").stdout.strip(),
        "lon-1": site.get("/v1/tokens/caches/lon-1")["token"],
        "viewer": site.run("token", "--read-only").stdout.strip(),
        "pipeline": site.run("token", "--purge").stdout.strip(),
        "wrong": SECRET[:-1],
    }


@pytest.mark.parametrize(
    ("method", "path", "statuses"),
    [
        # The operator's, the cache's own, another cache's, the viewer's and the pipeline's.
        ("POST", "/v1/reports", [200, 200, 403, 403, 403]),
        ("GET", "/v1/plan", [200, 403, 403, 200, 403]),
        ("GET", "/v1/caches", [200, 403, 403, 200, 403]),
        ("GET", "/v1/history", [200, 403, 403, 200, 403]),
        ("GET", "/v1/caches/fra-1/catalog", [404, 404, 403, 404, 403]),
        ("PUT", "/v1/caches/fra-1/drain", [200, 403, 403, 403, 403]),
        ("DELETE", "/v1/caches/fra-1/drain", [200, 403, 403, 403, 403]),
        ("GET", "/v1/tokens/caches/fra-1", [200, 403, 403, 403, 403]),
        ("DELETE", "/v1/tokens/caches/mil-1", [204, 403, 403, 403, 403]),
        ("POST", "/v1/purges", [200, 403, 403, 403, 200]),
        ("GET", "/v1/purges/1", [404, 403, 403, 404, 404]),
        ("GET", "/v1/caches/fra-1/purges", [200, 200, 403, 403, 403]),
        ("GET", "/v1/tokens/purge", [200, 403, 403, 403, 403]),
    ],
)
def test_each_token_can_do_its_own_job_only(site, tokens, method, path, statuses):
    assert [status(site, token, method, path) for token in tokens.values()] == [*statuses, 401]


def test_the_pipelines_token_opens_no_route_but_those_for_purges(site, tokens):
    opened = {
        path
        for path, operations in site.get("/openapi.json")["paths"].items()
        for method in operations
        if status(site, tokens["pipeline"], method.upper(), filled(path)) != 403
    }
    assert opened == {"/metrics", "/healthz", "/readyz", "/v1/purges", "/v1/purges/{id}"}


def test_only_probes_and_metrics_need_no_token(site):
    with httpx.Client(base_url=site.url, trust_env=False) as stranger:
        for path, operations in site.get("/openapi.json")["paths"].items():
            for method in operations:
                reply = stranger.request(method, filled(path))
                assert reply.status_code == (200 if path in ("/metrics", "/healthz", "/readyz") else 401), (
                    path
                )


def test_a_token_cannot_be_relabelled_for_another_cache(site, tokens):
    assert status(site, tokens["fra-1"].replace("fra-1", "mil-1"), "POST", "/v1/reports", "mil-1") == 401


@pytest.mark.slow
def test_reports_beyond_the_rate_are_refused_without_crowding_out_other_callers(make_site):
    site = make_site(ENV, api={"max_reports_per_second": 0.001})
    site.start("controller")
    token = site.get("/v1/tokens/caches/fra-1")["token"]
    assert [status(site, who, "POST", "/v1/reports") for who in (token, token, SECRET)] == [200, 429, 200]


def test_a_token_is_revoked_alone_and_replaced(site, tokens):
    old = site.get("/v1/tokens/caches/mil-1")["token"]
    assert site.run("token", "mil-1", "--revoke").returncode == 0
    new = site.get("/v1/tokens/caches/mil-1")["token"]
    assert [status(site, token, "POST", "/v1/reports", "mil-1") for token in (old, new)] == [401, 200]
    assert status(site, tokens["fra-1"], "POST", "/v1/reports") == 200


@pytest.mark.slow
def test_the_pipelines_token_is_revoked_alone(make_site):
    site = make_site(ENV)
    site.start("controller")
    old, viewer = (site.get(f"/v1/tokens/{kind}")["token"] for kind in ("purge", "read-only"))
    assert "The token for purges is revoked" in site.run("token", "--purge", "--revoke").stdout
    new = site.get("/v1/tokens/purge")["token"]
    assert [site.run("purge", VIDEO, env={"STEERING_API_TOKEN": own}).returncode for own in (old, new)] == [
        1,
        0,
    ]
    assert status(site, viewer, "GET", "/v1/plan") == 200


def test_a_command_without_the_token_says_what_to_set(site):
    result = site.run("status", env={"STEERING_API_TOKEN": ""})
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "STEERING_API_TOKEN" in result.stderr


def test_the_log_is_json_and_holds_no_token(site, tokens):
    site.api.get("/v1/plan", params={"token": SECRET})
    lines = site.process.log.splitlines()
    assert {tuple(json.loads(line)) for line in lines} == {("time", "level", "part", "message")}
    assert not any(token in line for token in tokens.values() for line in lines)


def test_beyond_loopback_the_controller_refuses_to_start_without_a_token(make_site):
    result = make_site(api={"listen": "0.0.0.0:8053"}).run("up")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "STEERING_API_TOKEN" in result.stderr


@pytest.mark.slow
def test_the_api_and_the_commands_speak_tls(make_site, tmp_path):
    certificate, key = self_signed(tmp_path)
    site = make_site(ENV, api={"tls": {"certificate": str(certificate), "key": str(key)}})
    site.launch("controller")
    url, trust = site.url.replace("http", "https"), ssl.create_default_context(cafile=certificate)
    wait_for(lambda: httpx.get(f"{url}/readyz", verify=trust, trust_env=False).is_success, ignoring=NOT_YET)
    assert "fra-1" in site.run("status").stdout
    assert "CERTIFICATE_VERIFY_FAILED" in site.run("status", "--api", url).stderr
    assert "fra-1" in site.run("status", "--api", url, env={"SSL_CERT_FILE": str(certificate)}).stdout


@pytest.mark.parametrize(
    ("listen", "token", "warned"),
    [
        ("0.0.0.0:8053", "x", True),
        ("0.0.0.0:8053", "ab" * 20, True),
        ("0.0.0.0:8053", "3f9c1e7a5b2d8046", False),
        ("127.0.0.1:8053", "x", False),
    ],
)
def test_a_token_is_guessable_if_short_or_monotonous_and_beyond_loopback(listen, token, warned):
    assert bool(ApiSettings(listen=listen, token=token).warnings) == warned


@pytest.mark.slow
def test_check_and_the_controller_warn_of_a_guessable_token_without_showing_it(make_site):
    # No machine has this address, so the test opens no port to the world.
    site = make_site({"STEERING_API_TOKEN": "hunter2"}, api={"listen": "192.0.2.1:8053"})
    checked = site.run("check")
    assert checked.returncode == 0
    assert "guessable" in checked.stderr
    process = site.launch("controller")
    wait_for(lambda: "guessable" in process.log, "the warning")
    assert "hunter2" not in process.log + checked.stderr
