"""Starting, stopping and failing, as an operator sees them."""

import os
import signal
import socket
import sys

import pytest

from steering.cli.commands import COMMANDS
from tests.support.machine import free_port, wait_for
from tests.support.processes import command_line, descendants, is_running, run_steering
from tests.support.site import NOT_YET

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
pytestmark = pytest.mark.slow


def one_line(result):
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    return result.stderr


def test_help_lists_every_command():
    page = run_steering("--help").stdout
    assert all(f" {name} " in page for commands in COMMANDS.values() for name in commands)


@pytest.mark.parametrize(
    ("port", "kind"), [("api_port", socket.SOCK_STREAM), ("dns_port", socket.SOCK_DGRAM)]
)
def test_a_port_in_use_is_one_line(make_site, port, kind):
    site = make_site()
    with socket.socket(type=kind) as squatter:
        squatter.bind(("127.0.0.1", getattr(site, port)))
        line = one_line(site.run("up"))
    assert f"127.0.0.1:{getattr(site, port)}" in line
    assert "in use" in line


def test_an_unreachable_redis_is_one_line_without_its_password(make_site):
    port = free_port()
    line = one_line(make_site(redis=f"redis://:hunter2@127.0.0.1:{port}/0").run("controller"))
    assert f"cannot reach Redis at 127.0.0.1:{port}" in line
    assert "hunter2" not in line


def test_a_state_dir_that_cannot_be_made_is_one_line(make_site):
    assert "STEERING_STATE_DIR" in one_line(make_site(state_dir="steering.yaml/state").run("up"))


def test_a_controller_that_is_not_running_is_one_line(make_site):
    site = make_site()
    assert f"cannot reach the controller at {site.url}" in one_line(site.run("status"))


@linux
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_parent(make_site, ending):
    process = make_site().start()
    children = descendants(process.pid)
    assert len(children) >= 4
    assert process.stop(ending) == (0 if ending == signal.SIGTERM else -signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, children)), "the children to end")
    assert "Traceback" not in process.log


@linux
def test_any_child_that_dies_is_started_again(make_site):
    site = make_site()
    process = site.start()
    site.api.put("/v1/caches/fra-1/drain")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    for part in ("valkey", "steering dns", "steering controller", "steering.processes.offload"):
        victim = next(pid for pid in descendants(process.pid) if part in command_line(pid))
        os.kill(victim, signal.SIGKILL)
        wait_for(lambda victim=victim: not is_running(victim), f"{part} to die")
        wait_for(lambda: site.wait_for_plans(2) or True, "new plans", ignoring=NOT_YET)
        assert "fra-1" not in site.first_answer("berlin")


@linux
def test_a_child_that_dies_while_the_config_is_bad_restarts_with_its_last_good_one(make_site):
    site = make_site()
    process = site.start()
    added = "added.cdn.example.com"
    site.write(site.config | {"domains": site.config["domains"] | {added: {}}})
    process.signal(signal.SIGHUP)
    wait_for(lambda: process.log.count(f"reloaded {site.path}") == 2, "both children to reload")
    good = site.config
    site.write(good | {"cachse": {}})

    def reload_flags():
        metrics = site.metrics()
        return metrics["steering_config_reload_failed"], metrics["steering_dns_last_reload_successful"]

    not_yet = (*NOT_YET, KeyError)
    for part in ("steering dns", "steering controller"):
        os.kill(next(pid for pid in descendants(process.pid) if part in command_line(pid)), signal.SIGKILL)
    wait_for(lambda: reload_flags() == (1, 0), "both to return and flag the file", ignoring=not_yet)
    assert set(site.answer("berlin", added)) == {"fra-1"}
    assert added in site.get("/v1/topology")["domains"]
    assert "cachse" in process.log

    site.write(good)
    process.signal(signal.SIGHUP)
    wait_for(lambda: reload_flags() == (0, 1), "the mended file", ignoring=not_yet)


@linux
def test_a_restarted_child_keeps_the_store_and_the_addresses_that_up_started_with(make_site):
    site = make_site()
    process = site.start()
    added, elsewhere = "added.cdn.example.com", site.path.parent / "elsewhere"
    site.write(
        site.config
        | {
            "domains": site.config["domains"] | {added: {}},
            "state_dir": str(elsewhere),
            "dns": {"listen": f"127.0.0.1:{free_port()}"},
            "api": {"listen": f"127.0.0.1:{free_port()}"},
        }
    )
    process.signal(signal.SIGHUP)
    wait_for(lambda: process.log.count(f"reloaded {site.path}") == 2, "both children to reload")
    assert process.log.count("state_dir has changed, which takes a restart") == 2

    for part in ("steering dns", "steering controller"):
        os.kill(next(pid for pid in descendants(process.pid) if part in command_line(pid)), signal.SIGKILL)
    wait_for(lambda: process.log.count("starting it again") == 2, "both to be missed")
    wait_for(lambda: site.api.put("/v1/caches/fra-1/drain").is_success, "the old API", ignoring=NOT_YET)
    wait_for(lambda: set(site.answer("berlin", added)) == {"mil-1"}, "the drain", ignoring=NOT_YET)
    assert not elsewhere.exists()
