"""Times the policies against one bare OR-Tools solve of the same network.

    python benchmarks/allocation.py [--policy NAME ...] [--load 0.8]

Each policy and size runs in a process of its own, so that its peak memory is its own. Times are CPU seconds,
the least of a few runs, and cover all of `make_plan`.
"""

import argparse
import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from ipaddress import ip_address
from multiprocessing import get_context

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from controller.allocation.measures import measure_plan
from controller.allocation.planner import make_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.network import Cache, Domain, Flow, Group, Network

DOMAINS, REACH = 100, 8
SIZES = {10_000: (100, 20), 100_000: (1000, 200)}
"""Groups and caches, by the number of flows."""
MAX_UTILIZATION = AllocationSettings().max_utilization


def build(flows, load):
    """Groups and caches scattered on a plane, with Zipf demand that comes to `load` × capacity."""
    groups, caches = SIZES[flows]
    rng = np.random.default_rng(1)
    rtts = 2 + 100 * np.linalg.norm(rng.random((groups, 1, 2)) - rng.random((caches, 2)), axis=2)
    address = (ip_address("192.0.2.1"),)
    network = Network(
        {f"d{d}": Domain(f"d{d}", address) for d in range(DOMAINS)},
        {f"c{c}": Cache(f"c{c}", address, float(rng.choice([500, 1000, 2000]))) for c in range(caches)},
        {f"g{g}": Group(f"g{g}") for g in range(groups)},
        {(f"g{g}", f"c{c}"): float(rtts[g, c]) for g in range(groups) for c in np.argsort(rtts[g])[:REACH]},
    )
    shares = np.outer(np.arange(1, groups + 1) ** -0.5, np.arange(1, DOMAINS + 1) ** -0.8)
    shares *= rng.uniform(0.5, 1.5, shares.shape)
    shares *= load * sum(cache.capacity for cache in network.caches.values()) / shares.sum()
    return network, {Flow(f"g{g}", f"d{d}"): float(share) for (g, d), share in np.ndenumerate(shares)}


def timed(work, runs):
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def bare_solve(flows, load, runs):
    """Latency alone, with flows split at will. Only `solve` is timed."""
    network, demand = build(flows, load)
    nodes = {name: len(demand) + number for number, name in enumerate(network.caches)}
    sink = len(demand) + len(nodes)
    supplies = [round(1000 * value) for value in demand.values()]
    arcs = [
        (nodes[c.name], sink, int(1000 * MAX_UTILIZATION * c.capacity), 0) for c in network.caches.values()
    ]
    for node, flow in enumerate(demand):
        arcs += [
            (node, nodes[c], supplies[node], round(100 * ms)) for c, ms in network.reach(flow.group).items()
        ]
        arcs.append((node, sink, supplies[node], 100_000))

    def solve():
        solver = SimpleMinCostFlow()
        solver.add_arcs_with_capacity_and_unit_cost(*np.array(arcs).T)
        solver.set_nodes_supplies(
            np.append(np.arange(len(demand)), sink), np.array([*supplies, -sum(supplies)])
        )
        seconds, status = timed(solver.solve, 1)
        assert status == solver.OPTIMAL
        return seconds

    return min(solve() for _ in range(runs))


def run_policy(policy, flows, load, runs):
    network, demand = build(flows, load)
    settings = AllocationSettings(policy=policy)
    rng = random.Random(1)
    renamed = dict(zip(network.domains, rng.sample(list(network.domains), DOMAINS), strict=True))
    changes = {
        "same": demand,
        "noise": {flow: value * rng.uniform(0.95, 1.05) for flow, value in demand.items()},
        "shuffle": {Flow(flow.group, renamed[flow.domain]): value for flow, value in demand.items()},
    }
    # A copy of the network has not yet worked out who reaches whom, so the first plan pays for that.
    seconds, first = timed(lambda: make_plan(replace(network), settings, Conditions(demand), None), runs)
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
