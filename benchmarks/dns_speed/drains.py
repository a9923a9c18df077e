"""How long a drain takes while a node is busy with something else, and what new signatures cost."""

import os
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import dns.edns
import dns.message
import httpx
import yaml

from benchmarks.dns_speed.dnsperf import load, write_queries
from benchmarks.dns_speed.features import write_key
from benchmarks.dns_speed.servers import CLIENT_CORE, SERVER_CORE, bench, running, steering
from benchmarks.dns_speed.zones_and_queries import KINDS, ZONE, Kind, Workload, different_records
from steering.cli.output import console, table
from tests.support.machine import free_port
from tests.support.processes import command_line, descendants

LARGE = Workload(5000, 2, 4, 1, alias_count=0)
STATIC_RECORDS, FLOOD_RATE = 800_000, 60_000
FLOODS = {
    "NSID queries": Kind("nsid", f"site{{n}}.{ZONE}", option=b"\0\3\0\0"),
    "queries for the Python path": Kind("python", f"host{{n}}.old.{ZONE}"),
}
SIGNING_RATES = (8000, 16_000, 32_000)


class Service:
    """`steering up`, with two workers and a signed zone."""

    def __init__(self, server, api, folder):
        self.server, self.api, self.folder, self._numbers = server, api, folder, count()
        subnet = dns.edns.ECSOption(str(next(iter(LARGE.networks)).network_address), 24)
        self._query = dns.message.make_query(
            LARGE.domains[0], "A", want_dnssec=True, options=[subnet]
        ).to_wire()

    def wait_until(self, is_listed):
        """Until twenty replies in a row, from ports that reach both workers, list the cache or lack it."""
        streak, deadline = 0, time.monotonic() + 120
        while streak < 20:
            if time.monotonic() > deadline:
                sys.exit("the answers did not change")
            try:
                reply = dns.message.from_wire(self.server.ask(self._query, 0.5))
                listed = any(LARGE.caches["cache0"][0] in own.to_text() for own in reply.answer)
                streak = (streak + 1) * (bool(reply.answer) and listed == is_listed)
            except TimeoutError:
                streak = 0
            time.sleep(0 if streak else 0.01)

    def drain(self):
        began = time.monotonic()
        self.api.put("/v1/caches/cache0/drain").raise_for_status()
        self.wait_until(False)
        return time.monotonic() - began

    def restore(self):
        self.api.delete("/v1/caches/cache0/drain").raise_for_status()
        self.wait_until(True)
        time.sleep(3)

    @contextmanager
    def nothing(self):
        yield

    @contextmanager
    def reload(self):
        with (self.folder / "static.zone").open("a") as zone:
            zone.write(f"new{next(self._numbers)} A 192.0.2.1\n")
        os.kill(self.server.pid, signal.SIGHUP)
        time.sleep(0.2)
        yield

    @contextmanager
    def join(self):
        number = next(self._numbers)
        cache = {"host": f"cdn{number}.example.net", "capacity": 1, "location": [80, 80]}
        self.api.put(f"/v1/caches/hired{number}", json=cache).raise_for_status()
        yield

    @contextmanager
    def flood(self, kind):
        queries = write_queries(LARGE, kind, self.folder)
        with ThreadPoolExecutor() as background:
            flooding = background.submit(load, self.server, queries, 4, FLOOD_RATE, False)
            time.sleep(1)
            yield
            flooding.result()

    @contextmanager
    def hung_worker(self):
        worker = next(p for p in descendants(self.server.pid) if "dns.node.worker" in str(command_line(p)))
        os.kill(worker, signal.SIGSTOP)
        yield


@contextmanager
def service():
    with tempfile.TemporaryDirectory() as name:
        folder, port, api = Path(name), free_port(), f"127.0.0.1:{free_port()}"
        more = "".join(different_records(STATIC_RECORDS).splitlines(True)[4:-1])
        (folder / "static.zone").write_text(f"{LARGE.static_zone()}old DNAME @\n{more}")
        config = LARGE.steering_config(write_key(folder), listen=f"127.0.0.1:{port}", workers=2, nsid="n")
        (folder / "steering.yaml").write_text(config + yaml.dump({"api": {"listen": api}}))
        both_cores = ["taskset", "-c", f"{SERVER_CORE},{CLIENT_CORE}"]
        command = [*both_cores, sys.executable, "-m", "steering", "up", "-c", folder / "steering.yaml"]
        with (
            running(command, port, folder / "log") as server,
            httpx.Client(base_url=f"http://{api}", trust_env=False, timeout=60) as client,
        ):
            for _ in range(600):
                with suppress(httpx.HTTPError):
                    client.get("/readyz").raise_for_status()
                    break
                time.sleep(0.1)
            yield Service(server, client, folder)


def drains(options):
    result = table("During", "Slowest drain, s")
    with service() as own:
        cases = {"nothing": own.nothing, "a reload": own.reload, "the join of a host cache": own.join}
        cases |= {f"a flood of {name}": lambda kind=kind: own.flood(kind) for name, kind in FLOODS.items()}
        for name, case in (cases | {"a hung worker": own.hung_worker}).items():
            seconds = []
            for _ in range(min(3, options.rounds)):
                own.restore()
                with case():
                    seconds.append(own.drain())
            result.add_row(name, f"{max(seconds):.2f}")
    console.print(
        f"From the request until the answers lack the cache. Floods are of {FLOOD_RATE:,} a second."
    )
    console.print(result)
    cold_signing()


def cold_signing():
    workload, result = (
        Workload(100, 1000, 200, 4, alias_count=0),
        table("Per s", "Asked", "Lost", "Truncated"),
    )
    with bench(workload, workload.random_plan(1)) as (folder, _):
        queries, keys = write_queries(workload, KINDS["steered"], folder), write_key(folder)
        for rate in SIGNING_RATES:
            with steering(workload, folder, True, keys=keys) as server:
                run = load(server, queries, 5, rate, timed=False)
                truncated = server.metric("steering_dns_truncated_total")
            result.add_row(f"{rate:,}", f"{run.answered + run.lost:,}", f"{run.lost:,}", f"{truncated:,.0f}")
    console.print("The first 5 s of a node on one core, with 100,000 flows that all need signatures.")
    console.print(result)
