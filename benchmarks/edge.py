"""Four real nginx caches, steered and cooperating, on loopback. Exits with 1 if a target is missed."""

import sys
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import json
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import accumulate

from benchmarks.real_caches.http_servers import content_of
from benchmarks.real_caches.nginx_fleet import ORIGIN_ADDRESS, Client, Fleet
from steering.model.catalog import BLOCK_BYTES

OBJECTS, EXPONENT, HELD_SHARE = 2000, 0.9, 0.15
CAPACITY, CALM_RATE, SURGE_RATE = 100, 40, 280
AGENT_OPTIONS = ("--interval", "2s", "--reload-interval", "4s", "--prefetch-rate", "200")

# nginx trims its caches only every 10 s. That is nothing to a real disk, but at this rate a cache of 300
# objects would hold all 2,000 by then. Its manager trims every zone whenever any has work, so this zone is
# given a long queue of expired entries, to delete one at a time.
METRONOME = """
    proxy_cache_path cache/metronome keys_zone=metronome:1m inactive=1s manager_files=1 manager_sleep=50ms;
"""
TICK = """
    location /tick/ {
        access_log off;
        proxy_buffering on;
        proxy_cache metronome;
        proxy_cache_valid any 1s;
        proxy_pass http://$server_addr:$server_port/.steering/health;
    }
"""


def with_metronome(config):
    return config.replace("include http.d/*.conf;", METRONOME).replace("include server.d/*.conf;", TICK)


def stampede(fleet):
    """200 requests at once for an object that takes longer than nginx's default lock lasts."""
    path = "/stampede?delay=6"
    caches = {nginx.address: nginx for nginx in fleet.nginx.values()}
    addresses = [client.resolve()[0] for client in fleet.clients] * 50
    assert set(addresses) == set(caches), "the clients should reach all four caches"
    with ThreadPoolExecutor(len(addresses)) as pool:
        bodies = set(pool.map(lambda address: caches[address].get(path).body, addresses))
    assert bodies == {content_of(path)}
    fleet.sent.extend(addresses)
    return fleet.origin.fetches(path)


def send_zipf(fleet, count, generator):
    """Returns how many objects the fullest cache had on disk, on average over the run."""
    weights = list(accumulate(rank**-EXPONENT for rank in range(1, OBJECTS + 1)))

    def send(client, ranks):
        addresses = client.resolve()
        for rank in ranks:
            client.get(f"/object/{rank}", addresses)

    held, wound = [], time.monotonic()
    with ThreadPoolExecutor(len(fleet.clients)) as pool:
        for _ in range(count // 400):
            batches = [generator.choices(range(OBJECTS), cum_weights=weights, k=100) for _ in fleet.clients]
            list(pool.map(send, fleet.clients, batches))
            last, wound = wound, time.monotonic()
            wind_metronome(fleet, wound - last)
            if generator.random() < 0.2:
                held.append(max(nginx.objects_on_disk() for nginx in fleet.nginx.values()))
    return sum(held) / len(held)


def wind_metronome(fleet, seconds):
    for nginx in fleet.nginx.values():
        for _ in range(1 + int(seconds * 25)):
            nginx.get(f"/tick/{time.monotonic_ns()}")


def zipf_run(folder, requests, *, peers, catalogs=True):
    """Warm up, then count every origin fetch, prefetch included, against the clients' requests."""
    storage = int(OBJECTS * HELD_SHARE) * BLOCK_BYTES
    with Fleet(folder, peers=peers, cache={"storage": str(storage)}, cooperation={"interval": "4s"}) as fleet:
        fleet.start_caches(with_metronome)
        fleet.start_steering(*AGENT_OPTIONS, catalogs=catalogs)
        results = {"stampede": stampede(fleet)} if peers else {}
        generator = random.Random(1)
        wind_metronome(fleet, 10)
        send_zipf(fleet, 2 * requests, generator)
        before = len(fleet.origin.paths)
        results["held"] = send_zipf(fleet, requests, generator)
        results["origin_share"] = (len(fleet.origin.paths) - before) / requests
        return results | {"report_error": fleet.report_error()}


def send_paced(crowd, rate, seconds):
    """Each request asks DNS afresh, as in a real crowd. Returns the rate that each address got."""
    start = time.monotonic()

    def send(first):
        for number in range(first, rate * seconds, len(crowd)):
            time.sleep(max(0.0, start + number / rate - time.monotonic()))
            yield crowd[first].get(f"/object/{number % 100}")

    with ThreadPoolExecutor(len(crowd)) as pool:
        served = sum(pool.map(Counter, map(send, range(len(crowd)))), Counter())
    return {address: count / (time.monotonic() - start) for address, count in served.items()}


def surge_run(folder, seconds):
    """One town's demand grows sevenfold, to nearly three times what its nearest cache can take."""
    with Fleet(folder, cache={"capacity": CAPACITY}) as fleet:
        fleet.start_caches()
        fleet.start_steering("--interval", "1s")
        crowd = [fleet.enter_context(closing(Client(fleet, 0, seed))) for seed in range(20)]
        send_paced(crowd, CALM_RATE, 3)
        send_paced(crowd, SURGE_RATE, seconds)
        rates = send_paced(crowd, SURGE_RATE, seconds)
        on_caches = [rates.get(address, 0) for address in fleet.addresses.values()]
        return {
            "surge_peak_utilization": max(on_caches) / CAPACITY,
            "surge_origin_share": rates.get(ORIGIN_ADDRESS, 0) / sum(rates.values()),
            # A machine too busy to send the surge would meet the target for nothing.
            "surge_shortfall": max(0.0, 1 - sum(rates.values()) / SURGE_RATE),
        }


def measure(folder, quick):
    requests = 12_000 if quick else 48_000
    together = zipf_run(folder / "together", requests, peers=True)
    alone = zipf_run(folder / "alone", requests, peers=False)
    results = {
        "stampede_origin_fetches": together["stampede"],
        "report_error": max(together["report_error"], alone["report_error"]),
        **surge_run(folder / "surge", 10 if quick else 30),
        "origin_share_alone": alone["origin_share"],
        "origin_share_cooperating": together["origin_share"],
        "objects_held_alone": alone["held"],
        "objects_held_cooperating": together["held"],
    }
    if not quick:
        results["origin_share_lru"] = zipf_run(folder / "lru", requests, peers=False, catalogs=False)[
            "origin_share"
        ]
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="a quarter of the requests, and no run of plain nginx"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    with tempfile.TemporaryDirectory(prefix="steering-edge-") as folder:
        results = measure(Path(folder), options.quick)
    limits = {
        "stampede_origin_fetches": 1,
        "report_error": 0.02,
        "surge_peak_utilization": 1.0,
        "surge_shortfall": 0.05,
        "origin_share_cooperating": results["origin_share_alone"] / 2,
    }
    missed = [key for key, limit in limits.items() if results[key] > limit]
    if options.json:
        print(json.dumps({key: round(value, 4) for key, value in results.items()}, indent=2))
    else:
        for key, value in results.items():
            print(f"{key:26} {value:8.4g}" + (f"   at most {limits[key]:.4g}" if key in limits else ""))
    if missed:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
