"""What signing and the query log cost: against a node without them, and against Knot's online signing."""

import subprocess
from contextlib import ExitStack, contextmanager
from statistics import median

import dns.message

from benchmarks.dns_speed.dnsperf import load, write_queries
from benchmarks.dns_speed.servers import CLIENT_CORE, bench, knot, program, steering
from benchmarks.dns_speed.zones_and_queries import KINDS, Workload
from steering.cli.output import console, table
from steering.config.zones.signing_keys import generate_key

SAMPLE = 0.01


@contextmanager
def log_reader(path):
    command = [
        "taskset",
        "-c",
        str(CLIENT_CORE),
        program("dnstap"),
        "-u",
        path,
        "-w",
        path.with_suffix(".out"),
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as reader:
        try:
            yield
        finally:
            reader.terminate()


def write_key(folder):
    (folder / "zone.key").write_bytes(generate_key(ed25519=False))
    return ["zone.key"]


def check_signed(server, query):
    reply = dns.message.from_wire(server.ask(query))
    if not any(records.rdtype.name == "RRSIG" for records in reply.answer + reply.authority):
        raise SystemExit(f"not signed:\n{reply}")


def features(options):
    workload = Workload(100, 50, 50, options.addresses[-1], options.cookies)
    result = table("Kind", "Server", "Per CPU-s", "× plain", "Range", "Lost")
    with bench(workload, workload.plain_plan()) as (folder, _), ExitStack() as stack:
        stack.enter_context(log_reader(folder / "log.sock"))
        starts = {
            "plain": steering(workload, folder, True),
            "signed": steering(workload, folder, True, keys=write_key(folder)),
            "logged": steering(workload, folder, True, dnstap={"socket": "log.sock", "sample": SAMPLE}),
            "knot": knot(workload, folder),
        }
        servers = {name: stack.enter_context(start) for name, start in starts.items()}
        for kind in (KINDS["steered"], KINDS["no-name"]):
            queries, runs = write_queries(workload, kind, folder), {name: [] for name in servers}
            for name in ("signed", "knot"):
                check_signed(servers[name], next(workload.queries(kind)))
            load(servers["signed"], queries, 5)  # Each record set is signed when it is first asked for.
            for _ in range(options.rounds):
                for name, own in runs.items():
                    own.append(load(servers[name], queries, options.seconds))
            for name, own in runs.items():
                ratios = [
                    a.per_cpu_second / b.per_cpu_second for a, b in zip(own, runs["plain"], strict=True)
                ]
                rate, spread = (
                    median(run.per_cpu_second for run in own),
                    f"{min(ratios):.2f}–{max(ratios):.2f}",
                )
                lost = str(sum(run.lost for run in own))
                result.add_row(kind.name, name, f"{rate:,.0f}", f"{median(ratios):.2f}", spread, lost)
        logged = (folder / "log.out").stat().st_size
    console.print(f"Medians of {options.rounds} rounds at full load. The log's reader got {logged:,} bytes.")
    console.print(result)
