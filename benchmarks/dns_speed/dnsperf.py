"""Load from dnsperf, on another core than the server's."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.dns_speed.servers import CLIENT_CORE, program
from benchmarks.dns_speed.zones_and_queries import Kind


class Run(NamedTuple):
    answered: int
    lost: int
    seconds: float
    cpu_seconds: float
    latencies_ms: list[float]
    """Ascending. Only runs at a set rate record them, since printing each one slows dnsperf."""

    @property
    def per_cpu_second(self):
        return self.answered / self.cpu_seconds


class Queries(NamedTuple):
    path: Path
    kind: Kind


def write_queries(workload, kind, folder):
    path = folder / f"queries {kind.name}"
    path.write_bytes(b"".join(len(query).to_bytes(2) + query for query in workload.queries(kind)))
    return Queries(path, kind)


def load(server, queries, seconds, rate=None, timed=True):
    """Flat out with 200 queries in flight, or at a rate that a slow server cannot hold back."""
    # dnsperf holds back until it has sent its limit in flight once, and then bursts. So that limit is no
    # larger than a third of a second needs.
    pace = ["-Q", str(int(rate)), "-q", str(int(rate / 3)), *["-v"] * timed] if rate else ["-q", "200"]
    command = [program("dnsperf"), "-s", "127.0.0.1", "-p", str(server.port), "-B", "-d", queries.path]
    command += ["-l", str(seconds), "-t", "2", "-b", "4096", "-W", "-m", queries.kind.transport, *pace]
    rcode = "NOERROR" if server.never_denies else queries.kind.rcode
    with tempfile.TemporaryFile("w+") as output:
        before = server.cpu_seconds()
        subprocess.run(["taskset", "-c", str(CLIENT_CORE), *command], stdout=output, check=True)
        cpu_seconds = server.cpu_seconds() - before
        output.seek(0)
        latencies, summary = [], ""
        for line in output:
            if line.startswith(f"> {rcode}"):
                latencies.append(1000 * float(line.split()[-1]))
            elif line.startswith("  "):
                summary += line

    def figure(label):
        return float(re.search(rf"{re.escape(label)} +([\d.]+)", summary)[1])

    answered = int(figure("Queries completed:"))
    if figure(rcode) != answered:
        sys.exit(f"some queries failed:\n{summary}")
    return Run(
        answered, int(figure("Queries lost:")), figure("Run time (s):"), cpu_seconds, sorted(latencies)
    )


def percentiles(latencies):
    return [f"{latencies[int(share * (len(latencies) - 1))]:.3f}" for share in (0.5, 0.99, 0.999)]
