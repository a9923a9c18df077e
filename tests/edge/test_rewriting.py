"""What lasts when a folder is written again, and a folder that the released version wrote."""

import getpass
import os
import signal

import pytest
import yaml

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, Nginx
from steering.config.load import load_config
from steering.model.catalog import Catalog
from tests.edge.caches import entry, logged, start_agent, wait_for_one_worker, zones_holding
from tests.edge.controller import ScriptedController
from tests.edge.origin import STORABLE, ScriptedOrigin, url
from tests.promises.release import COMMITS, extract
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import run_steering

pytestmark = pytest.mark.slow


@pytest.fixture
def fleet(tmp_path):
    need_program("nginx", "nginx")
    with Fleet(tmp_path, 2) as fleet:
        fleet.config_path.write_text(yaml.safe_dump(fleet.config))
        fleet.origin = fleet.enter_context(ScriptedOrigin(ORIGIN_ADDRESS, fleet.port))
        yield fleet


def write(fleet, name, env=None):
    options = ["-c", fleet.config_path, "--port", fleet.port, "--origin-port", fleet.port, "--force"]
    options += ["--user", getpass.getuser()] if os.geteuid() == 0 else []
    done = run_steering("edge", "nginx-config", name, "--dir", fleet.folder / name, *options, env=env)
    assert done.returncode == 0, done.stderr


def start(fleet, name):
    fleet.nginx[name] = nginx = Nginx(fleet.folder / name, fleet.addresses[name], fleet.port)
    fleet.callback(nginx.kill)
    return nginx.wait()


def test_the_operators_own_directives_apply_and_outlast_force(fleet):
    write(fleet, "edge-0")
    own = {
        "http.d": "proxy_cache_valid 404 10s;",
        "server.d": "client_max_body_size 100m; add_header X-Own yes always;",
        "origin.d": "proxy_read_timeout 5m; proxy_set_header X-Secret sesame;",
    }
    for folder, text in own.items():
        (fleet.folder / "edge-0" / folder / "own.conf").write_text(text)
    write(fleet, "edge-0")
    get, path = start(fleet, "edge-0").get, url("gone", status=404)
    responses = [get(path), get(path), get("/upload", method="PUT", body=bytes(3_000_000))]
    assert [(r.getheader("X-Cache"), r.getheader("X-Own")) for r in responses] == [
        (state, "yes") for state in ("MISS", "HIT", "BYPASS")
    ]
    assert [(r.headers["Host"], r.headers["X-Secret"], len(r.body)) for r in fleet.origin.requests] == [
        (DOMAIN, "sesame", size) for size in (0, 3_000_000)
    ]


def test_a_released_folder_works_with_this_agent_and_a_new_peer_and_keeps_its_objects(fleet, spawn):
    write(fleet, "edge-0", extract(fleet.folder / "release", COMMITS[0]))
    assert not (fleet.folder / "edge-0/server.d").exists()
    write(fleet, "edge-1")
    old, new = start(fleet, "edge-0"), start(fleet, "edge-1")
    paths = {name: url(name, STORABLE, size=3000) for name in fleet.nginx}
    network = load_config(fleet.config_path).network
    for name in fleet.nginx:
        entries = [entry(path) if at == name else entry(path, "peer", at) for at, path in paths.items()]
        catalog = Catalog(**vars(Catalog.empty(network, name, {})) | {"entries": entries})
        controller = fleet.enter_context(ScriptedController())
        controller.catalog = lambda catalog=catalog: catalog
        agent = start_agent(spawn, fleet.folder / name, controller)
        wait_for(lambda agent=agent: "prefetch is done: 1 of 1" in agent.log)
        wait_for_one_worker(fleet.nginx[name])
        assert zones_holding(fleet, name, paths[name]) == {"kept"}
        assert fleet.nginx[name].get(paths[name]).getheader("X-Cache") == "HIT"
        wait_for(lambda controller=controller: controller.requests() == 1)
        warnings = [line for line in agent.log.splitlines() if " warning " in line]
        assert ["private pages" in line for line in warnings] == ([True] if name == "edge-0" else [])
        agent.stop()
    for asker, holder in ((old, "edge-1"), (new, "edge-0")):
        assert len(asker.get(paths[holder], headers={"X-Steering-Slice": "bytes=0-9"}).body) == 3000
        assert logged(fleet, holder, paths[holder], 3)[-1][5:7] == ["HIT", "peer"]

    write(fleet, "edge-0")
    workers = old.children().keys()
    old.process.signal(signal.SIGHUP)
    wait_for(lambda: not workers & old.children().keys(), "the old workers to go", ignoring=OSError)
    assert old.get("/", method="POST").getheader("X-Cache") == "BYPASS"
    assert {old.get(path).getheader("X-Cache") for path in paths.values()} == {"HIT"}
    assert [len(fleet.origin.asked(path)) for path in paths.values()] == [1, 1]
