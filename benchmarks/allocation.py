"""Times the policies against one bare OR-Tools solve of the same network.

    python benchmarks/allocation.py [--policy NAME ...] [--load 0.8]

Each policy and size runs in a process of its own, so that its peak memory is its own. Times are CPU seconds,
the least of a few runs, and cover all of `make_plan`.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from ipaddress import ip_address
from multiprocessing import get_context
from pathlib import Path

import numpy as np

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.control_plane.scattered_fleet import Fleet
from controller.allocation.arrays import as_cells
from controller.allocation.measures import measure_plan
from controller.allocation.planner import make_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.grid import Loads
from steering.model.network import Network
from steering.model.topology import Domain, Group

SIZES = {10_000: (100, 100, 20), 100_000: (1000, 100, 200)}
"""Groups, domains and caches, by the number of flows."""


def network_of(fleet):
    address = (ip_address("192.0.2.1"),)
    return Network.of(
        {name: Domain(name, address) for name in fleet.domains},
        {
            name: Cache(name, address, size)
            for name, size in zip(fleet.caches, fleet.capacities.tolist(), strict=True)
        },
        {name: Group(name) for name in fleet.groups},
        fleet.latency(),
    )


def timed(work, runs):
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def bare_solve(flows, load, runs):
    fleet = Fleet(*SIZES[flows], load)
    return min(fleet.bare_solve() for _ in range(runs))


def run_policy(policy, flows, load, runs):
    fleet, chance = Fleet(*SIZES[flows], load), np.random.default_rng(1)
    network, settings = network_of(fleet), AllocationSettings(policy=policy)

    def loads(demand):
        """The last group is `default`, which has none."""
        return Loads(network.grid, as_cells(np.pad(demand, ((0, 1), (0, 0)))))

    demand = loads(fleet.demand)
    changes = {
        "same": demand,
        "noise": loads(fleet.demand * chance.uniform(0.95, 1.05, fleet.demand.shape)),
        "shuffle": loads(chance.permutation(fleet.demand, axis=1)),
    }
    # A copy of the network has not yet worked out who reaches whom, so the first plan pays for that.
    seconds, first = timed(
        lambda: make_plan(network.with_topology(), settings, Conditions(demand), None), runs
    )
    rows = {"first": (seconds, measure_plan(network, first, None))}
    for name, changed in changes.items():
        seconds, plan = timed(lambda now=changed: make_plan(network, settings, Conditions(now), first), runs)
        rows[name] = seconds, measure_plan(network, plan, first)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rows, peak / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--policy", action="append", help="repeatable; by default greedy and optimal")
    parser.add_argument("--load", type=float, default=0.8, help="demand over capacity")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()

    small, large = SIZES
    bare = apart(bare_solve, large, options.load, options.runs)
    print(f"One bare OR-Tools solve of {large:,} flows: {bare:.2f} s\n")
    print(f"policy           plan      seconds  × bare{f'× {small:,}':>10}  origin   moved   MiB")
    for policy in options.policy or ("greedy", "optimal"):
        smaller, _ = apart(run_policy, policy, small, options.load, options.runs)
        rows, memory = apart(run_policy, policy, large, options.load, options.runs)
        for name, (seconds, measures) in rows.items():
            print(
                f"{policy:17}{name:9}{seconds:8.2f}{seconds / bare:8.1f}{seconds / smaller[name][0]:10.1f}"
                f"{measures.origin_share:8.1%}{measures.moved_share:8.1%}{memory:6.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
