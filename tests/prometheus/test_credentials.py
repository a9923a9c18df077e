"""Passwords, tokens, TLS, and servers that answer badly."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pytest

from tests.prometheus.server import Server
from tests.support.certificates import self_signed
from tests.support.machine import free_port

CONSTANT = 'label_replace(vector(7), "cache", "fra-1", "", "")'
PASSWORD_HASH = "$2b$04$Be7trm/FAlPtiOck8r2hXuY15Q/OXyvWVfXN/5NCic4pTn5jJbzJ."
"""The bcrypt hash of s3cr/t."""


@pytest.mark.slow
def test_a_prometheus_with_tls_a_client_certificate_and_a_password(check_live, tmp_path, spawn):
    certificate, key = map(str, self_signed(tmp_path))
    clients = {"client_auth_type": "RequireAndVerifyClientCert", "client_ca_file": certificate}
    web = {
        "tls_server_config": {"cert_file": certificate, "key_file": key, **clients},
        "basic_auth_users": {"me": PASSWORD_HASH},
    }
    address = Server(tmp_path, spawn, web=web).address
    tls = {"ca": certificate, "certificate": certificate, "key": key}

    def errors(password, **keys):
        printed = check_live(url=f"https://me:{password}@{address}/", load=CONSTANT, **keys)
        assert "s3cr" not in json.dumps(printed)
        return "".join(printed["errors"])

    assert errors("s3cr%2Ft", tls=tls) == ""
    assert "refuses us with status 401" in errors("s3cr", tls=tls)
    assert "see reports.prometheus.tls.ca" in errors("s3cr%2Ft")
    assert "cannot be reached" in errors("s3cr%2Ft", tls={"ca": certificate})
    assert "reports.prometheus.tls: cannot use" in errors("s3cr%2Ft", tls={"ca": key})


class Scripted(BaseHTTPRequestHandler):
    """Stands in for the proxies and other servers that have Prometheus's API."""

    def do_POST(self):
        self.server.asked = self.path, self.headers
        self.server.form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, chunks = self.server.answer
        self.send_response(status)
        self.send_header("Location", "/login")
        self.end_headers()
        try:
            self.wfile.writelines(chunks)
        except OSError:
            return

    def log_message(self, *_):
        pass


@pytest.fixture
def scripted():
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def success(row=None, **more):
    row = row or {"metric": {"cache": "fra-1"}, "value": [1.8e9, "7"]}
    return 200, [
        json.dumps({"status": "success", "data": {"resultType": "vector", "result": [row]}} | more).encode()
    ]


def test_the_path_the_token_the_headers_and_the_timeout_are_sent(check_live, scripted, tmp_path, monkeypatch):
    scripted.answer = success()
    keys = {"url": f"{scripted.url}/prom/?dedup=true", "load": CONSTANT, "headers": {"X-Scope-OrgID": "edge"}}
    (tmp_path / "token").write_text("from-a-file\n")
    assert check_live(**keys, token_file="token", timeout="1500ms")["valid"]
    path, headers = scripted.asked
    assert (path, scripted.form["timeout"]) == ("/prom/api/v1/query?dedup=true", ["1.500"])
    assert (headers["Authorization"], headers["X-Scope-OrgID"]) == ("Bearer from-a-file", "edge")
    assert "token_file: cannot read" in check_live(**keys, token_file="gone")["errors"][0]
    monkeypatch.setenv("STEERING_REPORTS_PROMETHEUS_TOKEN", "from-a-variable")
    assert check_live(**keys)["valid"]
    assert scripted.asked[1]["Authorization"] == "Bearer from-a-variable"


def test_a_partial_result_is_used_and_its_warning_is_shown_as_text(check_live, scripted):
    scripted.answer = success(warnings=["store b is down\n\x1b[2J"], infos=["might not be a counter"])
    printed = check_live(url=scripted.url, load=CONSTANT)
    assert printed["live"]["prometheus"]["fra-1"]["load"] == 7
    assert printed["warnings"][0] == r"reports.prometheus.load: Prometheus warns: store b is down\n\x1b[2J"


def dripping():
    for _ in range(200):
        time.sleep(0.05)
        yield b" "


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (
            (503, success(status="error", error="query timed out")[1]),
            "load: Prometheus says: query timed out",
        ),
        ((502, [b"<html>Bad Gateway"]), "answers with status 502, not as Prometheus would"),
        ((200, [success()[1][0][:-9]]), "answers with status 200, not as Prometheus would"),
        ((302, []), "redirects to /login"),
        (success({"metric": {"cache": "fra-1"}, "histogram": [1.8e9, {}]}), "other than numbers"),
        ((200, [b" " * 2**20] * 17), "load: gives over 16 MiB"),
        ((200, dripping()), "no whole answer within the timeout"),
    ],
)
def test_a_bad_answer_gives_no_report_and_says_why(check_live, scripted, answer, message):
    scripted.answer = answer
    printed = check_live(url=scripted.url, load=CONSTANT, timeout="1ms" if "timeout" in message else "30s")
    assert printed["live"] == {"prometheus": {}}
    assert message in printed["errors"][0]


def test_a_server_that_is_not_there_is_named(check_live):
    url = f"http://127.0.0.1:{free_port()}"
    assert f"reports.prometheus.url: {url} cannot be reached" in check_live(url=url, load="up")["errors"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "127.0.0.1:9090"}, ".url: must be a URL"),
        ({"url": "http://me:s3cr/t@127.0.0.1"}, ".url: must be a URL"),
        ({"url": "http://127.0.0.1/api/v1/query"}, ".url: must end before /api/v1"),
        ({"url": "http://me:s3cr@127.0.0.1", "token": "s3cr"}, ": takes only one of"),
        ({"load": " "}, ".load: must be a PromQL query"),
        ({"load": None}, ".load: is required"),
        ({"token": "s3cr\nt"}, ".token: must be printable"),
        ({"headers": {"X Key": "s3cr"}}, ".headers: a header's name"),
        ({"headers": {"X-Key": "s3cr\n"}}, ".headers: must be printable"),
        ({"timeout": "0s"}, ".timeout: must be"),
        ({"tls": {"ca": "ca.pem"}}, ": tls needs a url that starts with https://"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_repeated(check_live, keys, message):
    (error,) = check_live(**{"url": f"http://127.0.0.1:{free_port()}", "load": "up"} | keys)["errors"]
    assert f"reports.prometheus{message}" in error
    assert "s3cr" not in error
