"""The generated config, in real nginx, with catalogs that the tests write."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import RemoteDisconnected
from ipaddress import ip_address

import pytest

from benchmarks.real_caches.http_servers import content_of
from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, fetch
from steering.config.load import load_config
from steering.config.sections.values import Endpoint
from steering.edge.nginx.catalog_config import render_catalog
from steering.edge.nginx.folder import NginxFolder
from steering.model.catalog import Catalog, Entry, Peer
from steering.model.errors import SteeringError
from tests.edge.caches import apply, entry, logged, zones_holding
from tests.support.machine import wait_for
from tests.support.needs import need_program


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    need_program("nginx", "nginx")
    domains = {"*.img.cdn.example.com": {"origin": [ORIGIN_ADDRESS]}}
    with Fleet(
        tmp_path_factory.mktemp("fleet"), 3, domains=domains, cooperation={"peer_timeout": "20s"}
    ) as fleet:
        fleet.start_caches()
        yield fleet


@pytest.fixture
def fleet(running):
    running.origin.paths.clear()
    return running


def stampede(fleet, path, each=10):
    with ThreadPoolExecutor(each * len(fleet.nginx)) as pool:
        responses = list(pool.map(lambda nginx: nginx.get(path), [*fleet.nginx.values()] * each))
    assert {(r.status, r.body) for r in responses} == {(200, content_of(path))}


@pytest.mark.slow
def test_concurrent_misses_at_all_peers_make_one_origin_fetch_even_past_five_seconds(fleet):
    stampede(fleet, "/slow?delay=5.6")
    assert fleet.origin.paths == ["/slow?delay=5.6"]


def test_objects_that_nobody_holds_are_spread_over_the_peers_and_fetched_once(fleet):
    paths = [f"/spread/{n}" for n in range(60)]
    for nginx in fleet.nginx.values():
        for path in paths:
            nginx.get(path)
    assert sorted(fleet.origin.paths) == sorted(paths)

    def asked_by_peers():
        logs = ((nginx.folder / "logs/access.log").read_text() for nginx in fleet.nginx.values())
        return [log.count("peer\t-\t/spread/") for log in logs]

    wait_for(lambda: sum(asked_by_peers()) == 2 * len(paths), "nginx to flush its logs")
    assert all(8 <= count / 2 <= 32 for count in asked_by_peers())


def test_a_miss_goes_to_the_holder_which_admits_the_object_to_its_kept_zone(fleet):
    apply(fleet, "edge-0", entry("/held", "peer", "edge-1"))
    apply(fleet, "edge-1", entry("/held"))
    assert fleet.nginx["edge-0"].get("/held").body == content_of("/held")
    assert fleet.nginx["edge-1"].get("/held").getheader("X-Cache") == "HIT"
    asked_by = [row[0] for row in logged(fleet, "edge-1", "/held", 2) if row[6] == "peer"]
    assert asked_by == [fleet.addresses["edge-0"]]
    assert (zones_holding(fleet, "edge-0", "/held"), zones_holding(fleet, "edge-1", "/held")) == (
        {"passing"},
        {"kept"},
    )
    assert fleet.origin.paths == ["/held"]


@pytest.mark.slow
def test_catalogs_that_point_at_each_other_cause_neither_a_loop_nor_a_deadlock(fleet):
    path = "/crossed?delay=0.3"
    apply(fleet, "edge-0", entry(path, "peer", "edge-1"))
    apply(fleet, "edge-1", entry(path, "peer", "edge-2"))
    apply(fleet, "edge-2", entry(path, "peer", "edge-0"))
    stampede(fleet, path)
    for name in fleet.nginx:
        assert [row[6] for row in logged(fleet, name, path, 11)].count("peer") == 1
    assert "timed out" not in "".join((n.folder / "logs/error.log").read_text() for n in fleet.nginx.values())


def test_odd_urls_stay_text(fleet):
    listed = ["/a;b", "/~x", "/{y}", "/'q'", "/%22%0a", "/(.*)[", "/" + "L" * 970]
    never_stored = entry("/#z")
    unlisted = ['/"; } evil {', "/$host", "/a b", "/back\\", "/line\nbreak", "/é", "/" + "L" * 5000]
    strange_host = Entry('x" "y', "/", 1, 1.0, "local")
    apply(fleet, "edge-0", strange_host, never_stored, *(entry(path) for path in listed + unlisted))
    assert (fleet.nginx["edge-0"].folder / "catalog.conf").read_text().count('"kept ') == len(listed) + 1
    for path in [*listed, "/$host", "/back\\"]:
        assert fleet.nginx["edge-0"].get(path).body == content_of(path)
        assert zones_holding(fleet, "edge-0", path) == {"kept" if path in listed else "passing"}


def test_a_url_in_another_case_is_another_object_and_stays_out_of_the_kept_zone(fleet):
    apply(fleet, "edge-0", entry("/Case"), entry("/CASE"))
    for path, zone in (("/Case", "kept"), ("/case", "passing")):
        assert fleet.nginx["edge-0"].get(path).body == content_of(path)
        assert zones_holding(fleet, "edge-0", path) == {zone}


def test_a_catalog_that_nginx_rejects_leaves_the_old_one_in_place(fleet):
    folder = NginxFolder.open(fleet.nginx["edge-0"].folder)
    before, files = "".join(folder.catalog_lines()), set(folder.path.iterdir())
    with pytest.raises(SteeringError, match='unknown directive "nonsense"'):
        folder.install(before + "nonsense;")
    assert ("".join(folder.catalog_lines()), set(folder.path.iterdir())) == (before, files)


def test_a_client_cannot_pass_for_a_peer_or_for_prefetch(fleet):
    for mark in ("prefetch", "peer"):
        fleet.nginx["edge-0"].get("/forged", headers={"X-Steering-From": mark})
    assert [row[6] for row in logged(fleet, "edge-0", "/forged", 2)] == ["client", "client"]


def test_the_peer_port_hangs_up_on_an_address_that_is_no_peer(tmp_path):
    need_program("nginx", "nginx")
    with Fleet(tmp_path, 2) as fleet:
        # All of loopback is let in, so that rule has to go for this test to be a stranger.
        fleet.start_caches(lambda text: text.replace("include catalog.conf;", strict_catalog(tmp_path)))
        ask = partial(fetch, fleet.addresses["edge-0"], fleet.peer_port, "/a")
        assert ask(source=fleet.addresses["edge-1"]).status == 200
        with pytest.raises(RemoteDisconnected):
            ask(source="127.0.0.99")


def strict_catalog(folder):
    return (folder / "edge-0/catalog.conf").read_text().replace("127.0.0.0/8 0;", "")


def test_only_configured_hosts_are_served(fleet):
    nginx = fleet.nginx["edge-0"]
    for host in ("evil.example.net", f"{ORIGIN_ADDRESS}:{fleet.port}", "img.cdn.example.com", "default"):
        assert nginx.get("/", host=host).status == 421
        with pytest.raises(RemoteDisconnected):
            fetch(nginx.address, fleet.peer_port, "/", host=host)
    assert fleet.origin.paths == []
    assert {
        nginx.get("/", host=host).status for host in ("a.b.img.cdn.example.com", DOMAIN.upper() + ".:80")
    } == {200}


def test_only_the_size_of_a_cacheable_object_is_logged(fleet):
    nginx = fleet.nginx["edge-0"]
    nginx.get("/sized")
    assert nginx.get("/sized", headers={"Range": "bytes=0-9"}).status == 206
    nginx.get("/sized", headers={"Authorization": "Basic eDp5"})
    nginx.get("/sized?control=private")
    assert [row[7] for row in logged(fleet, "edge-0", "/sized", 3)] == ["3000", "3000", "-"]
    assert logged(fleet, "edge-0", "/sized?control=private", 1)[0][7] == "-"


@pytest.mark.parametrize(
    ("control", "size"),
    [("public,max-age=0", "-"), ("max-age=60,s-maxage=0", "-"), ("s-maxage=60,max-age=0", "3000")],
)
def test_an_object_that_is_stale_at_once_is_not_logged_as_cacheable(fleet, control, size):
    path = f"/stale?control={control}"
    states = [fleet.nginx["edge-0"].get(path).getheader("X-Cache") for _ in range(2)]
    assert (states[1] == "HIT", logged(fleet, "edge-0", path, 2)[0][7]) == (size != "-", size)


def test_what_cannot_be_cached_goes_straight_to_the_origin(fleet):
    apply(fleet, "edge-0", entry("/form", "peer", "edge-1"))
    assert fleet.nginx["edge-0"].get("/form", method="POST").status == 200
    assert fleet.nginx["edge-0"].get("/form", headers={"Authorization": "Basic eDp5"}).status == 200
    fleet.nginx["edge-1"].get("/form")
    assert [row[6] for row in logged(fleet, "edge-1", "/form", 1)] == ["client"]


def test_a_peer_is_not_asked_for_a_domain_that_it_does_not_serve(fleet):
    peers = Catalog.empty(load_config(fleet.config_path).network, "edge-0", {}).peers
    only_images = {
        name: peer._replace(domains=frozenset({"*.img.cdn.example.com"})) for name, peer in peers.items()
    }
    apply(fleet, "edge-0", peers=only_images)
    for n in range(20):
        fleet.nginx["edge-0"].get(f"/video/{n}")
        fleet.nginx["edge-0"].get(f"/image/{n}", host="a.img.cdn.example.com")
    log = fleet.nginx["edge-1"].folder / "logs/access.log"
    wait_for(lambda: "/image/" in log.read_text())
    assert "/video/" not in log.read_text()


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hanging"])
@pytest.mark.slow
def test_a_failed_peer_costs_no_failed_request_and_is_not_tried_for_each(tmp_path, fate):
    need_program("nginx", "nginx")
    with Fleet(tmp_path, 2, cooperation={"peer_timeout": "2s"}) as fleet:
        fleet.start_caches()
        apply(fleet, "edge-0", entry("/copy", "local", "edge-1"))
        fleet.nginx["edge-1"].signal_all(fate)
        paths = ["/copy", *(f"/{n}" for n in range(40))]
        started = time.monotonic()
        for path in paths:
            assert fleet.nginx["edge-0"].get(path).body == content_of(path)
        tries = (tmp_path / "edge-0/logs/error.log").read_text().count("[error]")
        assert 1 <= tries <= 2 + (time.monotonic() - started) / 5
        assert fleet.origin.paths == paths
        assert fleet.nginx["edge-0"].get("/copy").getheader("X-Cache") == "HIT"


@pytest.mark.parametrize(
    ("own", "backup", "source"),
    [
        (["192.0.2.1", "2001:db8::1"], "[2001:db8::1]:8081", "2001:db8::1"),
        (["127.0.0.1", "::1"], "[::1]:8081", None),
        (["192.0.2.1"], None, None),
    ],
    ids=["dual stack", "all addresses", "no common family"],
)
def test_a_peer_and_its_fallback_are_asked_from_the_caches_address_of_that_family(own, backup, source):
    catalog = Catalog("a", peers={"b": Peer(ip_address("2001:db8::2"))}, entries=(entry("/", "peer", "b"),))
    text = render_catalog(catalog, *(Endpoint(host, 8081) for host in own))
    assert re.findall(r"server (\S+) backup", text) == ([backup] if backup else [])
    assert re.findall(r"^ +peer_0 (\S+);", text, re.MULTILINE) == ([source] if source else [])
    assert ("peer_0" in text) == bool(backup)


def test_an_origin_that_leads_back_to_the_cache_is_refused_as_a_loop(tmp_path):
    need_program("nginx", "nginx")
    with Fleet(tmp_path, 1, peers=False) as fleet:
        fleet.start_caches(lambda text: text.replace(ORIGIN_ADDRESS, fleet.addresses["edge-0"]))
        assert fleet.nginx["edge-0"].get("/").status == 508
