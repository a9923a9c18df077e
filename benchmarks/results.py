"""Re-runs the simulations of docs/results.md, and rewrites its tables and plots.

    python benchmarks/results.py --data DIR [NAME ...]

Each experiment fills the part of the page between `<!-- NAME -->` and `<!-- end -->`. The words around the
tables are not rewritten: read them again afterwards.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.markdown import markdown
from controller.simulation.scenarios import SCENARIOS
from controller.simulation.scores import COOPERATION
from steering.cli.simulate import spread_text

DOCS = Path(__file__).parent.parent / "docs"
PAPERS = "--policy plain-greedy --policy forgetful-greedy --policy stable-matching"
OURS = "--policy greedy --policy optimal"
CITIES = "-c $DATA/cities/steering.yaml"
WEB_TRACE = f"trace {CITIES} --trace $DATA/traces/web.csv.gz --peak 0.9 --storage 20MB"
# Figure 3(a) of the edge paper: the drop in hit ratio, in points, for sections of 5, 10, 25 and 50.
PUBLISHED_DROPS = {
    "plain-greedy": (3.64, 4.41, 7.48, 10.43),
    "forgetful-greedy": (4.96, 6.10, 9.57, 12.33),
    "stable-matching": (5.12, 6.31, 11.00, 17.17),
    "closest": (5.09, 5.93, 10.43, 16.08),
}


def case_text(case):
    return case if isinstance(case, str) else f"{case:g}"


def find_metric(result, key):
    return next(m for m in (*SCENARIOS[result["scenario"]].metrics, *COOPERATION) if m.key == key)


def cell(result, row, key):
    return spread_text(find_metric(result, key), row["metrics"][key]["mean"], row["metrics"][key]["sd"])


def everything(result, keys=()):
    metrics = [find_metric(result, key) for key in keys or result["results"][0]["metrics"]]
    axis = [result["axis"]] if len({row["case"] for row in result["results"]}) > 1 else []
    rows = [
        [*(case_text(row["case"]) for _ in axis), f"`{row['policy']}`"]
        + [cell(result, row, metric.key) for metric in metrics]
        for row in result["results"]
    ]
    return markdown([*axis, "Policy", *(metric.heading for metric in metrics)], rows)


def sweep(result, key, text=cell):
    """One metric, with a row for each policy and a column for each case."""
    metric = find_metric(result, key)
    rows = {}
    for row in result["results"]:
        rows.setdefault(row["policy"], [f"`{row['policy']}`"]).append(text(result, row, key))
    cases = dict.fromkeys(case_text(row["case"]) for row in result["results"])
    return markdown([f"{metric.heading}, by {result['axis'].lower()}", *cases], rows.values())


def sweeps(*keys):
    return lambda result: "\n\n".join(sweep(result, key) for key in keys)


def columns(*keys):
    return lambda result: everything(result, keys)


def beside_published_drops(result):
    def text(result, row, key):
        ours = 100 * row["metrics"][key]["mean"]
        if row["policy"] not in PUBLISHED_DROPS:
            return f"{ours:.1f}"
        published = PUBLISHED_DROPS[row["policy"]][(5, 10, 25, 50).index(row["case"])]
        return f"{ours:.1f} ({published:.1f})"

    return sweep(result, "hit_ratio_drop", text) + "\n\n" + sweep(result, "cold_share")


class Experiment(NamedTuple):
    arguments: str
    tables: Callable[[dict], str] = everything
    plot: bool = False


# The slowest come first, so that the cores finish together.
EXPERIMENTS = {
    "edge-cooperating": Experiment(
        f"edge-shuffle --section 25 --only-fitting --cooperate {OURS} "
        "--policy stable-matching --policy closest --policy hashed",
        columns("origin_share", "prefetch_share", "peer_share"),
    ),
    "closed-loop": Experiment(
        f"closed-loop {CITIES} --demand $DATA/cities/demand.csv --profile $DATA/traces/surge.csv --span 4h",
        plot=True,
    ),
    "edge-shuffle": Experiment(
        f"edge-shuffle {OURS} {PAPERS} --policy closest --seeds 10", beside_published_drops, True
    ),
    "cdn-shuffle": Experiment(
        f"cdn-shuffle {OURS} {PAPERS} --seeds 3", sweeps("cold_share", "latency_ms"), True
    ),
    "edge-fitting": Experiment(
        "edge-shuffle --section 25 --only-fitting",
        columns("unserved_share", "miss_ratio", "origin_share", "quality", "cold_share"),
    ),
    "cdn-stationary": Experiment(
        f"cdn-stationary {OURS} --policy plain-greedy --policy stable-matching --seeds 3",
        sweeps("utilization_sd", "latency_ms"),
    ),
    "cdn-surge": Experiment(
        f"cdn-surge {OURS} {PAPERS} --seeds 10", columns("miss_ratio", "latency_ms", "cold_share")
    ),
    "fair-single-tier": Experiment("fair-single-tier --seeds 10", sweeps("least_share", "most_share"), True),
    "fair-two-tier": Experiment("fair-two-tier --seeds 10", sweeps("large_share", "most_small_share")),
    "trace": Experiment(WEB_TRACE, columns("origin_share", "latency_ms", "cold_share", "utilization_sd")),
    "trace-cooperating": Experiment(
        f"{WEB_TRACE} --cooperate", columns("origin_share", "peer_share", "peer_byte_share")
    ),
    "edge-trace": Experiment(
        "edge-trace --trace $DATA/traces/youtube.csv.gz",
        columns("unserved_share", "miss_ratio", "origin_share"),
    ),
    "placement": Experiment("placement", sweeps("hit_ratio", "below_annealing"), True),
    "coordinated": Experiment("coordinated --shared 0.833", sweeps("origin_share", "hops"), True),
    "coordinated-slow": Experiment("coordinated --shared 0.833 --window 300", sweeps("origin_share")),
}


def run(name, data):
    """The experiment's part of the page."""
    arguments, tables, plot = EXPERIMENTS[name]
    words = [word.replace("$DATA", str(data)) for word in shlex.split(arguments)]
    command = [sys.executable, "-m", "steering", "simulate", *words, "--json"]
    if plot:
        command += ["--plot", str(DOCS / "plots" / f"{name}.png")]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment).stdout
    shown = " \\\n    ".join(textwrap.wrap(f"steering simulate {arguments}", 100, break_on_hyphens=False))
    parts = [f"```sh\n{shown}\n```", tables(json.loads(output))]
    return "\n\n".join([*parts, f"![Plots of {name}](plots/{name}.png)"] if plot else parts)


def fill(name, text):
    page = DOCS / "results.md"
    start, end = f"<!-- {name} -->\n", "<!-- end -->"
    filled, count = re.subn(f"(?s){start}.*?{end}", lambda _: f"{start}{text}\n\n{end}", page.read_text())
    if count != 1:
        sys.exit(f"{page}: needs one part from {start.strip()} to {end}")
    page.write_text(filled)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default, all: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("STEERING_TEST_DATA"), help="real input")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="experiments to run at a time")
    options = parser.parse_args()
    names = options.names or list(EXPERIMENTS)
    if unknown := set(names) - set(EXPERIMENTS):
        parser.error(f"no experiment {', '.join(sorted(unknown))}")
    if not options.data and (skipped := [name for name in names if "$DATA" in EXPERIMENTS[name].arguments]):
        print(f"No --data, so these are left as they are: {', '.join(skipped)}")
        names = [name for name in names if name not in skipped]
    with ThreadPoolExecutor(options.jobs) as pool:
        running = {pool.submit(run, name, options.data): name for name in names}
        for finished in as_completed(running):
            fill(running[finished], finished.result())
            print(f"{running[finished]}: done", flush=True)


if __name__ == "__main__":
    main()
