"""Losses and memory while every one of 100,000 flows is replanned."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import redis

from benchmarks.dns_speed.dnsperf import load, percentiles, write_queries
from benchmarks.dns_speed.servers import bench, publish, steering
from benchmarks.dns_speed.zones_and_queries import KINDS, Workload
from steering.cli.output import console, table
from steering.store import keys
from steering.store.embedded import socket_path

PLAN_INTERVAL_S = 10


def move_plan(raw, old_suffix, new_suffix):
    with raw.pipeline() as at_once:
        for key in (keys.PLAN, keys.PAGES):
            at_once.rename(key + old_suffix, key + new_suffix)
        at_once.execute()


def time_plan(raw, server, version):
    move_plan(raw, f" {version}", "")
    published = time.monotonic()
    while server.metric("steering_dns_plan_version") != version:
        time.sleep(0.2)
    return time.monotonic() - published


def replan(options):
    workload = Workload(100, 1000, 200, options.addresses[-1], options.cookies, alias_count=0)
    *later, last = range(2, 3 + options.plans)
    with (
        bench(workload, workload.random_plan(1)) as (folder, store),
        redis.Redis(unix_socket_path=str(socket_path(folder / "state"))) as raw,
        ExitStack() as stack,
    ):
        queries = write_queries(workload, KINDS["steered"], folder)
        # Encoding a plan during the run would stall dnsperf, which would then catch up in a burst.
        for version in (*later, last):
            move_plan(raw, "", f" {version - 1}")
            publish(store, workload.random_plan(version))
        move_plan(raw, "", f" {last}")
        move_plan(raw, " 1", "")
        server = stack.enter_context(steering(workload, folder, compiled=not options.python))
        full = load(server, queries, options.seconds)
        rate, start = full.answered / full.seconds / 2, time.monotonic()
        background = stack.enter_context(ThreadPoolExecutor())
        running = background.submit(load, server, queries, PLAN_INTERVAL_S * len(later), rate)
        delays = []
        for index, version in enumerate(later):
            time.sleep(max(0, start + index * PLAN_INTERVAL_S - time.monotonic()))
            delays.append(time_plan(raw, server, version))
        run, megabytes = running.result(), server.peak_megabytes()
        idle = time_plan(raw, server, last)
        overflow = server.metric("steering_dns_dropped_total", reason="overflow")
    result = table(
        "Per s",
        "Answered",
        "Lost",
        "At the node",
        "p50 ms",
        "p99",
        "p99.9",
        "Plan in use, s",
        "If idle",
        "Peak MB",
    )
    result.add_row(
        f"{run.answered / run.seconds:,.0f}",
        f"{run.answered:,}",
        str(run.lost),
        f"{overflow:.0f}",
        *percentiles(run.latencies_ms),
        f"{min(delays):.1f}–{max(delays):.1f}",
        f"{idle:.1f}",
        f"{megabytes:.0f}",
    )
    console.print(
        f"100,000 flows, all replanned every {PLAN_INTERVAL_S} s, at half of {2 * rate:,.0f} queries/s."
    )
    console.print(result)
