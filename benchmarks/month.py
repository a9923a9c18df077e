"""Simulated months with contracts, on real deployments. It prints the table of docs/results.md.

python benchmarks/month.py DATA [--seeds 3]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.markdown import markdown
from tests.budget import months

CASES = {
    "world": ("quotas", "commits", "hired", "links", "low_commits", "single_links"),
    "cities": ("links",),
    "osm": ("quotas", "commits"),
}


def row(data: Path, seeds: int, case: tuple[str, str]) -> list[str]:
    with TemporaryDirectory() as folder:
        month = months.month_of(data, case[0], getattr(months, case[1]), Path(folder))
        runs = [[months.figures(month, policy, seed) for seed in range(seeds)] for policy in month.policies]
    bills, latency, fullest = (
        np.array([[run[key] or 0.0 for run in own] for own in runs])
        for key in ("bill", "latency_ms", "fullest_quota_share")
    )
    planned, ignoring, best = bills
    if fullest.any():
        outcome = f"Fullest quota {fullest[0].max():.1%}, against {fullest[1].max():.0%}"
    elif case[1] in ("commits", "hired"):
        outcome = f"{(planned / best).max() - 1:.1%} above hindsight"
    else:
        outcome = f"{((ignoring - planned) / (ignoring - best)).min():.0%} of the bound on saving"
    money = (f"{bill:,.0f}" for bill in bills.mean(axis=1))
    return [*case, *money, f"{latency[0].mean():.1f}", f"{latency[1].mean():.1f}", outcome]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with world, cities, osm and traces/surge.csv")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    cases = [(name, contracts) for name, own in CASES.items() for contracts in own]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(row, options.data, options.seeds), cases))
    header = ["Network", "Contracts", "Bill", "Ignoring", "Hindsight", "ms", "ms ignoring", "Worst month"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
