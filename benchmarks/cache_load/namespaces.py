"""Runs scenarios side by side, each in a network namespace of its own. That needs no root."""

import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.cache_load.figures import Recording
from benchmarks.cache_load.lab import program
from benchmarks.cache_load.scenario_network import Network
from benchmarks.cache_load.scenarios import Scenario
from tests.support.processes import spawning

ROOT = Path(__file__).resolve().parents[2]


def isolation() -> list[str]:
    return [program("unshare"), "--map-root-user", "--net"]


def check_machine(scenarios: list[Scenario]) -> None:
    """Exit now, and not in mid-run, if something is missing."""
    program("ip")
    for scenario in scenarios:
        program(scenario.resolver)
        if scenario.server == "gdnsd":
            program("gdnsd")
    trial = subprocess.run([*isolation(), "true"], capture_output=True, text=True)
    if trial.returncode:
        raise SystemExit(f"needs root, or the right to make a user namespace: {trial.stderr.strip()}")


def run(
    scenarios: dict[str, Scenario], network: Network, seed: int, jobs: int
) -> Iterator[tuple[str, Recording]]:
    """Yields each scenario's name and recording as it ends."""
    waiting = list(scenarios)
    running: dict[str, Any] = {}
    with TemporaryDirectory() as temporary, spawning(Path(temporary)) as spawn:
        while waiting or running:
            if waiting and len(running) < jobs:
                name = waiting.pop(0)
                folder = Path(temporary, name)
                folder.mkdir()
                (folder / "job").write_bytes(pickle.dumps((scenarios[name], network, seed)))
                command = [*isolation(), sys.executable, "-m", "benchmarks.cache_load.loop", folder]
                running[name] = spawn(*command, cwd=ROOT)
            time.sleep(0.2)
            for name in [name for name, process in running.items() if process.popen.poll() is not None]:
                process = running.pop(name)
                if process.popen.returncode:
                    raise SystemExit(f"{name} failed:\n{process.log}")
                yield name, pickle.loads(Path(temporary, name, "recording").read_bytes())
