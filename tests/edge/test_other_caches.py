"""The log formats and the VCL that the manual gives, taken from its pages and run in the real programs."""

import os
import shlex
import signal
import subprocess
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from benchmarks.real_caches.http_servers import OBJECT_BYTES, Origin
from benchmarks.real_caches.nginx_fleet import DOMAIN, fetch
from tests.edge.controller import ScriptedController
from tests.manual.pages import DOCS, blocks
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING


def snippet(holding, page="edge.md"):
    return next(text for _, text in blocks(DOCS / page) if holding in text)


def start_varnish(stack, spawn, folder, port, origin):
    vcl = folder / "cache.vcl"
    vcl.write_text(
        f'vcl 4.1; backend o {{ .host = "127.0.0.1"; .port = "{origin.port}"; }}\n'
        + snippet("vcl_recv", "purge.md")
        + snippet("vcl_recv")
    )
    options = ["-F", "-j", "none", "-T", "none", "-s", "malloc,8m", "-p", "thread_pool_min=5"]
    daemon = spawn(
        need_program("varnishd", "varnish"),
        *options,
        "-a",
        f"127.0.0.1:{port}",
        "-f",
        vcl,
        "-n",
        folder / "v",
    )
    wait_for(lambda: fetch("127.0.0.1", port, "/.steering/health").status == 200, ignoring=OSError)
    command = snippet("varnishncsa").replace("/var/log/varnish/steering.log", str(folder / "access.log"))
    words = shlex.split(command.replace("/run/varnishncsa-steering.pid", str(folder / "pid")))
    subprocess.run([*words, "-n", folder / "v"], check=True)
    logger = wait_for(lambda: int((folder / "pid").read_text()), ignoring=(OSError, ValueError))
    stack.callback(os.kill, logger, signal.SIGKILL)
    return daemon, partial(os.kill, logger, signal.SIGHUP)


def start_nginx(stack, spawn, folder, port, origin):
    temporary = " ".join(
        f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi")
    )
    (folder / "nginx.conf").write_text(
        "user root; daemon off; master_process off; pid pid; error_log stderr;"
        + f"events {{}} http {{ {temporary}"
        + snippet("log_format").replace("/var/log/nginx/steering.log", "access.log")
        + f"proxy_cache_path cache keys_zone=z:1m; server {{ listen 127.0.0.1:{port};"
        + f"location / {{ proxy_cache z; proxy_force_ranges on; proxy_pass {origin.url}; }} }} }}"
    )
    nginx = spawn(need_program("nginx", "nginx"), "-p", folder, "-c", "nginx.conf")
    return nginx, partial(nginx.signal, signal.SIGUSR1)


@pytest.mark.parametrize("start", [start_varnish, start_nginx], ids=["varnish", "an nginx of one's own"])
def test_a_cache_reports_by_the_documented_format_through_ranges_and_a_rotation(spawn, start):
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as name,
        Origin() as origin,
        ScriptedController() as controller,
        ExitStack() as stack,
    ):
        folder, log = Path(name), Path(name) / "access.log"
        cache, reopen = start(stack, spawn, folder, port, origin)
        options = ["--cache", "a", "--log", log, "--probe", f"127.0.0.1:{port}", "--interval", "200ms"]
        spawn(*STEERING, "edge", *options, "--api", controller.url)
        wait_for(lambda: controller.reports and log.stat().st_size)
        for path in ["/a?b=c"] * 8 + ['/"quoted"\\'] * 2:
            assert fetch("127.0.0.1", port, path, host=f"{DOMAIN}:{port}").status == 200
        wait_for(lambda: controller.requests() == 10)
        assert controller.reports[-1]["objects"][0]["size"] == OBJECT_BYTES
        log.rename(folder / "access.log.1")
        reopen()
        wait_for(log.exists)
        assert (
            fetch("127.0.0.1", port, "/a?b=c", host=f"{DOMAIN}:{port}", headers={"Range": "bytes=0-9"}).status
            == 206
        )
        wait_for(lambda: controller.requests() == 11)
        reports = list(controller.reports)
        os.killpg(cache.pid, signal.SIGKILL)
    assert sum(r.get("hit_ratio", 0) * r["load"] * r["window_s"] for r in reports) == pytest.approx(
        9, abs=0.01
    )
    assert {(f["domain"], f["client"]) for r in reports for f in r["flows"]} == {(DOMAIN, "127.0.0.0/24")}
    assert [(o["path"], o["size"]) for o in reports[-1]["objects"]] == [("/a?b=c", OBJECT_BYTES)]


@pytest.mark.slow
def test_the_agent_passes_purges_on_to_varnish(spawn, make_site):
    port, site = free_port(), make_site(caches={"a": {"addresses": "127.0.0.1"}}, domains={DOMAIN: {}})
    paths = ["/a?b=c", "/a", '/"q"%20&&/.*/1', '/"q"%20&&/x/1']
    with tempfile.TemporaryDirectory() as name, Origin() as origin, ExitStack() as stack:
        start_varnish(stack, spawn, Path(name), port, origin)
        site.start("controller")
        options = ["--cache", "a", "--log", f"{name}/access.log", "--purge-to", f"127.0.0.1:{port}"]
        spawn(*STEERING, "edge", *options, "--api", site.url)

        def fetches_after(*purge):
            assert not purge or site.run("purge", *purge, "--wait").returncode == 0
            assert {fetch("127.0.0.1", port, path).status for path in paths} == {200}
            return list(map(origin.fetches, paths))

        assert fetches_after() == [1, 1, 1, 1]
        assert fetches_after(f"https://{DOMAIN}/a?b=c") == [2, 1, 1, 1]
        assert fetches_after("--prefix", f'{DOMAIN}/"q" &&/.*') == [2, 1, 2, 1]
