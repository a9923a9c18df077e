"""A running controller that takes its reports from Prometheus."""

import signal
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from benchmarks.real_caches.http_servers import Origin
from benchmarks.real_caches.nginx_fleet import fetch
from tests.manual.pages import from_manual
from tests.prometheus.server import Server, write_history
from tests.support.machine import free_port, in_background, wait_for
from tests.support.needs import need_program
from tests.support.site import NOT_YET, small_config

pytestmark = pytest.mark.slow


def loads(site):
    return {name: cache["reported_load"] for name, cache in site.get("/v1/caches")["caches"].items()}


def test_reports_follow_a_reload_give_way_to_an_agent_and_hold_the_plan_without_prometheus(
    make_site, tmp_path, spawn
):
    write_history(tmp_path, {f'gauge{{cache="{name}"}}': lambda _: 400 for name in small_config()["caches"]})
    prometheus = Server(tmp_path, spawn)
    site = make_site(health={"report_timeout": "4s"})
    process = site.start("controller")
    site.write(site.config | {"reports": {"prometheus": {"url": prometheus.url, "load": "gauge"}}})
    process.signal(signal.SIGHUP)
    wait_for(lambda: loads(site) == {"fra-1": 400, "lon-1": 400, "mil-1": 400}, "the reports")

    def only_the_agent_counts():
        site.report("fra-1", 90)
        return loads(site) == {"fra-1": 90, "lon-1": 400, "mil-1": 400}

    wait_for(only_the_agent_counts, "the agent's report to replace the other")
    wait_for(lambda: loads(site)["fra-1"] == 400, "Prometheus to take over again")
    wait_for(lambda: set(site.states().values()) == {"up"}, "all caches to be up")

    prometheus.process.stop()
    wait_for(lambda: site.metrics()["steering_plan_held"] == 1, "the hold")
    site.wait_for_plans(3)
    assert set(site.states().values()) == {"up"}
    assert process.log.count("Connection refused") == 1


def test_one_sample_makes_one_report(make_site, tmp_path, spawn):
    write_history(tmp_path, {'gauge{cache="fra-1"}': lambda second: 400 if second < 0 else None})
    settings = {"url": Server(tmp_path, spawn).url, "load": "gauge"}
    site = make_site(health={"report_timeout": "1h"}, reports={"prometheus": settings})
    site.start("controller")
    wait_for(
        lambda: (site.get("/v1/caches")["caches"]["fra-1"]["report_age_s"] or 0) > 3, "the report to age"
    )


class Varnish:
    """A cache with its exporter, and no agent."""

    def __init__(self, spawn, folder, origin):
        self.port, self.target = free_port(), f"127.0.0.1:{free_port()}"
        options = [
            "-F",
            "-j",
            "none",
            "-T",
            "none",
            "-s",
            "malloc,8m",
            "-p",
            "thread_pool_min=5",
            "-n",
            folder,
        ]
        endpoints = ["-a", f"127.0.0.1:{self.port}", "-b", f"127.0.0.1:{origin.port}"]
        spawn(need_program("varnishd", "varnish"), *options, *endpoints)
        wait_for(lambda: fetch("127.0.0.1", self.port, "/").status == 200, "Varnish", ignoring=OSError)
        exporter = need_program("prometheus-varnish-exporter", "prometheus-varnish-exporter")
        self.exporter = spawn(exporter, "-n", folder, "-web.listen-address", self.target)


def traffic(site, caches, demand):
    """Each group makes `demand` requests a second, and takes the addresses of its answer in turn."""

    def send(stopping):
        due, sent, last = Counter(), Counter(), time.monotonic()
        while not stopping.wait(0.05):
            elapsed, last = time.monotonic() - last, time.monotonic()
            for group, rate in demand.items():
                due[group] += rate * elapsed
                while sent[group] < due[group]:
                    sent[group] += 1
                    with suppress(*NOT_YET):
                        entries = sorted(site.answer(group).elements())
                        if cache := caches.get(entries[sent[group] * 7 % len(entries)]):
                            # One request in five is for a new object.
                            path = "/" if sent[group] % 5 else f"/{group}/{sent[group]}"
                            fetch("127.0.0.1", cache.port, path)

    return in_background(send)


@pytest.fixture
def varnish_folder():
    """Varnish's compiler cannot enter pytest's own."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def test_a_fleet_with_no_agent_follows_a_surge_with_the_queries_of_the_manual(
    varnish_folder, make_site, tmp_path, spawn
):
    fleet = {name: cache | {"capacity": 50} for name, cache in small_config()["caches"].items()}
    with Origin() as origin:
        caches = {name: Varnish(spawn, varnish_folder / name, origin) for name in fleet}
        targets = [{"targets": [cache.target], "labels": {"cache": name}} for name, cache in caches.items()]
        job = {"job_name": "varnish", "scrape_interval": "1s", "static_configs": targets}
        # All times are a tenth of the manual's.
        example = from_manual("reporting.md", "reports:").replace("[30s]", "[3s]")
        settings = yaml.safe_load(example)["reports"]["prometheus"] | {
            "url": Server(tmp_path, spawn, [job]).url
        }
        site = make_site(
            caches=fleet,
            reports={"prometheus": settings},
            allocation={"interval": "1s"},
            health={"report_timeout": "5s"},
        )
        site.start()
        demand = {"berlin": 30, "dublin": 10, "rome": 10}

        def carries(total):
            """Whether the caches serve it all, and none is beyond its capacity."""
            now = [load or 0 for load in loads(site).values()]
            return sum(now) == pytest.approx(total, rel=0.1) and max(now) <= 50

        with traffic(site, caches, demand):
            wait_for(lambda: carries(50), "the calm load")
            ratio = pytest.approx(0.8, abs=0.05)
            wait_for(lambda: site.get("/v1/caches")["caches"]["fra-1"]["hit_ratio"] == ratio, "the hit ratio")

            demand["berlin"] = 90
            wait_for(lambda: carries(110) and len(site.answer("berlin")) > 1, "the surge to be spread")

            caches["lon-1"].exporter.stop()
            wait_for(lambda: site.states() == {"fra-1": "up", "lon-1": "down", "mil-1": "up"}, "silence")
