"""The DNS node against gdnsd, in its answers and its start; and under floods, replanning and signing."""

import argparse
import os
import signal
import time
from pathlib import Path

from benchmarks.dns_speed.compare import compare, flood
from benchmarks.dns_speed.drains import drains
from benchmarks.dns_speed.features import features
from benchmarks.dns_speed.replan import replan
from benchmarks.dns_speed.servers import CLIENT_CORE
from benchmarks.dns_speed.start import start
from benchmarks.dns_speed.zones_and_queries import KINDS
from steering.cli.output import console

PARTS = (compare, flood, replan, features, start, drains)


def stolen_seconds():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main():
    parser = argparse.ArgumentParser(prog="benchmarks/dns.py", description=__doc__)
    parser.add_argument("part", nargs="?", choices=[part.__name__ for part in PARTS], help="by default, all")
    parser.add_argument("--rounds", type=int, default=7, help="turns for each server")
    parser.add_argument("--seconds", type=int, default=2, help="the length of a turn")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="to compare")
    parser.add_argument(
        "--addresses",
        type=int,
        nargs="+",
        default=[1, 4],
        choices=range(1, 17),
        metavar="N",
        help="per answer",
    )
    parser.add_argument("--cookies", action="store_true", help="send a client cookie with each query")
    parser.add_argument("--plans", type=int, default=6, help="new plans while replanning")
    parser.add_argument("--python", action="store_true", help="replan on the Python path")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    os.sched_setaffinity(0, {CLIENT_CORE})
    for part in PARTS:
        if options.part in (None, part.__name__):
            began, stolen = time.monotonic(), stolen_seconds()
            part(options)
            share = (stolen_seconds() - stolen) / (time.monotonic() - began) / os.cpu_count()
            console.print(
                f"The hypervisor withheld {share:.1%} of the CPU time. Above a few percent, run it again.\n"
            )
