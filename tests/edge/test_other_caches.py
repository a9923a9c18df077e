"""The log formats that docs/edge.md gives, taken from that page and run in the real programs."""

import os
import re
import signal
import tempfile
from pathlib import Path

import pytest

from benchmarks.edge_fleet import DOMAIN, fetch
from benchmarks.edge_servers import OBJECT_BYTES, Origin
from tests.edge.controller import ScriptedController
from tests.support.machine import free_port, need_program, wait_for
from tests.support.processes import STEERING

PAGE = Path(__file__).parents[2] / "docs" / "edge.md"


def snippet(holding):
    return next(
        block for block in re.findall(r"```\w*\n(.*?)```", PAGE.read_text(), re.S) if holding in block
    )


def start_varnish(spawn, folder, port, origin):
    vcl = folder / "cache.vcl"
    vcl.write_text(
        f'vcl 4.1; backend o {{ .host = "127.0.0.1"; .port = "{origin.port}"; }}\n' + snippet("vcl_recv")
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
    log_format = re.search(r"-F '(.*?)'", snippet("varnishncsa"))[1]
    spawn("varnishncsa", "-n", folder / "v", "-a", "-w", folder / "access.log", "-j", "-F", log_format)
    return daemon


def start_nginx(spawn, folder, port, origin):
    temporary = " ".join(
        f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid pid; error_log stderr; events {{}} http {{ {temporary}"
        + snippet("log_format").replace("/var/log/nginx/steering.log", "access.log")
        + f"proxy_cache_path cache keys_zone=z:1m; server {{ listen 127.0.0.1:{port};"
        + f"location / {{ proxy_cache z; proxy_pass {origin.url}; }} }} }}"
    )
    return spawn(need_program("nginx", "nginx"), "-p", folder, "-c", "nginx.conf")


@pytest.mark.parametrize("start", [start_varnish, start_nginx], ids=["varnish", "an nginx of one's own"])
def test_a_cache_reports_by_the_documented_format(spawn, start):
    port = free_port()
    with tempfile.TemporaryDirectory() as name, Origin() as origin, ScriptedController() as controller:
        folder, log = Path(name), Path(name) / "access.log"
        cache = start(spawn, folder, port, origin)
        options = ["--cache", "a", "--log", log, "--probe", f"127.0.0.1:{port}", "--interval", "200ms"]
        spawn(*STEERING, "edge", *options, "--api", controller.url)
        wait_for(lambda: controller.reports and log.stat().st_size)
        for path in ["/a?b=c"] * 8 + ['/"quoted"\\'] * 2:
            assert fetch("127.0.0.1", port, path, host=f"{DOMAIN}:{port}").status == 200
        wait_for(lambda: controller.requests() == 10)
        reports = list(controller.reports)
        os.killpg(cache.pid, signal.SIGKILL)
    assert sum(r.get("hit_ratio", 0) * r["load"] * r["window_s"] for r in reports) == pytest.approx(
        8, abs=0.01
    )
    assert {(f["domain"], f["client"]) for r in reports for f in r["flows"]} == {(DOMAIN, "127.0.0.0/24")}
    assert [(o["path"], o["size"]) for o in reports[-1]["objects"]] == [("/a?b=c", OBJECT_BYTES)]
