"""Queries per CPU-second against gdnsd, and steered answers during a flood."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from statistics import median

import dns.message

from benchmarks.dns_speed.dnsperf import load, percentiles, write_queries
from benchmarks.dns_speed.servers import bench, echo, gdnsd, steering
from benchmarks.dns_speed.zones_and_queries import KINDS, Workload
from steering.cli.output import console, table

STEERED_RATE = 10_000
FLOOD_S = 30


@contextmanager
def servers_for(addresses, options):
    workload = Workload(100, 50, 50, addresses, options.cookies)
    with bench(workload, workload.plain_plan()) as (folder, _), ExitStack() as stack:
        starts = {
            "gdnsd": gdnsd(workload, folder),
            "compiled": steering(workload, folder, compiled=True),
            "echo": echo(folder),
            "python": steering(workload, folder, compiled=False),
        }
        yield workload, folder, {name: stack.enter_context(start) for name, start in starts.items()}


def check_agreement(servers, workload, kind):
    """gdnsd follows no CNAME, so only the first record set of an answer is compared."""
    for query in islice(workload.queries(kind), 100):
        replies = [dns.message.from_wire(server.ask(query)) for server in servers if not server.only_echoes]
        gists = [(reply.rcode(), reply.answer[:1] or reply.authority) for reply in replies]
        if any(gist != gists[0] for gist in gists):
            raise SystemExit(f"the servers disagree: {gists}")


def compare(options):
    result = table("Kind", "Addresses", "gdnsd per CPU-s", "× gdnsd", "Range", "Echo", "Python", "Lost")
    for addresses in options.addresses:
        with servers_for(addresses, options) as (workload, folder, servers):
            for kind in map(KINDS.__getitem__, options.kinds):
                check_agreement(servers.values(), workload, kind)
                queries = write_queries(workload, kind, folder)
                result.add_row(kind.name, str(addresses), *take_turns(servers, queries, options))
    console.print(f"Medians of {options.rounds} rounds at full load. The Python path has one turn.")
    console.print(result)


def take_turns(servers, queries, options):
    runs = {name: [] for name in servers if name != "echo" or queries.kind.transport == "udp"}
    for number in range(options.rounds):
        for name, own in runs.items():
            if name != "python" or number == 0:
                own.append(load(servers[name], queries, options.seconds))
    ratios = {
        name: [
            ours.per_cpu_second / theirs.per_cpu_second
            for ours, theirs in zip(own, runs["gdnsd"], strict=False)
        ]
        for name, own in runs.items()
    }
    return (
        f"{median(run.per_cpu_second for run in runs['gdnsd']):,.0f}",
        f"{median(ratios['compiled']):.2f}",
        f"{min(ratios['compiled']):.2f}–{max(ratios['compiled']):.2f}",
        *(f"{median(ratios[name]):.2f}" if name in ratios else "" for name in ("echo", "python")),
        str(sum(run.lost for run in runs["compiled"])),
    )


def flood(options):
    result = table("Server", "Flood per s", "Steered answers", "Lost", "p50 ms", "p99", "p99.9")
    with (
        servers_for(options.addresses[-1], options) as (workload, folder, servers),
        ThreadPoolExecutor() as pool,
    ):
        steered, random_names = (write_queries(workload, KINDS[k], folder) for k in ("steered", "no-name"))
        for name in ("gdnsd", "compiled"):
            full = load(servers[name], random_names, options.seconds)
            rate = full.answered / full.seconds / 2
            flooding = pool.submit(load, servers[name], random_names, FLOOD_S, rate, timed=False)
            run, noise = load(servers[name], steered, FLOOD_S, STEERED_RATE), flooding.result()
            figures = f"{noise.answered / noise.seconds:,.0f}", f"{run.answered:,}", str(run.lost)
            result.add_row(name, *figures, *percentiles(run.latencies_ms))
    console.print(
        f"{STEERED_RATE:,} steered queries/s, beside random names at half of the server's full load."
    )
    console.print(result)
