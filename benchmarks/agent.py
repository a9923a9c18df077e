"""The edge agent's speed and memory, beside awk summing the same log. Exits with 1 if a target is missed."""

import sys
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import json
import os
import random
import re
import resource
import signal
import subprocess
import tempfile
import time
from itertools import accumulate

from benchmarks.real_caches.http_servers import Server
from benchmarks.real_caches.nginx_fleet import DOMAIN, Fleet
from controller.placement.catalogs import MAX_PEER_ENTRIES
from steering.edge.access_log import FIELDS
from steering.model.catalog import Catalog, Entry
from steering.model.report import MAX_OBJECTS
from tests.support.machine import wait_for
from tests.support.processes import STEERING, Process

MIN_LINES_PER_SECOND, MAX_MEGABYTES = 50_000, 100
FEED_RATE, BATCH = 50_000, 2_500

# The same sums by host, client network and URL, with no bound on memory and no checks.
AWK = r"""
BEGIN { FS = "\t" }
{ sub(/\.[0-9]+$/, "", $1); flow = $2 " " $1; requests[flow]++; hits[flow] += $6 == "HIT"; bytes[flow] += $5
  objects[$2 $9]++ }
END { while ((getline line < "/proc/self/status") > 0) if (line ~ /^VmHWM/) print line }
"""


class Sink(Server):
    """Takes reports as a controller would, and always has a new catalog of the largest size."""

    requests = largest = catalogs = 0
    entries = tuple(
        Entry(DOMAIN, f"/v0/{n:073}", 51000, 1 / (n + 1), "shared" if n < MAX_OBJECTS else "peer")
        for n in range(MAX_OBJECTS + MAX_PEER_ENTRIES)
    )
    catalog = json.dumps(Catalog("edge-0", entries=entries).to_json()).encode()

    def answer(self, method, path, headers, body):
        if method != "POST":
            self.catalogs += 1
            return 200, {}, self.catalog.replace(b"/v0/", b"/v%d/" % self.catalogs)
        report = json.loads(body)
        self.largest = max(self.largest, len(body))
        self.requests += report["load"] * report["window_s"]
        return 200, {}, b"{}"


def usual_requests(count):
    """20 domains, 20,000 client networks, and a million URLs of Zipf 0.9."""
    generator = random.Random(1)
    weights = list(accumulate(rank**-0.9 for rank in range(1, 1_000_001)))
    for rank in generator.choices(range(len(weights)), cum_weights=weights, k=count):
        network = generator.randrange(20_000)
        client = f"10.{network >> 8}.{network & 255}.{generator.randrange(256)}"
        yield client, f"site{rank % 20}.cdn.example.com", f"/video/{rank}/segment-1080p.m4s"


def unrepeated_requests(count):
    """No client network, host or URL comes twice."""
    for n in range(count):
        yield f"2001:{n >> 16:x}:{n & 0xFFFF:x}::1", f"h{n}.cdn.example.com", f"/{n:0200}"


def lines_of(requests, as_json):
    for client, host, path in requests:
        values = (client, host, "GET", 200, 51234, "HIT", "client", 51000, path, 20_000 + len(path))
        yield (
            json.dumps(dict(zip((*FIELDS, "rtt_us"), values, strict=True)))
            if as_json
            else "\t".join(map(str, values))
        ) + "\n"


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(status):
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def unread_bytes(pid, log, baseline):
    return log.stat().st_size - (bytes_read(pid) - baseline)


def bytes_read(pid):
    """By the two threads that read the log, which are the first that the agent starts."""
    threads = list(Path(f"/proc/{pid}/task").iterdir())[1:3]
    return sum(int(re.search(r"rchar: (\d+)", (thread / "io").read_text())[1]) for thread in threads)


def run_agent(folder, lines):
    """The whole command beside a real nginx, to which it applies a new catalog every 5 s meanwhile."""
    log = folder / "access.log"
    with Fleet(folder, 1) as fleet, Sink() as sink, log.open("a") as writer:
        fleet.start_caches()
        options = ["--nginx", folder / "edge-0", "--log", log, "--api", sink.url, "--reload-interval", "5s"]
        agent = Process([*STEERING, "edge", *options], folder / "agent.log")
        try:
            wait_for(lambda: "applied a catalog" in agent.log, "the agent to start")
            cpu, read, start = cpu_seconds(agent.pid), bytes_read(agent.pid), time.monotonic()
            for first in range(0, len(lines), BATCH):
                time.sleep(max(0.0, start + first / FEED_RATE - time.monotonic()))
                # Far ahead of it, the agent would sample, and its speed would be overstated.
                wait_for(lambda: unread_bytes(agent.pid, log, read) < 2_000_000, "the agent to keep up")
                writer.write("".join(lines[first : first + BATCH]))
                writer.flush()
            wait_for(lambda: sink.requests > 0.9999 * len(lines), "every line to be reported")
            assert "sample" not in agent.log, agent.log
            return {
                "lines_per_cpu_second": len(lines) / (cpu_seconds(agent.pid) - cpu),
                "peak_mb": peak_megabytes(Path(f"/proc/{agent.pid}/status").read_text()),
                "largest_report_kb": sink.largest / 1000,
            }
        finally:
            agent.stop()


def run_awk(log, count):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    status = subprocess.run(["awk", AWK, log], capture_output=True, text=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {"awk_lines_per_cpu_second": count / seconds, "awk_peak_mb": peak_megabytes(status)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500,000 lines a case, not 2,000,000")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    count = 500_000 if options.quick else 2_000_000
    cases = {
        "usual": (usual_requests, False),
        "usual_json": (usual_requests, True),
        "unrepeated": (unrepeated_requests, False),
    }
    results = {}
    for name, (requests, as_json) in cases.items():
        with tempfile.TemporaryDirectory(prefix="steering-agent-") as folder:
            figures = run_agent(Path(folder), list(lines_of(requests(count), as_json)))
            if not as_json:
                figures |= run_awk(Path(folder) / "access.log", count)
                figures["speed_ratio_to_awk"] = (
                    figures["lines_per_cpu_second"] / figures["awk_lines_per_cpu_second"]
                )
        results[name] = {key: round(value, 2) for key, value in figures.items()}
        if not options.json:
            print(
                name, *(f"  {key:26} {value:12,.2f}" for key, value in figures.items()), sep="\n", flush=True
            )
    if options.json:
        print(json.dumps(results, indent=2))
    missed = [
        name
        for name, figures in results.items()
        if figures["lines_per_cpu_second"] < MIN_LINES_PER_SECOND or figures["peak_mb"] >= MAX_MEGABYTES
    ]
    if missed:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
