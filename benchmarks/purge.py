"""How long a purge takes in a cache of 100,000 objects, while hits go on. Exits with 1 beyond a target."""

import sys
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import json
import re
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from benchmarks.real_caches.nginx_fleet import DOMAIN, Client, Fleet
from tests.support.machine import wait_for

TARGETS = {"url_s": 2.0, "prefix_of_a_tenth_s": 10.0, "prefix_of_the_rest_s": 10.0}


def fill(fleet: Fleet, objects: int) -> None:
    def ask(first: int) -> None:
        with closing(Client(fleet, 0)) as client:
            for number in range(first, objects, 4):
                client.get(f"/shop/{number % 10}/{number}", [fleet.addresses["edge-0"]])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(ask, range(4)))


def time_purge(fleet: Fleet, path: str, witness: str, prefix: bool = False) -> float:
    """From the request to the cache's confirmation. The `witness` must be a hit before, and a miss after."""
    get = fleet.nginx["edge-0"].get
    assert get(witness).getheader("X-Cache") == "HIT"
    began = time.monotonic()
    made = fleet.api.post("/v1/purges", json={"urls": [DOMAIN + path], "prefix": prefix}).raise_for_status()
    wait_for(lambda: fleet.api.get(f"/v1/purges/{made.json()['id']}").json()["confirmed"], "the purge")
    seconds = time.monotonic() - began
    assert get(witness).getheader("X-Cache") == "MISS"
    return seconds


def measure(folder: Path, objects: int) -> dict[str, float]:
    with Fleet(folder, 1, cache={"storage": "10GB"}) as fleet:
        fleet.start_caches()
        fleet.start_steering("--prefetch-rate", "0", "--reload-interval", "1h")
        fill(fleet, objects)
        nginx = fleet.nginx["edge-0"]
        nginx.get("/popular")
        figures: dict[str, float] = {"objects": nginx.objects_on_disk()}
        target = f"http://{nginx.address}:{nginx.port}/popular"
        command = ["wrk", "-t1", "-c4", "-d600", "-H", f"Host: {DOMAIN}", target]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as hits:
            try:
                figures["url_s"] = max(time_purge(fleet, *[f"/shop/{n}/{n}"] * 2) for n in range(5))
                figures["prefix_of_a_tenth_s"] = time_purge(fleet, "/shop/5/", "/shop/5/5", True)
                figures["prefix_of_the_rest_s"] = time_purge(fleet, "/shop/", "/shop/6/6", True)
            finally:
                hits.send_signal(signal.SIGINT)
            said = hits.communicate()[0]
        rate = re.search(r"Requests/sec: +([\d.]+)", said)
        assert rate and "Non-2xx" not in said and "Socket errors" not in said, said
        assert (nginx.objects_on_disk(), fleet.origin.fetches("/popular")) == (2, 1)
        return figures | {"hits_per_s": float(rate[1])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    with tempfile.TemporaryDirectory(prefix="steering-purge-") as folder:
        figures = measure(Path(folder), options.objects)
    print(json.dumps({key: round(value, 2) for key, value in figures.items()}))
    if missed := [key for key, most in TARGETS.items() if figures[key] > most]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
