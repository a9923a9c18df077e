"""Certificates are renewed while the service runs."""

import signal

import pytest

from tests.support.certificates import self_signed, shown_certificate
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING
from tests.support.servers import Server

pytestmark = pytest.mark.slow


def reload(process):
    """The line that says how it went."""

    def outcomes():
        return [line for line in process.log.splitlines() if "reload" in line.partition(": ")[2][:14]]

    before = len(outcomes())
    process.signal(signal.SIGHUP)
    return wait_for(lambda: outcomes()[before:], "the reload")[0]


def with_tls(make_site, certificate, key):
    site = make_site(api={"tls": {"certificate": str(certificate), "key": str(key)}})
    controller = site.launch("controller")
    wait_for(lambda: "the API is at" in controller.log, "the API")
    return site, controller


def test_sighup_takes_a_new_certificate_and_keeps_the_old_one_over_a_bad_pair(make_site, tmp_path):
    certificate, key = self_signed(tmp_path)
    site, controller = with_tls(make_site, certificate, key)

    self_signed(tmp_path)
    renewed = certificate.read_text()
    assert shown_certificate(site.api_port) != renewed
    assert ": reloaded" in reload(controller)
    assert shown_certificate(site.api_port) == shown_certificate(site.api_port, "api.example.com") == renewed

    other, other_key = self_signed(tmp_path / "other")
    certificate.write_text(other.read_text())
    assert "not reloaded, and the old config stands: api.tls" in reload(controller)
    assert "must be a certificate and its key" in site.run("check").stderr
    key.unlink()
    assert "No such file" in reload(controller)
    assert shown_certificate(site.api_port) == renewed

    site.write(site.config | {"api": {"tls": {"certificate": str(other), "key": str(other_key)}}})
    assert ": reloaded" in reload(controller)
    assert shown_certificate(site.api_port) == other.read_text()
    assert "takes a restart" not in controller.log


def test_an_agent_trusts_the_new_certificate_after_sighup(make_site, tmp_path, spawn):
    site, controller = with_tls(make_site, *self_signed(tmp_path))
    (tmp_path / "access.log").touch()
    options = ["--cache", "fra-1", "--log", tmp_path / "access.log", "--interval", "100ms"]
    agent = spawn(*STEERING, "edge", *options, "-c", site.path)
    wait_for(lambda: "took the first report" in agent.log, "a report")
    certificate, _ = self_signed(tmp_path)
    reload(controller)
    wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in agent.log, "the agent to doubt it")
    assert ": reloaded" in reload(agent)
    certificate.write_text("half a file")
    assert "not reloaded" in reload(agent)
    wait_for(lambda: "takes reports again" in agent.log, "reports")


def test_redis_files_are_checked_by_a_reload_and_used_by_the_next_connection(make_site, tmp_path, spawn):
    certificate, key = self_signed(tmp_path / "server")
    client, client_key = self_signed(tmp_path / "client")
    port = free_port()
    lines = [f"tls-port {port}", f"tls-cert-file {certificate}", f"tls-key-file {key}"]
    need_program("redis-server", "redis-server")
    server = Server(tmp_path / "redis", spawn, *lines, f"tls-ca-cert-file {client}").start()
    files = {"ca": str(certificate), "certificate": str(client), "key": str(client_key)}
    site = make_site(redis={"url": f"rediss://127.0.0.1:{port}", "tls": files})
    processes = site.start("controller"), site.start("dns")

    client_key.write_text(key.read_text())
    assert all("redis.tls: cannot use" in reload(process) for process in processes)
    assert site.metrics()["steering_config_reload_failed"] == 1

    server.process.stop()
    self_signed(tmp_path / "server")
    self_signed(tmp_path / "client")
    server.start()
    assert all(": reloaded" in reload(process) for process in processes)
    wait_for(lambda: site.api.put("/v1/caches/fra-1/drain").is_success, "the store")
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
