"""Breaks the parts of replicated deployments, and counts the answers that went wrong.

Each fleet has two DNS nodes, two controllers and a Redis primary and replica, under steady queries and
reports, while an operator drains and restores caches. Up to two parts have a fault at a time. Nodes and
controllers are killed, paused, restarted and sent SIGHUP, also just after they start. A cache
joins and leaves through the API, and goes on reporting after it has left.

In every other fleet, three sentinels watch Redis, and they and Redis are killed, paused and restarted.
Redis keeps nothing on disk, so it comes back empty. In the rest, Redis is behind one address. It fails over
with old connections left open, or takes no writes for a while.

Fleets share nothing, run side by side, and their counts are summed. One that waits in vain for something,
such as a reload or a drain, stops and is listed as stuck.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.fault_fleet.rounds import Fleet
from tests.support.processes import spawning

WRONG = ("failed_answers", "empty_answers", "drained_cache_answers", "removed_cache_answers", "unasked_exits")


def run_fleet(options: argparse.Namespace) -> dict[str, Any]:
    number, stuck = options.only, []
    with TemporaryDirectory() as name, spawning(Path(name)) as spawn:
        fleet = Fleet(number, Path(name), spawn, options.seed, options.answer_timeout)
        try:
            fleet.run(len(range(number - 1, options.faults, options.fleets)))
        except Exception as error:
            stuck.append(f"fleet {number}: {error!r}")
            for part in (*fleet.controllers, *fleet.nodes):
                print(f"--- fleet {number}, {part.kind}\n{part.process.log[-2000:]}", file=sys.stderr)
    counts = sum((watcher.counts for watcher in fleet.watchers), fleet.counts)
    return {"faults": fleet.faults, "reports": fleet.reports, "counts": counts, "stuck": stuck}


def run_fleets(count: int) -> list[dict[str, Any]]:
    with ExitStack() as stack:
        children = []
        for index in range(count):
            command = [sys.executable, *sys.argv, "--only", str(index + 1)]
            # These give each fleet a share of the ports, as they do the tests' workers.
            ports = {"PYTEST_XDIST_WORKER": f"gw{index}", "PYTEST_XDIST_WORKER_COUNT": str(count)}
            child = subprocess.Popen(
                command, env=os.environ | ports, stdout=subprocess.PIPE, start_new_session=True
            )
            children.append(stack.enter_context(child))
        for child in children:
            stack.callback(child.terminate)
        outputs = [child.communicate()[0] for child in children]
    failed = {"faults": {}, "reports": {}, "counts": {}, "stuck": ["a fleet ended without a result"]}
    return [json.loads(output) if output else failed for output in outputs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=100, help="in all fleets together")
    parser.add_argument("--fleets", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--answer-timeout", type=float, default=2.0, help="seconds until an answer has failed"
    )
    parser.add_argument("--only", type=int, metavar="N", help="run just fleet N, to repeat its faults")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    if options.only:
        print(json.dumps(run_fleet(options)))
        return
    started = time.monotonic()
    results = run_fleets(options.fleets)
    faults, reports, counts = (
        sum((Counter(result[key]) for result in results), Counter())
        for key in ("faults", "reports", "counts")
    )
    stuck = [line for result in results for line in result["stuck"]]
    summary = {
        "faults": dict(sorted(faults.items())),
        "reports": reports,
        **{
            key: counts[key]
            for key in ("answers", "answers_under_a_drain", "answers_after_a_removal", *WRONG)
        },
        "stuck": stuck,
        "seconds": round(time.monotonic() - started),
    }
    print(json.dumps(summary, indent=2))
    sys.exit(bool(stuck) or any(counts[key] for key in WRONG))


if __name__ == "__main__":
    main()
