"""Can one core take the reports of 1,000 caches, each with 200 flows, every 10 s, and still plan?

The controller, its planning process and the store share one core; the caches post from another. The peer is
a bare FastAPI route that parses the same bodies and does nothing with them.
"""

import argparse
import http.client
import json
import os
import random
import signal
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.support.machine import free_port, wait_for
from tests.support.processes import cpu_seconds, spawning
from tests.support.site import NOT_YET, Site, small_config

CACHES, GROUPS, DOMAINS, GROUPS_PER_CACHE = 1000, 1000, 50, 4
PERIOD_S = 10.0
SENDERS = 20
PEER = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.post("/v1/reports")
def report(body: dict) -> dict:
    return {}
uvicorn.run(app, port=int(sys.argv[1]), log_level="error", timeout_keep_alive=60)
"""


def subnet(group: int) -> str:
    return f"10.{group // 256}.{group % 256}.0/24"


def make_config(folder: Path) -> dict[str, Any]:
    """A ring, in which each group reaches the eight caches after it."""
    rows = (f"g{g},c{(g + step) % CACHES},{5 + step}" for g in range(GROUPS) for step in range(8))
    (folder / "latency.csv").write_text("\n".join(["group,cache,rtt_ms", *rows]))
    config: dict[str, Any] = small_config(
        domains={f"d{d}.cdn.example.com": {"origin": ["203.0.113.10"]} for d in range(DOMAINS)},
        caches={
            f"c{c}": {"addresses": [f"198.18.{c // 250}.{c % 250}"], "capacity": 1500} for c in range(CACHES)
        },
        groups={f"g{g}": {"networks": [subnet(g)]} for g in range(GROUPS)},
        latency_file="latency.csv",
        allocation={"interval": PERIOD_S},
    )
    return config


def make_body(cache: int, chance: random.Random) -> bytes:
    flows = [
        {
            "domain": f"d{domain}.cdn.example.com",
            "client": subnet((cache - step) % GROUPS),
            "load": chance.uniform(1, 9),
            "hit_ratio": chance.uniform(0.8, 1),
        }
        for step in range(GROUPS_PER_CACHE)
        for domain in range(DOMAINS)
    ]
    return json.dumps({"cache": f"c{cache}", "load": 1000, "hit_ratio": 0.9, "flows": flows}).encode()


def post_all(port: int, pid: int, bodies: list[bytes], rounds: int) -> dict[str, Any]:
    """Post on a fixed schedule. A delay counts from when the report was due, so a backlog shows."""
    start, cpu_before = time.monotonic(), cpu_seconds(pid)

    def send(sender: int) -> list[tuple[int, float]]:
        connection, results = http.client.HTTPConnection("127.0.0.1", port, timeout=30), []
        for turn in range(sender, rounds * CACHES, SENDERS):
            due = start + turn * PERIOD_S / CACHES
            time.sleep(max(0.0, due - time.monotonic()))
            connection.request(
                "POST", "/v1/reports", bodies[turn % CACHES], {"Content-Type": "application/json"}
            )
            reply = connection.getresponse()
            reply.read()
            results.append((reply.status, time.monotonic() - due))
        return results

    with ThreadPoolExecutor(SENDERS) as senders:
        results = [result for part in senders.map(send, range(SENDERS)) for result in part]
    percentiles = statistics.quantiles([delay for _, delay in results], n=100)
    return {
        "statuses": Counter(status for status, _ in results),
        "core_used": round((cpu_seconds(pid) - cpu_before) / (time.monotonic() - start), 3),
        "p50_ms": round(percentiles[49] * 1000, 1),
        "p99_ms": round(percentiles[98] * 1000, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=6, help="reporting periods of 10 s")
    rounds = parser.parse_args().rounds
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    chance = random.Random(1)
    bodies = [make_body(cache, chance) for cache in range(CACHES)]
    cores = sorted(os.sched_getaffinity(0))
    with TemporaryDirectory() as name, spawning(Path(name)) as spawn:
        site, peer_port = Site(Path(name), spawn, make_config(Path(name))), free_port()
        os.sched_setaffinity(0, cores[:1])
        peer = spawn(sys.executable, "-c", PEER, peer_port)
        controller = site.start("controller")
        os.sched_setaffinity(0, cores[1:] or cores)
        wait_for(lambda: site.api.get(f"http://127.0.0.1:{peer_port}/docs").is_success, ignoring=NOT_YET)
        ours = post_all(site.api_port, controller.pid, bodies, rounds)
        plans = [plan for plan in site.get("/v1/history")["plans"] if plan["demand"]]
        ours |= {
            "states": Counter(site.states().values()),
            "plans": len(plans),
            "failed_plans": sum(plan["failure"] is not None for plan in plans),
            "longest_plan_s": round(max(plan["duration_s"] for plan in plans), 2),
        }
        controller.stop()
        theirs = post_all(peer_port, peer.pid, bodies, 2)
    ratio = round(ours["core_used"] / theirs["core_used"], 1)
    print(json.dumps({"steering": ours, "bare_fastapi": theirs, "cpu_ratio": ratio}, indent=2))


if __name__ == "__main__":
    main()
