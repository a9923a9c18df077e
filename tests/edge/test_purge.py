"""`steering purge`, on real caches that are peers, with their agents and a running controller."""

import json
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, Nginx, fetch
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.purge_marks import PurgeMarks, lane_of
from steering.edge.purge_targets import InNginx
from steering.model.purges import Purge
from tests.edge.caches import apply, entry, zones_holding
from tests.edge.certificate_authority import Authority, options_for
from tests.edge.origin import STORABLE, ScriptedOrigin, url
from tests.support.machine import free_port, wait_for
from tests.support.needs import has_slices, need_program, need_slices
from tests.support.processes import run_steering

pytestmark = pytest.mark.slow
SLICED, ALIAS, SLICE = "films.cdn.example.com", "www.example.org", 65536


class Editions(ScriptedOrigin):
    """Each body is made of the number of the edition at the time that it was asked for."""

    edition = 1

    def answer(self, method, path, headers, body):
        edition = self.edition
        status, sent, content = super().answer(method, path, headers, body)
        return status, {"Cache-Control": "max-age=600"} | sent, str(edition).encode() * len(content)


@contextmanager
def running_fleet(folder, size):
    need_program("nginx", "nginx")
    ca = Authority(folder / "ca")
    domains = {
        DOMAIN: {"origin": [ORIGIN_ADDRESS], "aliases": [ALIAS]},
        SLICED: {"origin": [ORIGIN_ADDRESS]} | ({"slice": "64KiB"} if has_slices() else {}),
    }
    with Fleet(folder, size, domains=domains, cooperation={"peer_tls_port": free_port()}) as fleet:
        tls = [*options_for(ca.issue("all", DOMAIN, SLICED, ALIAS)), "--tls-port", fleet.tls_port]
        fleet.start_caches(options=[*tls, "--peer-ca", ca.root], origin=Editions)
        fleet.config["caches"]["hired"] = {"host": "cdn.example.net", "capacity": 1}
        fleet.config_path.write_text(json.dumps(fleet.config))
        fleet.start_steering("--interval", "300ms")
        fleet.ways = [
            partial(fetch, address, port, tls=tls)
            for address in fleet.addresses.values()
            for port, tls in ((fleet.port, None), (fleet.tls_port, ca.client()))
        ]
        yield fleet


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with running_fleet(tmp_path_factory.mktemp("purge"), 3) as fleet:
        yield fleet


def editions(fleet, path, **options):
    """Those that any cache serves, over either scheme."""
    return {byte - ord("0") for ask in fleet.ways for byte in set(ask(path, **options).body)}


def purge(fleet, *arguments, status=0):
    done = run_steering("purge", *arguments, "--wait", "-c", fleet.config_path)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def renew(fleet):
    """The old edition and the new."""
    fleet.origin.edition = fleet.origin.edition % 9 + 1
    return {(fleet.origin.edition - 2) % 9 + 1}, {fleet.origin.edition}


def test_it_takes_both_schemes_and_every_variant_and_nothing_else(fleet):
    path = url("page", "Vary: Accept-Encoding, Cookie")
    variants = [{}, {"Cookie": "a"}, {"Cookie": "b", "Accept-Encoding": "gzip"}]
    others = [
        (path + "&x", DOMAIN),
        (path[:-1], DOMAIN),
        (path.replace("page", "Page"), DOMAIN),
        (path, ALIAS),
    ]
    for headers in variants:
        editions(fleet, path, headers=headers)
    for other, host in others:
        editions(fleet, other, host=host)
    old, new = renew(fleet)
    assert editions(fleet, path) == old
    done = purge(fleet, f"https://{DOMAIN.upper()}:443{path}#top")
    assert "is confirmed by 3 caches" in done.stdout and "cannot purge hired" in done.stderr
    assert [editions(fleet, path, headers=headers) for headers in variants] == [new] * 3
    assert [editions(fleet, other, host=host) for other, host in others] == [old] * 4


def test_it_takes_every_slice_also_of_a_film_whose_start_was_never_asked_for(fleet):
    need_slices()
    whole, part = (url(name, size=3 * SLICE + 5) for name in ("whole", "part"))
    seek = {"host": SLICED, "headers": {"Range": f"bytes={2 * SLICE}-"}}
    editions(fleet, whole, host=SLICED), editions(fleet, part, **seek)
    _, new = renew(fleet)
    purge(fleet, SLICED + whole, SLICED + part)
    assert [editions(fleet, path, host=SLICED) for path in (whole, part)] == [new] * 2


def test_a_prefix_and_odd_urls_are_only_ever_data(fleet):
    odd = ["/a;rm%20-rf", "/$(id)`x`", "/'q\"", "/.*", "/[a-z]%25_", "/x", "/caf%c3%a9", "/" + "L" * 15_000]
    below, kept = ["/img/", "/img/a/b.png?v=1"], ["/img", "/img2/a", "/IMG/a", "/ab", "/a%2Fimg/"]
    for path in odd + below + kept:
        editions(fleet, path)
    old, new = renew(fleet)
    purge(fleet, *(f"http://{DOMAIN}{path}".replace("%c3%a9", "é") for path in odd))
    purge(fleet, "--prefix", f"{DOMAIN}/img/", f"{DOMAIN}/.*", f"{DOMAIN}/%")
    assert [editions(fleet, path) for path in odd + below] == [new] * 10
    assert [editions(fleet, path) for path in kept] == [old] * 5


def test_a_fetch_whose_answer_is_awaited_is_not_stored_but_that_of_another_url_is(fleet):
    path = url("awaited", held=1)
    candidates = (url(f"other-{n}", held=1) for n in range(9))
    other = next(
        own for own in candidates if lane_of(f"{DOMAIN}{own}".encode()) != lane_of(f"{DOMAIN}{path}".encode())
    )
    fleet.origin.release.clear()
    with ThreadPoolExecutor(2) as pool:
        downloads = [pool.submit(fleet.ways[0], own) for own in (path, other)]
        wait_for(lambda: fleet.origin.asked(path) and fleet.origin.asked(other))
        old, new = renew(fleet)
        purge(fleet, DOMAIN + path)
        fleet.origin.release.set()
        assert [download.result().status for download in downloads] == [200, 200]
    assert editions(fleet, path) == new
    assert {int(fleet.ways[0](other).body[:1])} == old


@pytest.mark.parametrize("path", ["/caf%C3%a9?held=1", "/fragment?held=1#x"])
def test_nor_is_one_that_spells_its_url_in_an_unusual_way(fleet, path):
    fleet.origin.release.clear()
    before = len(fleet.origin.requests)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(fleet.ways[0], path)
        wait_for(lambda: len(fleet.origin.requests) > before)
        _, new = renew(fleet)
        purge(fleet, DOMAIN + path)
        fleet.origin.release.set()
    assert editions(fleet, path) == new


def test_nothing_is_taken_after_a_purge_from_a_peer_whose_config_knows_of_none(tmp_path):
    def unaware(text):
        return re.sub(r"add_header X-Steering-Purged .*", "", text).replace(
            "if ($steering_is_out_of_step)", "if ($arg_never)"
        )

    with Fleet(tmp_path, 2) as fleet:
        fleet.start_caches(unaware, origin=Editions)
        apply(fleet, "edge-0", entry("/a", "peer", "edge-1"))
        get = fleet.nginx["edge-0"].get
        assert get("/a").body[:1] == fleet.nginx["edge-1"].get("/a").body[:1] == b"1"
        fleet.origin.edition = 2
        InNginx(NginxFolder.open(tmp_path / "edge-0")).purge(5, [Purge(5, 0, (f"{DOMAIN}/a",), False, "")])
        again = [get("/a") for _ in range(2)]
        assert [(own.body[:1], own.getheader("X-Cache")) for own in again] == [(b"2", "MISS"), (b"2", "HIT")]


def test_a_download_that_is_under_way_ends_well_and_is_not_stored(fleet, monkeypatch):
    path, go_on = url("streamed", size=500_000), threading.Event()
    monkeypatch.setattr(fleet.origin, "pause", (200_000, go_on))
    with ThreadPoolExecutor(1) as pool:
        download = pool.submit(fleet.ways[0], path)
        zones_holding(fleet, "edge-0", path)
        _, new = renew(fleet)
        purge(fleet, DOMAIN + path)
        go_on.set()
        assert len(download.result().body) == 500_000
    assert editions(fleet, path) == new


def test_no_stale_copy_stands_in_for_a_failing_origin(fleet, monkeypatch):
    path = url("stale", "Cache-Control: max-age=1, stale-if-error=600")
    fleet.ways[0](path)
    monkeypatch.setattr(fleet.origin, "failure", 503)
    wait_for(lambda: fleet.ways[0](path).getheader("X-Cache") == "STALE")
    purge(fleet, DOMAIN + path)
    assert {ask(path).status for ask in fleet.ways} == {503}


def test_a_peer_that_has_not_purged_is_named_and_not_asked_and_a_stopped_cache_purges_on_its_return(tmp_path):
    with running_fleet(tmp_path, 2) as fleet:
        path, holder = url("held", STORABLE), fleet.nginx["edge-1"]
        apply(fleet, "edge-0", entry(path, "peer", "edge-1"))
        apply(fleet, "edge-1", entry(path))
        editions(fleet, path)
        fleet.agents["edge-1"].stop(signal.SIGKILL)
        old, new = renew(fleet)
        done = purge(fleet, DOMAIN + path, "--timeout", "2s", "--json", status=1)
        told = json.loads(done.stdout)
        assert (told["confirmed"], told["waiting"], told["unpurgeable"]) == (
            ["edge-0"],
            ["edge-1"],
            ["hired"],
        )
        assert [{int(ask(path).body[:1])} for ask in fleet.ways] == [new, new, old, old]

        holder.kill()
        fleet.restart_service()
        fleet.nginx["edge-1"] = Nginx(holder.folder, holder.address, holder.port)
        fleet.callback(fleet.nginx["edge-1"].kill)
        fleet.nginx["edge-1"].wait()
        fleet.recorder.reports.clear()
        fleet.restart_agent("edge-1")
        wait_for(lambda: "edge-1" in fleet.recorder.reported_requests(), "its report")
        assert PurgeMarks(holder.folder).last_done() == told["id"]
        assert editions(fleet, path) == new
        purge(fleet, "--id", told["id"])

        # In step again, they share their fetches.
        again = [url(f"again-{n}") for n in range(8)]
        for own in again:
            fleet.ways[0](own), fleet.ways[2](own)
        assert [len(fleet.origin.asked(own)) for own in again] == [1] * 8
