"""The time and memory that a start takes, beside gdnsd, as zones grow."""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.dns_speed.features import write_key
from benchmarks.dns_speed.servers import program, running
from benchmarks.dns_speed.zones_and_queries import ZONE, different_records
from steering.cli.output import console, table
from tests.support.machine import free_port

SIZES = (80_000, 800_000)


class Start(NamedTuple):
    seconds: float
    megabytes: float

    def beyond(self, base):
        return Start(self.seconds - base.seconds, self.megabytes - base.megabytes)


def measure(commands, folder, port, rounds):
    """Medians of starts that take turns, each up to the first answer. The page cache is warm."""
    env = os.environ | {
        "STEERING_DNS_LISTEN": f"127.0.0.1:{port}",
        "STEERING_DNS_METRICS_LISTEN": f"127.0.0.1:{free_port()}",
    }
    runs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            began = time.monotonic()
            with running(command, port, folder / "log", env, folder) as server:
                runs[name].append(Start(time.monotonic() - began, server.megabytes()))
    return {name: Start(*map(median, zip(*own, strict=True))) for name, own in runs.items()}


def node(path):
    return [sys.executable, "-m", "steering", "dns", "-c", path]


def migrated(folder):
    """The commands of gdnsd on a folder, and of a node on what that is migrated to."""
    command = [sys.executable, "-m", "steering", "migrate", "gdnsd", folder, "-o", folder.with_name("out")]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    ours = node(folder.with_name("out") / "steering.yaml")
    return {"gdnsd": [program("gdnsd"), "-c", folder, "start"], "steering": ours}


def with_records(count, rounds):
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name, "gdnsd"), free_port()
        (folder / "zones").mkdir(parents=True)
        (folder / "config").write_text(
            f"options => {{ listen => 127.0.0.1:{port} run_dir => run state_dir => state"
            " udp_threads => 1 tcp_threads => 1 } plugins => { static => { www => 192.0.2.1 } }"
        )
        (folder / "zones" / ZONE).write_text(different_records(count) + "www DYNA static!www\n")
        commands, out = migrated(folder), Path(name, "out")
        plain = f"{{file: zones/{ZONE}"
        signed = (
            (out / "steering.yaml").read_text().replace(plain, f"{plain}, dnssec: {{keys: {write_key(out)}}}")
        )
        assert "dnssec" in signed
        (out / "signed.yaml").write_text(signed)
        return measure(commands | {"signed": node(out / "signed.yaml")}, folder, port, rounds)


def wikimedia(archive, rounds):
    with tempfile.TemporaryDirectory() as name, tarfile.open(archive) as files:
        files.extractall(name, filter="data")
        options, port = Path(name, "wikimedia/config-options"), free_port()
        options.write_text(options.read_text().replace(":5353", f":{port}"))
        return measure(migrated(options.parent), options.parent, port, rounds)


def start(options):
    rows = {"A zone of five records": (base := with_records(0, options.rounds))}
    for count in SIZES:
        starts = with_records(count, options.rounds)
        rows[f"What {count:,} records add"] = {name: own.beyond(base[name]) for name, own in starts.items()}
    if data := os.environ.get("STEERING_TEST_DATA"):
        rows["Wikimedia"] = wikimedia(Path(data, "gdnsd/wikimedia.tar.gz"), options.rounds)
    result = table("Case", "Server", "Seconds", "× gdnsd", "MB", "× gdnsd")
    for case, starts in rows.items():
        for name, (seconds, megabytes) in starts.items():
            times, size = seconds / starts["gdnsd"].seconds, megabytes / starts["gdnsd"].megabytes
            result.add_row(case, name, f"{seconds:.3f}", f"{times:.1f}", f"{megabytes:.0f}", f"{size:.1f}")
    console.print(f"Medians of {options.rounds} starts on one core, up to the first answer.")
    console.print(result)
