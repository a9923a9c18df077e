"""Runs each server on loopback, pinned to one core, and reads what its processes use."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.dns_speed.zones_and_queries import ZONE
from steering.model.conditions import Conditions
from steering.model.edition import Edition
from steering.model.health import Health
from steering.model.plan_record import PlanRecord
from steering.store.embedded import EmbeddedServer
from steering.store.store import Store
from tests.support.machine import free_port
from tests.support.processes import cpu_seconds, descendants

SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
_HTTP = httpx.Client(trust_env=False, timeout=30)


def program(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or sys.exit(f"needs {name}: install it")


def publish(store, plan):
    record = PlanRecord(plan.version, plan.epoch, time.time(), plan.policy, (), 0, 0, 0, 0, 0, None)
    store.plans.write(Edition(plan, Conditions(), record), Health(), store.plans.head(), None)


@contextmanager
def bench(workload, plan):
    """A folder with the zone file in it, and a store that has the plan."""
    with tempfile.TemporaryDirectory() as name, EmbeddedServer(Path(name) / "state"):
        store = Store.open(None, Path(name) / "state")
        publish(store, plan)
        Path(name, "static.zone").write_text(workload.static_zone())
        yield Path(name), store


class Server:
    def __init__(self, pid, port):
        self.pid, self.port = pid, port
        self.metrics_url, self.only_echoes, self.never_denies = None, False, False

    def processes(self):
        return [Path(f"/proc/{pid}") for pid in (self.pid, *descendants(self.pid))]

    def cpu_seconds(self):
        """User and system time of the server and its workers."""
        return cpu_seconds(self.pid)

    def megabytes(self):
        """The sum of the processes' proportional set sizes now, which counts a shared page once."""
        texts = [(process / "smaps_rollup").read_text() for process in self.processes()]
        return sum(int(text.partition("\nPss:")[2].split()[0]) for text in texts) * 1024 / 1e6

    def peak_megabytes(self):
        """The sum of each process's highest resident size, which counts shared pages more than once."""
        texts = [(process / "status").read_text() for process in self.processes()]
        return sum(int(text.partition("VmHWM:")[2].split()[0]) for text in texts) * 1024 / 1e6

    def metric(self, name, **labels):
        families = text_string_to_metric_families(_HTTP.get(self.metrics_url).text)
        return sum(s.value for f in families for s in f.samples if s.name == name and s.labels == labels)

    def ask(self, query, timeout=0.2):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.settimeout(timeout)
            udp.sendto(query, ("127.0.0.1", self.port))
            return udp.recv(4096)


@contextmanager
def running(command, port, log_path, env=None, cwd=None):
    with log_path.open("w") as log:
        process = subprocess.Popen(
            ["taskset", "-c", str(SERVER_CORE), *command], stderr=log, env=env, cwd=cwd
        )
    server = Server(process.pid, port)
    try:
        for _ in range(30_000):
            with suppress(TimeoutError):
                server.ask(bytes(5) + b"\1" + bytes(7) + b"\0\1\0\1", 0.004)
                break
            if process.poll() is not None:
                sys.exit(f"{command[0]} failed:\n{log_path.read_text()}")
        yield server
    finally:
        process.terminate()
        process.wait()


@contextmanager
def steering(workload, folder, compiled, **more):
    """A node that follows the store in `folder`/state."""
    port, metrics = free_port(), f"127.0.0.1:{free_port()}"
    path = folder / f"steering-{port}.yaml"
    settings = {"listen": [f"127.0.0.1:{port}"], "metrics_listen": metrics, "compiled": compiled}
    path.write_text(workload.steering_config(**settings, **more))
    command = [sys.executable, "-m", "steering", "dns", "-c", path]
    env = {name: value for name, value in os.environ.items() if not name.startswith("STEERING_")}
    with running(command, port, path.with_suffix(".log"), env) as server:
        server.metrics_url = f"http://{metrics}/metrics"
        if compiled and not server.metric("steering_dns_path_info", path="compiled"):
            sys.exit("the compiled path is not built: run `python setup.py build_ext --inplace`")
        while not server.metric("steering_dns_plan_version"):
            time.sleep(0.1)
        yield server


@contextmanager
def echo(folder):
    port, built = free_port(), folder / "echo"
    subprocess.run([program("gcc"), "-O2", Path(__file__).with_name("echo.c"), "-o", built], check=True)
    with running([built, str(port)], port, folder / "echo.log") as server:
        server.only_echoes = server.never_denies = True
        yield server


def gdnsd(workload, folder):
    port, home = free_port(), folder / "gdnsd"
    (home / "zones").mkdir(parents=True)
    (home / "config").write_text(workload.gdnsd_config(port, home))
    (home / "zones" / ZONE).write_text(workload.gdnsd_zone())
    return running([program("gdnsd"), "-c", home, "start"], port, home / "log")


@contextmanager
def knot(workload, folder):
    """With online signing, which answers for a name that does not exist as if it were empty."""
    port, home = free_port(), folder / "knot"
    home.mkdir()
    (home / "config").write_text(workload.knot_config(port, home))
    (home / "zone").write_text(workload.knot_zone())
    with running([program("knotd"), "-c", home / "config"], port, home / "log") as server:
        server.never_denies = True
        yield server
