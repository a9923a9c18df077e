"""Real nginx caches, their agents and `steering up`, with clients that go by our DNS."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from benchmarks.real_caches.nginx_fleet import Client, Fleet
from tests.support.machine import wait_for
from tests.support.needs import need_program

OBJECTS = [f"/object/{n}" for n in range(40)]
# No catalog can list a path with a $. Any other might be prefetched before the crowd has been served.
COLD = "/cold$?delay=0.5"
pytestmark = pytest.mark.slow


@pytest.fixture
def fleet(tmp_path):
    need_program("nginx", "nginx")
    # Each cache keeps 18 of the 40 objects, so only together do they hold them all.
    cache = {"storage": 20 * 4096, "capacity": 50}
    with Fleet(tmp_path, 3, cache=cache, cooperation={"interval": "500ms"}) as fleet:
        check = {"type": "http", "port": fleet.port, "interval": "200ms", "timeout": "10s"}
        fleet.config["health"] = {"report_timeout": "1h", "check": check}
        fleet.start_caches()
        fleet.start_steering("--interval", "500ms", "--reload-interval", "1s", "--prefetch-rate", "200")
        yield fleet


def ask_everywhere(fleet):
    """How many origin fetches it takes for every cache to serve every object."""
    before = len(fleet.origin.paths)
    for client, address in zip(fleet.clients, fleet.addresses.values(), strict=True):
        for path in OBJECTS:
            client.get(path, [address])
    return len(fleet.origin.paths) - before


def kept_on_disk(fleet):
    files = (file for nginx in fleet.nginx.values() for file in (nginx.folder / "cache/kept").glob("*/*/*"))
    return {file.read_bytes().partition(b"\r\n\r\n")[2].rstrip(b".").decode() for file in files}


def test_a_fleet_reports_cooperates_spreads_a_surge_and_outlives_a_cache(fleet):
    near = [client.resolve() for client in fleet.clients]
    assert near == [[address] for address in fleet.addresses.values()]

    with ThreadPoolExecutor(30) as pool:
        crowd = [fleet.enter_context(closing(Client(fleet, n % 3))) for n in range(30)]
        list(pool.map(lambda client: client.get(COLD), crowd))
    assert fleet.origin.fetches(COLD) == 1

    ask_everywhere(fleet)
    wait_for(lambda: kept_on_disk(fleet) >= set(OBJECTS), "prefetch of every object", ignoring=OSError)
    wait_for(lambda: ask_everywhere(fleet) == 0, "the caches to need no origin")
    assert fleet.report_error() <= 0.02

    surger = fleet.clients[0]
    others = {fleet.addresses["edge-1"], fleet.addresses["edge-2"]}
    wait_for(lambda: others & {surger.get(path) for path in OBJECTS[:3]}, "the surge to spill to a neighbour")
    caches = fleet.api.get("/v1/plan").json()["caches"].values()
    assert all(cache["planned_load"] <= cache["capacity"] for cache in caches)

    stop, served = threading.Event(), []

    def keep_asking(client, address):
        while not stop.wait(0.01):
            served.append(client.get(f"/fresh/{len(served)}", [address]))

    with ThreadPoolExecutor(2) as pool:
        traffic = [
            pool.submit(keep_asking, client, address) for client, address in zip(crowd, others, strict=False)
        ]
        try:
            wait_for(lambda: len(served) > 20)
            fleet.nginx["edge-0"].kill()
            wait_for(lambda: fleet.api.get("/v1/plan").json()["caches"]["edge-0"]["state"] == "down")
            wait_for(
                lambda: fleet.addresses["edge-0"] not in surger.resolve(), "DNS to leave the dead cache out"
            )
            wait_for(lambda: "at 1 peers" in fleet.agents["edge-1"].log, "a catalog without the dead cache")
        finally:
            stop.set()
    for requests in traffic:
        requests.result()
    assert "Connection refused" in (fleet.folder / "edge-1/logs/error.log").read_text()
    wait_for(lambda: "does not answer" in fleet.agents["edge-0"].log)
