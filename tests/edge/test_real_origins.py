"""A request that works at the origin works through the cache; and origins that are not tidy."""

import hashlib
import json
import socketserver
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from itertools import count

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet
from steering.edge.nginx.folder import find_nginx
from tests.edge.caches import apply, entry
from tests.edge.origin import STORABLE, ScriptedOrigin, film, url
from tests.edge.test_https import https_fleet
from tests.support.needs import has_slices, need_program, need_slices

SLICED, PAIR, FAR = (f"{name}.cdn.example.com" for name in ("films", "pair", "far"))
HINTING, SLICED_HINTING = "hints.cdn.example.com", "hints-in-slices.cdn.example.com"
SECOND, HINTING_ADDRESS = "127.0.0.101", "127.0.0.104"
numbers = count()


class Mirror(ScriptedOrigin):
    """At /echo it tells what it was asked. At /signed it wants a digest of that, as a presigned URL has."""

    def answer(self, method, path, headers, body):
        if path.startswith("/signed"):
            names, _, signature = path.partition("?")[2].partition("&")
            if signature != sign(method, headers, names):
                return 403, {"Cache-Control": "max-age=60"}, b"the signature does not match"
        elif path.startswith("/echo"):
            own = sorted([name, value] for name, value in headers.items() if name.lower() not in ADDED)
            return 200, {}, json.dumps([method, path, own, hashlib.sha256(body).hexdigest()]).encode()
        status, sent, content = super().answer(method, path, headers, body)
        return status, {name: value.replace("ADDRESS", self.address) for name, value in sent.items()}, content


ADDED = ("x-forwarded-for", "x-forwarded-proto", "cdn-loop", "connection")


def sign(method, headers, names):
    return hashlib.sha256(repr([method, *map(headers.get, names.split(";"))]).encode()).hexdigest()


class Hinting(socketserver.StreamRequestHandler):
    """Sends Early Hints first: as RFC 9110 allows, or at /rude to HTTP/1.0 as well."""

    def handle(self):
        while line := self.rfile.readline():
            while self.rfile.readline().strip():
                pass
            if b"HTTP/1.1" in line or b"/rude" in line:
                self.wfile.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n")
            self.wfile.write(f"HTTP/1.1 200 OK\r\n{STORABLE}\r\nContent-Length: 4\r\n\r\npage".encode())
            if b"HTTP/1.0" in line:
                return


@contextmanager
def hinting(port):
    kind = type(
        "Server", (socketserver.ThreadingTCPServer,), {"daemon_threads": True, "allow_reuse_address": True}
    )
    with kind((HINTING_ADDRESS, port), Hinting) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield
        server.shutdown()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    sliced = {"slice": "64KiB"} if has_slices() else {}
    domains = {
        SLICED: {"origin": [ORIGIN_ADDRESS], **sliced},
        PAIR: {"origin": [ORIGIN_ADDRESS, SECOND], **sliced},
        FAR: {"origin": [*(f"127.0.0.{n}" for n in range(110, 119)), ORIGIN_ADDRESS]},
        HINTING: {"origin": [HINTING_ADDRESS]},
        SLICED_HINTING: {"origin": [HINTING_ADDRESS], **sliced},
    }
    with Fleet(tmp_path_factory.mktemp("origins"), 2, domains=domains) as fleet:
        fleet.start_caches(origin=Mirror)
        fleet.second = fleet.enter_context(Mirror(SECOND, fleet.port))
        fleet.enter_context(hinting(fleet.port))
        fleet.get = fleet.nginx["edge-0"].get
        yield fleet


def both_ways(fleet, method, path, headers, body=None):
    """The status, some headers and the body: straight from the origin, and then twice through the cache."""
    results = []
    for address in (ORIGIN_ADDRESS, *[fleet.addresses["edge-0"]] * 2):
        connection = HTTPConnection(address, fleet.port, timeout=60)
        connection.putrequest(method, path, skip_host=True, skip_accept_encoding=True)
        for name, value in [*headers.items(), *[("Content-Length", len(body or ""))] * (body is not None)]:
            connection.putheader(name, value)
        connection.endheaders(body)
        response = connection.getresponse()
        kept = map(response.getheader, ("ETag", "Location", "Set-Cookie", "Content-Range", "Odd_Name"))
        results.append((response.status, *kept, response.read()))
        connection.close()
    return results


HEADERS = [
    {},
    {"api_key": "1", "Odd_Name-2": "2"},
    {
        "Authorization": "AWS4-HMAC-SHA256 x",
        "X.Dotted": "2",
        "X-Odd!#$%&'*+^`|~": "3",
        "Accept-Encoding": "br",
        "Range": "bytes=1-2",
        "If-Match": '"1"',
    },
    {
        "Cookie": "a=" + "b" * 12_000,
        "X-Empty": "",
        "Origin": "https://a.example",
        "Cache-Control": "no-cache",
    },
    {"If-None-Match": '"0"', "If-Modified-Since": "Tue, 01 Jan 2030 00:00:00 GMT", "Accept-Encoding": "gzip"},
]
PATHS = ["/echo", "/echo/a%2Fb//c/./%7e;p=1?q=%2b+&&=", "/echo/caf%C3%A9?" + "x" * 8000, "/echo?"]


@pytest.mark.parametrize("method", ["GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "PROPFIND", "QUERY"])
@pytest.mark.parametrize("body", [None, film(3), film(3_000_000)], ids=["no body", "a body", "a large body"])
def test_the_origin_sees_the_method_path_headers_and_body_as_they_were_sent(fleet, method, body):
    for path, headers in zip(PATHS * 2, HEADERS, strict=False):
        direct, *cached = both_ways(fleet, method, path, {"Host": DOMAIN, **headers}, body)
        assert cached == [direct] * 2


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
@pytest.mark.parametrize("method", ["GET", "HEAD", "PUT"])
@pytest.mark.parametrize(
    "signed",
    [
        {},
        {"Range": "bytes=1-2"},
        {"Accept-Encoding": "identity"},
        {"Accept-Encoding": "gzip, deflate, br, zstd"},
        {"If-None-Match": '"1"'},
        {"X.Dotted": "1"},
        {"Host": "{}:8443"},
    ],
    ids=str,
)
def test_a_signature_holds_whatever_it_covers(fleet, host, method, signed):
    headers = {"Host": host} | {name: value.format(host) for name, value in signed.items()}
    names = ";".join(headers)
    direct, *cached = both_ways(fleet, method, f"/signed?{names}&{sign(method, headers, names)}", headers)
    assert direct[0] in (200, 206) and cached == [direct] * 2
    assert fleet.get(f"/signed?{names}&forged", host=host, method=method).status == 403


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
@pytest.mark.parametrize("control", ["max-age=600", "no-cache", "private"])
def test_statuses_ranges_and_conditions_give_the_same_result(fleet, host, control):
    lines = f"Cache-Control: {control}", 'ETag: "1"', "Odd_Name: x"
    asked = [{}, {"If-None-Match": '"1"'}, {"If-None-Match": '"0"'}, {"Range": "bytes=70000-70009"}]
    cases = [(url(f"same-{next(numbers)}", *lines, size=150_000), headers) for headers in asked]
    for status in (201, 301, 307, 401, 403, 404, 410, 429, 500, 503):
        cases.append(
            (url("status", *lines, "Location: /x", "Set-Cookie: a=b", status=status, ranges="no"), {})
        )
    for path, headers in cases:
        direct, *cached = both_ways(fleet, "GET", path, {"Host": host, **headers})
        assert cached == [direct] * 2, (path, headers)


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
def test_a_revalidation_reaches_the_origin_and_its_304_is_for_nobody_else(fleet, host):
    for n, control in enumerate(["no-cache", "private", "max-age=600"] * 2):
        path = url(f"revalidated-{host}-{n}", f"Cache-Control: {control}", 'ETag: "1"')
        assert fleet.get(path, host=host, headers={"If-None-Match": '"1"'}).status == 304
        assert [asked.headers["If-None-Match"] for asked in fleet.origin.asked(path)] == ['"1"']
        assert fleet.get(path, host=host).body == b"for None"


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
def test_nor_is_a_304_stored_for_a_request_that_has_waited_for_another(fleet, host):
    path = url(f"together-{host}", STORABLE, 'ETag: "1"', delay=0.1)
    with ThreadPoolExecutor(3) as pool:
        asked = [pool.submit(fleet.get, path, host=host, headers={"If-None-Match": '"1"'}) for _ in range(3)]
    assert [own.result().status for own in asked] == [304] * 3
    assert [fleet.get(path, host=host).body for _ in range(2)] == [b"for None"] * 2


@pytest.mark.parametrize("name", ["X_Forwarded_Host", "X.Forwarded.Host", "X-Original.URL"])
def test_no_spelling_of_a_header_that_could_poison_a_page_reaches_the_origin(fleet, name):
    assert b"evil" not in fleet.get("/echo", headers={name: "evil"}).body


def test_slices_arrive_whole_from_addresses_that_disagree_on_the_etag(fleet):
    need_slices()
    paths = [url(f"tagged-{n}", STORABLE, 'ETag: "ADDRESS"', size=300_000) for n in range(16)]
    for nginx in fleet.nginx.values():
        assert {nginx.get(path, host=PAIR).body for path in paths} == {film(300_000)}
    assert 0 < sum(bool(fleet.second.asked(path)) for path in paths) < 16


@pytest.mark.parametrize("status", [500, 502, 503, 504])
def test_an_address_that_answers_with_an_error_fails_no_request(fleet, monkeypatch, status):
    monkeypatch.setattr(fleet.second, "failure", status)
    for headers in ({}, {"Authorization": "x"}):
        paths = (url(f"either-{next(numbers)}") for _ in range(12))
        assert {fleet.get(path, host=PAIR, headers=headers).status for path in paths} == {200}


def test_an_origin_that_fails_at_every_address_is_heard_and_not_hammered(fleet, monkeypatch):
    for origin in (fleet.origin, fleet.second):
        monkeypatch.setattr(origin, "failure", 503)
    for method, headers, most in [("GET", {"Authorization": "x"}, 4), ("POST", {}, 1)] * 6:
        path = url(f"neither-{next(numbers)}")
        response = fleet.get(path, host=PAIR, method=method, headers=headers)
        assert (response.status, response.body) == (503, b"failed")
        assert len(fleet.origin.asked(path) + fleet.second.asked(path)) <= most


@pytest.mark.parametrize("method", ["POST", "GET"])
def test_many_addresses_that_cannot_be_reached_fail_no_request(fleet, method):
    assert {
        fleet.get(url(f"far-{n}"), host=FAR, method=method, body=b"x" * (method == "POST")).status
        for n in range(40)
    } == {200}


@pytest.mark.parametrize("host", [HINTING, SLICED_HINTING])
def test_a_page_that_follows_early_hints_arrives_and_is_stored(fleet, host):
    for n in range(4):
        responses = [fleet.get(f"/page-{n}", host=host) for _ in range(2)]
        assert [(r.status, r.body, r.getheader("X-Cache")) for r in responses] == [
            (200, b"page", state) for state in ("MISS", "HIT")
        ]
    assert fleet.get("/own", host=host, headers={"Authorization": "x"}).body == b"page"


@pytest.mark.parametrize("host", [HINTING, SLICED_HINTING])
def test_it_arrives_even_if_the_origin_sends_hints_to_http_1_0(fleet, host):
    command = [need_program("curl", "curl"), "-sS", "-m", "20", "--noproxy", "*", "-H", f"Host: {host}"]
    pages = (f"http://{fleet.addresses['edge-0']}:{fleet.port}/rude-{n}" for n in range(4))
    assert subprocess.check_output([*command, *pages]) == b"page" * 4


@pytest.mark.parametrize(("seconds", "control", "fetches"), [(0, "max-age=3600", 2), (600, "public", 1)])
def test_x_accel_expires_holds_through_a_peer_and_does_not_reach_the_client(fleet, seconds, control, fetches):
    path = url("accelerated", f"X-Accel-Expires: {seconds}", f"Cache-Control: {control}")
    apply(fleet, "edge-0", entry(path, "peer", "edge-1"))
    responses = [fleet.get(path) for _ in range(2)]
    assert [response.getheader("X-Accel-Expires") for response in responses] == [None] * 2
    assert (len(fleet.origin.asked(path)), responses[1].getheader("X-Cache") == "HIT") == (
        fetches,
        fetches == 1,
    )


def test_nginx_has_no_warning_about_the_config(tmp_path):
    with https_fleet(tmp_path, size=1):
        tested = subprocess.run(
            [find_nginx(), "-p", tmp_path / "edge-0", "-c", "nginx.conf", "-t"], capture_output=True
        )
    assert (tested.returncode, b"[warn]" in tested.stderr) == (0, False), tested.stderr
