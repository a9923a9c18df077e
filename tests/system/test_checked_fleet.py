"""Checks, holds and reloads in the running controller."""

import time
from contextlib import ExitStack
from signal import SIGHUP

import pytest

from benchmarks.real_caches.http_servers import Server
from tests.support.machine import free_port, wait_for
from tests.support.site import small_config

pytestmark = pytest.mark.slow

ADDRESSES = {"fra-1": ["127.0.0.2", "127.0.0.5"], "lon-1": ["127.0.0.3"], "mil-1": ["127.0.0.4"]}


class Checked:
    """A controller whose caches are servers on loopback."""

    def __init__(self, stack, make_site, keys, **check):
        self._stack, self._port, self._servers = stack, free_port(), {}
        self.serve(*(address for listed in ADDRESSES.values() for address in listed))
        caches = {name: c | {"addresses": ADDRESSES[name]} for name, c in small_config()["caches"].items()}
        check = {"type": "http", "port": self._port, "interval": "200ms", "timeout": "10s"} | check
        self.site = make_site(caches=caches, health={"check": check}, **keys)
        self.process = self.site.start("controller")

    def serve(self, *addresses):
        class Healthy(Server):
            def answer(self, *_):
                return 200, {}, b""

        for address in addresses:
            self._servers[address] = self._stack.enter_context(ExitStack())
            self._servers[address].enter_context(Healthy(address, self._port))

    def kill(self, *addresses):
        for address in addresses or self._servers:
            self._servers[address].close()

    def reload(self):
        before = self.process.log.count(": reloaded ")
        self.process.signal(SIGHUP)
        wait_for(lambda: self.process.log.count(": reloaded ") > before, "the reload")
        return True

    def cache(self, name):
        return self.site.get("/v1/caches")["caches"][name]


@pytest.fixture
def checked(make_site):
    with ExitStack() as stack:
        yield lambda keys=None, **check: Checked(stack, make_site, keys or {}, **check)


def test_reloads_that_come_faster_than_checks_and_plans_put_off_neither(checked):
    fleet = checked({"allocation": {"interval": "2s"}}, interval="1s")
    site = fleet.site
    fleet.kill("127.0.0.3")
    wait_for(lambda: fleet.reload() and site.states()["lon-1"] == "down", "lon-1 to be out", timeout=20)

    def demand():
        site.report("fra-1", 300)
        return site.get("/v1/history", limit=1)["plans"][0]["demand"]

    wait_for(lambda: fleet.reload() and demand() > 0, "a plan for the reported load", timeout=20)


def test_a_dead_address_is_shown_and_the_last_one_takes_the_cache_out(checked):
    fleet = checked()
    fleet.kill("127.0.0.5")
    wait_for(lambda: fleet.cache("fra-1")["dead_addresses"] == ["127.0.0.5"])
    assert fleet.cache("fra-1")["state"] == "up"
    fleet.site.start("dns")
    wait_for(
        lambda: (
            {r[0].to_text() for _ in range(20) for r in fleet.site.query("berlin").answer} == {"127.0.0.2"}
        )
    )
    assert "fails its check at 127.0.0.5" in fleet.site.run("status").stdout
    assert fleet.site.metrics()['steering_cache_dead_addresses{cache="fra-1"}'] == 1
    fleet.kill("127.0.0.2")
    wait_for(lambda: fleet.site.states()["fra-1"] == "down")
    started = time.monotonic()
    assert fleet.process.stop() == 0
    assert time.monotonic() - started < 5


def test_a_suspect_checker_moves_no_traffic_and_shows_everywhere(checked):
    fleet = checked(interval="500ms")
    site = fleet.site
    for name in ADDRESSES:
        site.report(name, 100)
    fleet.kill()
    wait_for(lambda: site.get("/v1/caches")["checks_held_s"], "a second of the hold")
    assert site.metrics()["steering_checks_held"] == 1
    assert "checker is suspect" in site.get("/v1/overview")["alerts"][0]["text"]
    assert "checker is suspect" in site.run("status").stdout
    assert "suspecting the checker" in fleet.process.log
    fleet.serve("127.0.0.2", "127.0.0.5", "127.0.0.3")
    wait_for(lambda: site.metrics()["steering_checks_held"] == 0)
    wait_for(lambda: site.states() == {"fra-1": "up", "lon-1": "up", "mil-1": "down"})
    assert fleet.process.log.count(" is down") == 1


def test_a_drained_cache_stays_out_under_a_new_name_until_it_is_restored(checked):
    fleet = checked()
    site = fleet.site
    site.api.put("/v1/caches/lon-1/drain").raise_for_status()
    caches = {name.replace("lon-1", "lhr-1"): cache for name, cache in site.config["caches"].items()}
    site.write(site.config | {"caches": caches})
    fleet.reload()
    assert wait_for(lambda: site.states().get("lhr-1")) == "drained"
    assert fleet.cache("lhr-1")["note"].endswith(", as lon-1")
    assert "lhr-1 has the addresses of lon-1" in fleet.process.log
    site.api.delete("/v1/caches/lhr-1/drain").raise_for_status()
    fleet.reload()
    site.wait_for_plans(2)
    assert site.states()["lhr-1"] == "up"


def test_a_bad_ca_file_fails_the_reload_and_names_its_line(checked):
    fleet = checked()
    site = fleet.site
    site.path.with_name("ca.pem").write_text("nothing")
    site.write(site.config | {"health": {"check": {"type": "https", "ca": "ca.pem"}}})
    fleet.process.signal(SIGHUP)
    wait_for(lambda: "not reloaded" in fleet.process.log)
    assert f"health.check.ca: {site.path.with_name('ca.pem')} must hold" in fleet.process.log


def test_a_cache_goes_by_its_own_checks_and_is_down_with_too_few_live_addresses(checked):
    fleet = checked()
    config, check = fleet.site.config, fleet.site.config["health"]["check"]
    own = {
        "fra-1": {"checks": ["web"], "min_live": 0.6},
        "lon-1": {"checks": ["web", "odd"]},
        "mil-1": {"checks": []},
    }
    checks = {"web": check, "odd": check | {"statuses": [204]}}
    caches = {name: cache | own[name] for name, cache in config["caches"].items()}
    fleet.site.write(config | {"caches": caches, "health": {"check": check, "checks": checks}})
    fleet.reload()
    wait_for(lambda: fleet.site.states() == {"fra-1": "up", "lon-1": "down", "mil-1": "up"}, "lon-1 to fail")
    fleet.site.write(fleet.site.config | {"caches": caches | {"lon-1": config["caches"]["lon-1"]}})
    fleet.reload()
    fleet.kill("127.0.0.5", "127.0.0.4")
    wait_for(lambda: fleet.site.states() == {"fra-1": "down", "lon-1": "up", "mil-1": "up"}, "fra-1 to fail")
