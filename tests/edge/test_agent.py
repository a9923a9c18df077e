"""`steering edge` as a process, against a controller that the tests script."""

import json
import os
import signal
import ssl
import subprocess
import sys

import pytest

from benchmarks.real_caches.http_servers import Server
from steering.edge.reporter import backoff
from tests.edge.controller import ScriptedController
from tests.edge.log_lines import line, record
from tests.support.certificates import self_signed
from tests.support.machine import free_port, wait_for
from tests.support.processes import STEERING


@pytest.fixture
def controller():
    with ScriptedController() as server:
        yield server


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "access.log"
    path.touch()
    return path


@pytest.fixture
def start(spawn, log):
    def run(url, *options, env=None):
        arguments = ["--cache", "fra-1", "--log", log, "--api", url, "--interval", "100ms", *options]
        return spawn(*STEERING, "edge", *arguments, env=env)

    return run


def write(log, count):
    with log.open("ab") as file:
        file.write((line() + b"\n") * count)


def test_every_request_is_reported_once_through_both_kinds_of_rotation(controller, start, log):
    agent = start(controller.url, "--instance", "rack-2", env={"STEERING_API_TOKEN": "sesame"})
    first = wait_for(lambda: controller.reports)[0]
    assert (first["cache"], first["instance"], first["load"]) == ("fra-1", "rack-2", 0)
    assert controller.authorization == "Bearer sesame"
    for total, rotate in (
        (100, lambda: log.rename(log.with_suffix(".1"))),
        (200, lambda: os.truncate(log, 0)),
    ):
        write(log, 100)
        wait_for(lambda total=total: controller.requests() == total)
        rotate()
    agent.signal(signal.SIGHUP)
    write(log, 7)
    wait_for(lambda: controller.requests() == 207)
    assert agent.stop() == 0


def test_reports_stop_while_the_cache_does_not_answer(controller, start):
    class Cache(Server):
        def answer(self, *_):
            return 404, {}, b""

    port = free_port()
    agent = start(controller.url, "--probe", f"127.0.0.1:{port}")
    wait_for(lambda: "does not answer" in agent.log)
    assert controller.reports == []
    with Cache("127.0.0.1", port):
        wait_for(lambda: controller.reports)
    wait_for(lambda: agent.log.count("does not answer") >= 2)
    assert agent.stop(signal.SIGINT) == 0


@pytest.mark.slow
def test_a_busy_controller_is_left_alone_and_then_gets_no_stale_reports(controller, start, log):
    agent = start(controller.url)
    wait_for(lambda: controller.reports)
    controller.refusal = 503, {"Retry-After": "1"}, b'{"detail": "the store is away"}'
    write(log, 50)
    wait_for(lambda: len(controller.refused_at) >= 2)
    controller.reports.clear()
    controller.refusal = None
    wait_for(lambda: "takes reports again" in agent.log)
    assert controller.refused_at[1] - controller.refused_at[0] >= 1
    assert controller.requests() == 0
    assert agent.log.count("the store is away") == 1


def test_it_waits_for_a_controller_that_is_not_there_yet(start):
    port = free_port()
    agent = start(f"127.0.0.1:{port}")
    wait_for(lambda: "cannot reach the controller" in agent.log)
    with ScriptedController("127.0.0.1", port) as controller:
        wait_for(lambda: controller.reports)


def test_the_backoff_grows_but_stays_under_half_the_default_report_timeout():
    assert backoff(1, 1) < 1 < backoff(3, 1) < backoff(10_000, 1) < 15


def test_a_log_that_outruns_the_agent_is_sampled_and_the_total_stays_right(controller, start, log):
    agent = start(controller.url)
    wait_for(lambda: controller.reports)
    write(log, 500_000)
    wait_for(lambda: controller.requests() == pytest.approx(500_000, rel=0.001))
    assert "from a sample" in agent.log


def test_a_key_that_a_json_log_lacks_is_named(controller, start, log):
    agent = start(controller.url)
    wait_for(lambda: controller.reports)
    log.write_text((json.dumps(record()).replace('"cache"', '"cache_status"') + "\n") * 5)
    wait_for(lambda: 'the JSON has no key "cache"' in agent.log)


def test_a_log_in_another_format_is_pointed_out(controller, start, log):
    agent = start(controller.url)
    wait_for(lambda: controller.reports)
    log.write_text('192.0.2.1 - - [01/Jan/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5\n' * 9)
    wait_for(lambda: "not in the agent's format" in agent.log)


def test_a_wrong_token_ends_it_with_advice(controller, start):
    controller.refusal = 401, {}, b'{"detail": "wants a token"}'
    agent = start(controller.url)
    assert agent.popen.wait(60) == 1
    assert "set STEERING_API_TOKEN" in agent.log.splitlines()[-1]


def test_an_https_controller_is_trusted_only_with_its_ca(start, tmp_path):
    certificate, key = self_signed(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    controller = ScriptedController()
    controller.socket = context.wrap_socket(controller.socket, server_side=True)
    with controller:
        wary = start(f"https://127.0.0.1:{controller.port}")
        start(f"https://127.0.0.1:{controller.port}", "--ca", certificate, "--instance", "trusting")
        wait_for(lambda: controller.reports and "name its CA with --ca" in wary.log)
    assert {report.get("instance") for report in controller.reports} == {"trusting"}


def test_it_loads_neither_the_controller_nor_numpy():
    script = "import json, sys, steering.cli.edge, steering.config.load; print(json.dumps(list(sys.modules)))"
    modules = json.loads(
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )
    assert "steering.edge.tally" in modules
    assert not {"controller", "numpy", "fastapi", "redis"} & set(modules)
