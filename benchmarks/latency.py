"""Learning latency through the running service, on real pings. It prints the table of docs/results.md.

python benchmarks/latency.py DATA/world [--seeds 3]
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.markdown import markdown
from tests.latency.internet import Live, hastened, world
from tests.support.processes import spawning
from tests.support.site import Site

FLEETS = {
    "All 13 sites": (None, None),
    "9 sites": (9, None),
    "6 sites": (6, None),
    "13 sites, 85% full": (None, 0.85),
    "9 sites, 85% full": (9, 0.85),
}
INTERVALS, JUDGED, SETTLING = 100, 5, 10


def measure(data: Path, seed: int, sites: int | None, fill: float | None) -> tuple[float, ...]:
    """The mean round trip by distance, by the true table and as learnt; and the highest utilization."""
    internet = world(data, seed, sites, fill)
    config = hastened(yaml.safe_load((data / "steering.yaml").read_text()), 0.5)
    caches = internet.network.caches
    config["caches"] = {name: config["caches"][name] | {"capacity": caches[name].capacity} for name in caches}
    with TemporaryDirectory() as folder, spawning(Path(folder)) as spawn:
        site = Site(Path(folder), spawn, config)
        site.start()
        live = Live(internet, site)
        loads = [live.run() for _ in range(INTERVALS)]
    peak = max((own.sum(axis=0)[:-1] / internet.index.capacities).max() for own in loads[SETTLING:])
    return *internet.yardsticks(), internet.mean_ms(sum(loads[-JUDGED:])), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with steering.yaml, demand.csv and true-rtt.csv")
    parser.add_argument("--seeds", type=int, default=3)
    options, rows = parser.parse_args(), []
    for name, fleet in FLEETS.items():
        runs = np.array([measure(options.data, seed, *fleet) for seed in range(options.seeds)]).T
        gains = (runs[0] - runs[2]) / (runs[0] - runs[1])
        means = (f"{column.mean():.1f}" for column in runs[:3])
        rows.append([name, *means, f"{gains.mean():.0%}", f"{gains.min():.0%}", f"{runs[3].max():.2f}"])
    print(
        markdown(["Fleet", "By distance, ms", "True table", "Learnt", "Gain", "Worst run", "Peak load"], rows)
    )


if __name__ == "__main__":
    main()
