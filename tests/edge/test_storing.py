"""What the generated nginx stores and serves, by RFC 9111, and how it takes a failing origin or peer."""

import gzip
import threading
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler
from time import time

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, fetch
from steering.model.catalog import Catalog
from tests.edge.caches import apply, entry, logged, start_agent, wait_for_one_worker
from tests.edge.controller import ScriptedController
from tests.edge.origin import STORABLE, ScriptedOrigin, url
from tests.support.machine import wait_for
from tests.support.needs import has_slices, need_program

SECOND_ORIGIN, TWO_ORIGINS, ONE_DEAD = "127.0.0.101", "two.cdn.example.com", "half.cdn.example.com"
SLICED = "films.cdn.example.com"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    need_program("nginx", "nginx")
    domains = {
        TWO_ORIGINS: {"origin": [ORIGIN_ADDRESS, SECOND_ORIGIN]},
        ONE_DEAD: {"origin": ["127.0.0.102", ORIGIN_ADDRESS]},
        SLICED: {"origin": [ORIGIN_ADDRESS]} | ({"slice": "64KiB"} if has_slices() else {}),
    }
    with Fleet(tmp_path_factory.mktemp("storing"), 1, domains=domains) as fleet:
        fleet.start_caches(origin=ScriptedOrigin)
        fleet.enter_context(ScriptedOrigin(SECOND_ORIGIN, fleet.port))
        fleet.get = fleet.nginx["edge-0"].get
        yield fleet


@pytest.mark.parametrize(
    "path",
    [
        url("silent"),
        url("moved", status=301),
        url("missing", status=404),
        url("no-lifetime", "Cache-Control: public"),
        url("private", "Cache-Control: private, max-age=600"),
        url("no-store", "Cache-Control: max-age=600, no-store"),
        url("no-cache", "Cache-Control: no-cache, max-age=600"),
        url("shared", "Cache-Control: max-age=600, s-maxage=0"),
        url("expired", "Expires: Thu, 01 Jan 1970 00:00:01 GMT"),
        url("login", STORABLE, "Set-Cookie: id=1"),
        url("accelerated", "X-Accel-Expires: 600", "Cache-Control: private"),
    ],
    ids=lambda path: path[1:].partition("?")[0],
)
def test_one_users_page_is_neither_served_to_the_next_nor_reported_as_an_object(fleet, path):
    assert [fleet.get(path, headers={"Cookie": who}).body for who in ("a", "b")] == [b"for a", b"for b"]
    assert [row[7] for row in logged(fleet, "edge-0", path, 2)] == ["-", "-"]


@pytest.mark.parametrize("form", ["max-age", "s-maxage", "Expires"])
def test_a_response_that_states_its_lifetime_is_stored_and_reported(fleet, form):
    line = f"Expires: {formatdate(time() + 600, usegmt=True)}"
    path = url("stated", line if form == "Expires" else f"Cache-Control: {form}=600", size=9)
    assert [fleet.get(path).getheader("X-Cache") for _ in range(2)] == ["MISS", "HIT"]
    assert [row[7] for row in logged(fleet, "edge-0", path, 2)] == ["9", "9"]


@pytest.mark.parametrize(("control", "second"), [((), b"for b"), ((STORABLE,), b"for a")])
def test_expires_gives_no_lifetime_when_it_is_the_origins_own_time(fleet, monkeypatch, control, second):
    ahead = formatdate(time() + 600, usegmt=True)
    monkeypatch.setattr(BaseHTTPRequestHandler, "date_time_string", lambda _: ahead)
    path = url("fast-clock", f"Expires: {ahead}", *control)
    assert [fleet.get(path, headers={"Cookie": who}).body for who in "ab"] == [b"for a", second]


def test_a_response_that_varies_by_cookie_goes_only_to_that_cookie(fleet):
    path = url("varied", STORABLE, "Vary: Accept-Encoding, Cookie")
    assert [fleet.get(path, headers={"Cookie": who}).body[-1:] for who in "aba"] == [b"a", b"b", b"a"]
    assert len(fleet.origin.asked(path)) == 2


def test_what_a_client_claims_reaches_neither_the_origin_nor_the_key(fleet):
    path = url("claims", STORABLE, size=100)
    names = ["Forwarded", "X-Forwarded-Host", "X-Forwarded-Port", "X-Steering-From", "X-Steering-Slice"]
    names += ["X-Forwarded-Scheme", "X-Forwarded-Ssl", "X-Forwarded-Prefix"]
    names += ["X-Original-URL", "X-Rewrite-URL"]
    names += [name.replace("-", "_", count) for name in names[1:] for count in (1, 2)]
    claims = dict.fromkeys(names, "bytes=0-9") | {"X-Forwarded-Proto": "https"}
    assert len(fleet.get(path, headers=claims, source="127.1.0.1").body) == 100
    assert fleet.get(path).getheader("X-Cache") == "HIT"
    (asked,) = fleet.origin.asked(path)
    assert [name for name in names if name in asked.headers] == []
    assert (asked.headers["X-Forwarded-Proto"], asked.headers["X-Forwarded-For"]) == ("http", "127.1.0.1")


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
@pytest.mark.slow
def test_requests_for_a_private_page_do_not_take_turns(fleet, monkeypatch, host):
    """The origin answers the first after 0.3 s, and then nobody until the other seven are all there."""
    path = url(f"account-{host}", "Cache-Control: private", delay=0.3)
    others, first, answer = threading.Barrier(7, timeout=20), threading.Lock(), fleet.origin.answer

    def together(*request):
        if not first.acquire(blocking=False):
            others.wait()
        return answer(*request)

    monkeypatch.setattr(fleet.origin, "answer", together)
    with ThreadPoolExecutor(8) as pool:
        pages = pool.map(lambda who: fleet.get(path, host=host, headers={"Cookie": who}).body, "abcdefgh")
    assert list(pages) == [f"for {who}".encode() for who in "abcdefgh"]
    assert len(fleet.origin.asked(path)) == 8


def test_an_object_whose_first_fetch_failed_under_a_crowd_is_stored_afterwards(fleet, monkeypatch):
    path = url("recovered", STORABLE, delay=0.2)
    monkeypatch.setattr(fleet.origin, "failure", 503)
    with ThreadPoolExecutor(3) as pool:
        assert {response.status for response in pool.map(fleet.get, [path] * 3)} == {503}
    monkeypatch.undo()
    assert [fleet.get(path).getheader("X-Cache") for _ in range(2)] == ["MISS", "HIT"]


def test_large_headers_and_a_long_url_are_stored_whole(fleet):
    path = url("x" * 15_000, STORABLE)
    cookie, policy = "c" * 15_000, "p" * 40_000
    answer = fleet.origin.answer
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fleet.origin, "answer", lambda *r: (200, answer(*r)[1] | {"Policy": policy}, b"ok"))
        responses = [fleet.get(path, headers={"Cookie": cookie}) for _ in range(2)]
    assert [(r.getheader("X-Cache"), r.getheader("Policy")) for r in responses] == [
        ("MISS", policy),
        ("HIT", policy),
    ]


def test_a_url_whose_reply_is_broken_takes_no_origin_address_out(fleet):
    broken = url("broken", "Not\0A-Header: x")
    assert {fleet.get(broken, host=TWO_ORIGINS).status for _ in range(10)} == {502}
    assert {fleet.get(url(f"fine-{n}"), host=TWO_ORIGINS).status for n in range(4)} == {200}


def test_a_dead_origin_address_costs_no_request_and_is_soon_passed_over(fleet):
    started = time()
    assert {fleet.get(url(f"half-{n}"), host=ONE_DEAD).status for n in range(30)} == {200}
    tries = (fleet.folder / "edge-0/logs/error.log").read_text().count("127.0.0.102")
    assert 1 <= tries <= 6 + (time() - started) / 5


@pytest.mark.slow
@pytest.mark.parametrize("failure", [503, "hangs up"])
def test_a_stale_copy_stands_in_for_a_failing_origin_only_where_that_is_allowed(fleet, monkeypatch, failure):
    expected = {
        "max-age=1": 200,
        "s-maxage=1, stale-if-error=60": 200,
        "max-age=1, must-revalidate": 504,
        "max-age=1, proxy-revalidate": 504,
        "max-age=1, stale-if-error=0": 504,
        "max-age=60, s-maxage=1": 504,
    }
    paths = {control: url(f"stale-{failure != 503}", f"Cache-Control: {control}") for control in expected}
    for path in paths.values():
        fleet.get(path)
    monkeypatch.setattr(fleet.origin, *(("failure", 503) if failure == 503 else ("answer", None)))

    def once_stale(path):
        return wait_for(lambda: (r := fleet.get(path)).getheader("X-Cache") != "HIT" and r)

    responses = {control: once_stale(path) for control, path in paths.items()}
    assert {control: response.status for control, response in responses.items()} == expected
    assert "no-store" in responses["max-age=1, must-revalidate"].getheader("Cache-Control")


@pytest.mark.slow
def test_a_stale_copy_is_revalidated_and_not_served_meanwhile(fleet):
    path = url("checked", "Cache-Control: max-age=1, must-revalidate", 'ETag: "1"', delay=0.3)
    fleet.get(path)
    with ThreadPoolExecutor(3) as pool:

        def states():
            return {response.getheader("X-Cache") for response in pool.map(fleet.get, [path] * 3)} - {"HIT"}

        assert wait_for(states) == {"REVALIDATED"}


def test_browsers_hit_what_was_prefetched_and_encodings_make_two_copies_at_most(fleet, spawn):
    path = url("app.js", STORABLE, "Vary: Accept-Encoding", gzip=1)
    with ScriptedController() as controller:
        controller.catalog = lambda: Catalog("edge-0", entries=(entry(path),))
        agent = start_agent(spawn, fleet.folder / "edge-0", controller)
        wait_for(lambda: "prefetch is done" in agent.log)
        wait_for_one_worker(fleet.nginx["edge-0"])
    for accepted in ("gzip, deflate, br, zstd", "gzip, deflate, br", "br;q=1.0, GZIP;q=0.8", "deflate,gzip"):
        response = fleet.get(path, headers={"Accept-Encoding": accepted})
        assert (response.getheader("X-Cache"), gzip.decompress(response.body)) == ("HIT", b"for None")
    for accepted in ("identity", "identity;q=1, *;q=0", "br", "gzip;q=0", "gzip; q=0.0, br", ""):
        assert fleet.get(path, headers={"Accept-Encoding": accepted}).body == b"for None"
    assert len(fleet.origin.asked(path)) == 2


@pytest.fixture
def broken_peer(tmp_path):
    """The origin of edge-1 is an address of its own, where nothing listens yet."""
    need_program("nginx", "nginx")

    def misdirect(text):
        return text.replace(ORIGIN_ADDRESS, SECOND_ORIGIN) if '"edge-1"' in text else text

    with Fleet(tmp_path, 2) as fleet:
        fleet.start_caches(misdirect, origin=ScriptedOrigin)
        yield fleet


def test_a_peer_that_cannot_reach_the_origin_fails_no_request_of_a_healthy_cache(broken_peer):
    paths = [url(f"object-{n}", STORABLE) for n in range(20)]
    apply(broken_peer, "edge-0", *(entry(path, "peer", "edge-1") for path in paths))
    assert [broken_peer.nginx["edge-0"].get(path).status for path in paths] == [200] * 20
    assert logged(broken_peer, "edge-1", paths[0], 1)[0][3] == "502"


def test_what_a_peer_asks_for_goes_to_no_other_peer_even_if_it_is_never_cached(broken_peer):
    apply(broken_peer, "edge-0", entry("/account", "peer", "edge-1"))
    port, secret = (broken_peer.addresses["edge-0"], broken_peer.peer_port), {"Authorization": "Basic YTpi"}
    assert fetch(*port, "/account", headers=secret).status == 200
    (asked,) = broken_peer.origin.asked("/account")
    assert SECOND_ORIGIN not in (broken_peer.folder / "edge-1/logs/error.log").read_text()
    assert asked.headers["Authorization"] == secret["Authorization"]


@pytest.mark.slow
def test_a_peer_does_not_pass_its_stale_copy_off_as_fresh(broken_peer):
    path, peer = url("old", "Cache-Control: max-age=1"), broken_peer.nginx["edge-1"]
    apply(broken_peer, "edge-0", entry(path, "peer", "edge-1"))
    apply(broken_peer, "edge-1", entry(path))
    origin = broken_peer.enter_context(ScriptedOrigin(SECOND_ORIGIN, broken_peer.port))
    peer.get(path, headers={"Cookie": "old"})
    origin.failure = 502
    wait_for(lambda: peer.get(path).getheader("X-Cache") == "STALE")
    assert broken_peer.nginx["edge-0"].get(path, headers={"Cookie": "new"}).body == b"for new"
