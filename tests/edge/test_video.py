"""Slices, seeks and uncached prefixes, in two real caches that are peers."""

import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import IncompleteRead

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet
from steering.model.catalog import Catalog, Entry
from tests.edge.caches import apply, logged, start_agent, wait_for_one_worker
from tests.edge.controller import ScriptedController
from tests.edge.origin import STORABLE, ScriptedOrigin, film, url
from tests.support.machine import wait_for
from tests.support.needs import need_slices

SLICE, SIZE = 65536, 5 * 65536 + 1000
WHOLE, CHAT, CHAT_ORIGIN = "whole.cdn.example.com", "chat.cdn.example.com", "127.0.0.103"
ODD_PREFIXES = ['/"; } evil {', "/$host", "/a.b(", "/back\\", "/café/", "/100%25"]


def slices(*numbers):
    return [f"bytes={n * SLICE}-{(n + 1) * SLICE - 1}" for n in numbers]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    need_slices()
    sliced = {"slice": "64KiB", "uncached": ["/api/", "/login", *ODD_PREFIXES], "aliases": "*.example.org"}
    domains = {
        DOMAIN: {"origin": [ORIGIN_ADDRESS], **sliced},
        WHOLE: {"origin": [ORIGIN_ADDRESS]},
        CHAT: {"origin": [CHAT_ORIGIN], "uncached": "/socket"},
    }
    with Fleet(tmp_path_factory.mktemp("video"), 2, domains=domains) as fleet:
        fleet.start_caches(origin=ScriptedOrigin)
        fleet.get = fleet.nginx["edge-0"].get
        yield fleet


@pytest.mark.parametrize("host", [DOMAIN, "www.example.org"])
def test_a_seek_into_a_cold_film_fetches_only_its_slices(fleet, host):
    path, start = url(f"seek-{host}", STORABLE, size=SIZE), 4 * SLICE - 10
    response = fleet.get(path, host=host, headers={"Range": f"bytes={start}-{start + 19}"})
    assert (response.status, response.body) == (206, film(SIZE)[start : start + 20])
    assert fleet.origin.ranges(path) == slices(3, 4)


def test_a_crowd_at_both_peers_costs_one_fetch_of_each_slice(fleet):
    path = url("crowd", STORABLE, size=2 * SLICE + 1, delay=0.1)
    with ThreadPoolExecutor(8) as pool:
        responses = list(pool.map(lambda nginx: nginx.get(path), [*fleet.nginx.values()] * 4))
    assert {(r.status, r.body) for r in responses} == {(200, film(2 * SLICE + 1))}
    assert fleet.origin.ranges(path) == slices(0, 1, 2)


def test_a_request_is_logged_once_with_the_whole_size_however_many_slices_it_takes(fleet):
    path = url("logged", STORABLE, size=SIZE)
    fleet.get(path)
    fleet.get(path, headers={"Range": "bytes=100000-199999"})
    rows = logged(fleet, "edge-0", path, 2)
    assert [(row[3], row[5], row[7], int(row[4]) // 1000) for row in rows if row[6] == "client"] == [
        ("200", "MISS", str(SIZE), SIZE // 1000),
        ("206", "HIT", str(SIZE), 100),
    ]


@pytest.mark.parametrize("host", [DOMAIN, WHOLE])
@pytest.mark.parametrize(
    ("headers", "status", "part"),
    [
        ({"If-None-Match": '"1"'}, 304, slice(0)),
        ({"If-None-Match": '"0"'}, 200, slice(None)),
        ({"Range": "bytes=70000-", "If-Range": '"1"'}, 206, slice(70000, None)),
        ({"Range": "bytes=70000-", "If-Range": '"0"'}, 200, slice(None)),
        ({"Range": "bytes=-10"}, 206, slice(-10, None)),
        ({"Range": "bytes=9000000-"}, 416, None),
    ],
)
def test_conditions_and_ranges_mean_the_same_with_and_without_slices(fleet, host, headers, status, part):
    path = url("conditions", STORABLE, 'ETag: "1"', size=SIZE)
    assert fleet.get(path, host=host, method="HEAD").getheader("Content-Length") == str(SIZE)
    fleet.get(path, host=host)
    response = fleet.get(path, host=host, headers=headers)
    assert response.status == status
    assert part is None or response.body == film(SIZE)[part]


@pytest.mark.parametrize("size", [0, 1, SLICE, SLICE + 1])
@pytest.mark.parametrize("control", ["max-age=600", "private"])
def test_an_object_of_any_size_arrives_whole_whether_or_not_it_is_stored(fleet, size, control):
    path = url("sizes", f"Cache-Control: {control}", size=size)
    assert [(r.status, r.body) for r in (n.get(path) for n in fleet.nginx.values())] == [
        (200, film(size))
    ] * 2


def test_an_origin_that_ignores_ranges_is_asked_once(fleet):
    path = url("no-ranges", STORABLE, size=SIZE, ranges="no")
    assert [nginx.get(path).body for nginx in fleet.nginx.values()] == [film(SIZE)] * 2
    assert len(fleet.origin.asked(path)) == 1
    assert fleet.get(path, headers={"Range": "bytes=200000-200009"}).body == film(SIZE)[200000:200010]


@pytest.mark.slow
def test_a_slice_that_cannot_be_had_cuts_the_response_off_and_adds_nothing_to_it(fleet, monkeypatch):
    """The first slice stays fresh, and the second expires and must be revalidated."""
    path, answer = url("cut", size=SLICE + 10), fleet.origin.answer

    def uneven(*request):
        status, headers, content = answer(*request)
        lifetime = 600 if len(content) == SLICE else 1
        return status, headers | {"Cache-Control": f"max-age={lifetime}, must-revalidate"}, content

    monkeypatch.setattr(fleet.origin, "answer", uneven)
    assert fleet.get(path).body == film(SLICE + 10)
    monkeypatch.setattr(fleet.origin, "failure", 503)
    with pytest.raises(IncompleteRead) as cut:
        wait_for(lambda: fleet.get(path).body != film(SLICE + 10))
    assert cut.value.partial == film(SLICE + 10)[:SLICE]


def test_without_slices_a_seek_does_not_wait_for_the_download(fleet):
    path = url("unsliced", STORABLE, size=2_000_000, held=1)
    seek = {"host": WHOLE, "headers": {"Range": "bytes=1500000-1500009"}}
    with ThreadPoolExecutor(1) as pool:
        download = pool.submit(fleet.get, path, host=WHOLE)
        wait_for(lambda: fleet.origin.asked(path))
        assert fleet.get(path, **seek).body == film(2_000_000)[1500000:1500010]
        assert not download.done()
        fleet.origin.release.set()
    wait_for(lambda: fleet.get(path, **seek).getheader("X-Cache") == "HIT")
    assert fleet.origin.ranges(path)[:2] == [None, "bytes=1500000-1500009"]


def test_a_head_for_a_slow_download_holds_up_no_other_request(fleet):
    apply(fleet, "edge-0", Entry(CHAT, "/endless", 999999, 1.0, "local"))
    with socket.create_server((CHAT_ORIGIN, fleet.port)) as origin, ThreadPoolExecutor(1) as pool:
        origin.settimeout(60)
        head = pool.submit(fleet.get, "/endless", host=CHAT, method="HEAD")
        with origin.accept()[0] as download:
            download.recv(65536)
            download.sendall(f"HTTP/1.1 200 OK\r\n{STORABLE}\r\nContent-Length: 999999\r\n\r\n".encode())
            download.sendall(bytes(200_000))
            assert head.result().status == 200
            assert {fleet.get(url(f"after-{n}"), host=WHOLE).status for n in range(8)} == {200}
            with pytest.raises(BlockingIOError):  # nginx has not given the download up.
                download.recv(1, socket.MSG_DONTWAIT)


def test_prefetch_keeps_every_slice_in_a_zone_that_has_room_for_them(fleet, spawn):
    path, folder = url("kept", STORABLE, size=SIZE), fleet.folder / "edge-1"
    kept = Entry(DOMAIN, path, SIZE, 1.0, "shared")
    apply(fleet, "edge-0", kept._replace(part="peer", source="edge-1"))
    with ScriptedController() as controller:
        controller.catalog = lambda: Catalog("edge-1", entries=(kept,))
        agent = start_agent(spawn, folder, controller)
        wait_for(lambda: "prefetch is done: 1 of 1" in agent.log)
        wait_for_one_worker(fleet.nginx["edge-1"])
        assert fleet.origin.ranges(path) == slices(*range(6))
        assert [nginx.get(path).body for nginx in fleet.nginx.values()] == [film(SIZE)] * 2
        objects = wait_for(lambda: controller.reports[-1]["objects"])
        assert ([(o["path"], o["size"]) for o in objects], controller.requests()) == ([(path, SIZE)], 1)
    assert len(fleet.origin.asked(path)) == 6
    blocks = [-(-file.stat().st_size // 4096) for file in (folder / "cache/kept").glob("*/*/*")]
    room = int((folder / "catalog.conf").read_text().partition("max_size=")[2].split()[0])
    assert (len(blocks), room) == (6, (sum(blocks) + 1) * 4096)


@pytest.mark.parametrize(
    "name",
    [
        *("api/x", "login", "login-help", "%61pi/x", "/api/x", "v/../api/x", "api/../x"),
        *("%22;%20%7D%20evil%20%7B", "$host", "a.b(", "back\\", "caf%C3%A9/", "100%25"),
    ],
)
def test_an_uncached_prefix_goes_straight_through_as_it_was_sent(fleet, name):
    path = url(name, STORABLE)
    asking = {"Accept-Encoding": "br", "Range": "bytes=0-2"}
    responses = [fleet.get(path, headers=asking) for _ in range(2)]
    assert {(r.getheader("X-Cache"), r.body) for r in responses} == {("BYPASS", b"for")}
    assert [row[6:8] for row in logged(fleet, "edge-0", path.replace("\\", r"\x5C"), 2)] == [
        ["client", "-"]
    ] * 2
    # Python's server makes one slash of two.
    seen = fleet.origin.asked(path.replace("//", "/"))[-1].headers
    assert {name: seen[name] for name in asking} == asking


@pytest.mark.parametrize(
    ("host", "name"), [(DOMAIN, "api"), (DOMAIN, "v/api/"), (DOMAIN, "aXb("), (WHOLE, "api/x")]
)
def test_any_other_path_or_domain_is_still_cached(fleet, host, name):
    assert [fleet.get(url(name, STORABLE), host=host).getheader("X-Cache") for _ in range(2)] == [
        "MISS",
        "HIT",
    ]


def test_a_form_reaches_the_origin_whole(fleet):
    assert fleet.get("/form", method="POST", body=film(900_000)).status == 200
    assert fleet.origin.asked("/form")[0].body == film(900_000)


def test_a_websocket_carries_bytes_both_ways(fleet):
    upgrade = "Upgrade: websocket\r\nConnection: upgrade\r\n"
    with (
        socket.create_server((CHAT_ORIGIN, fleet.port)) as origin,
        socket.create_connection((fleet.addresses["edge-0"], fleet.port), 60) as client,
    ):
        origin.settimeout(60)
        client.sendall(f"GET /socket HTTP/1.1\r\nHost: {CHAT}\r\n{upgrade}\r\n".encode())
        with origin.accept()[0] as server:
            assert set(upgrade.split("\r\n")) <= set(server.recv(65536).decode().split("\r\n"))
            server.sendall(f"HTTP/1.1 101 Switching Protocols\r\n{upgrade}\r\n".encode())
            assert client.recv(65536).startswith(b"HTTP/1.1 101")
            for sender, receiver in ((client, server), (server, client)):
                sender.sendall(b"\x89\x00")
                assert receiver.recv(65536) == b"\x89\x00"
