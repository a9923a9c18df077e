"""The agent beside one real nginx, with catalogs that the tests script."""

import os
import signal
import time
from itertools import count

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, Fleet, Nginx
from steering.edge.nginx.catalog_config import render_catalog
from steering.edge.nginx.folder import NginxFolder
from steering.model.catalog import Catalog, Entry
from tests.edge.caches import wait_for_one_worker
from tests.edge.controller import ScriptedController
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING

pytestmark = pytest.mark.slow
RELOAD_INTERVAL, PREFETCH_RATE = 0.3, 20


@pytest.fixture
def site(tmp_path, spawn):
    need_program("nginx", "nginx")
    with Fleet(tmp_path, 1, peers=False) as fleet, ScriptedController() as controller:
        fleet.start_caches(lambda text: text.replace("error.log;", "error.log notice;"))
        options = [
            "--interval",
            "100ms",
            "--reload-interval",
            RELOAD_INTERVAL,
            "--prefetch-rate",
            PREFETCH_RATE,
        ]
        agent = spawn(*STEERING, "edge", "--nginx", tmp_path / "edge-0", "--api", controller.url, *options)
        wait_for(lambda: controller.reports)
        yield fleet, controller, agent


def keeping(*paths, host=DOMAIN):
    return tuple(Entry(host, path, 3000, 1.0, "shared") for path in paths)


def test_prefetch_fills_the_kept_zone_at_its_rate_for_configured_domains_only(site):
    fleet, controller, agent = site
    paths = [f"/{n}" for n in range(15)]
    strange = keeping("/foreign", host="evil.example.net") + keeping("/a b", "/x\r\nHost: evil.example.net")
    started = time.monotonic()
    controller.catalog = lambda: Catalog("edge-0", entries=strange + keeping(*paths))
    wait_for(lambda: "prefetch is done: 15 of 15" in agent.log)
    wait_for_one_worker(fleet.nginx["edge-0"])
    assert time.monotonic() - started >= len(paths) / PREFETCH_RATE
    assert fleet.origin.paths == paths
    assert {fleet.nginx["edge-0"].get(path).getheader("X-Cache") for path in paths} == {"HIT"}
    wait_for(lambda: controller.requests() == len(paths))
    logged = (fleet.folder / "edge-0/logs/access.log").read_text()
    assert "evil" not in logged
    assert {line.split()[0] for line in logged.splitlines() if "prefetch" in line} == {
        fleet.addresses["edge-0"]
    }
    assert (fleet.folder / "edge-0/logs/error.log").read_text().count("(SIGHUP) received") == 1


def test_a_catalog_that_always_changes_reloads_no_more_often_than_stated(site):
    _, controller, agent = site
    versions, started = count(), time.monotonic()
    controller.catalog = lambda: Catalog("edge-0", entries=keeping(f"/{next(versions)}"))
    wait_for(lambda: agent.log.count("applied a catalog") >= 4)
    assert time.monotonic() - started >= 3 * RELOAD_INTERVAL


def test_a_failed_check_leaves_nginx_as_it_was_until_the_fault_is_mended(site):
    fleet, controller, agent = site
    config, catalog = (fleet.folder / "edge-0" / name for name in ("nginx.conf", "catalog.conf"))
    good, before = config.read_text(), catalog.read_text()
    config.write_text(good + "typo;")
    controller.catalog = lambda: Catalog("edge-0", entries=keeping("/a"))
    wait_for(lambda: 'nginx keeps its catalog: nginx -t failed: unknown directive "typo"' in agent.log)
    assert catalog.read_text() == before
    config.write_text(good)
    wait_for(lambda: fleet.origin.paths == ["/a"])


def test_a_catalog_that_was_installed_but_never_loaded_is_loaded(site):
    fleet, controller, _ = site
    catalog, folder = Catalog("edge-0", entries=keeping("/a")), NginxFolder.open(fleet.folder / "edge-0")
    folder.install(render_catalog(catalog, *folder.peer_ports))
    controller.catalog = lambda: catalog
    wait_for(lambda: fleet.origin.paths == ["/a"])


def test_a_restarted_nginx_is_not_reloaded_until_it_has_indexed_its_disk(site):
    fleet, controller, agent = site
    old = fleet.nginx["edge-0"]
    old.get("/from-before")
    wait_for(old.objects_on_disk)
    old.process.stop()
    nginx = Nginx(old.folder, old.address, old.port)
    fleet.callback(nginx.kill)

    def loaders():
        return [pid for pid, title in nginx.children().items() if "loader" in title]

    (loader,) = wait_for(loaders)
    controller.catalog = lambda: Catalog("edge-0", entries=keeping("/a"))
    wait_for(lambda: "has yet to index" in agent.log)
    assert loaders() == [loader]
    os.kill(loader, signal.SIGTERM)  # Left alone, it would end in a minute.
    wait_for(lambda: "/a" in fleet.origin.paths)
