"""Switches each of the estimator's corrections off in turn, and shows what caches then get.

Every scenario is a surge in the simulator's closed loop, over a range of seeds. A correction is tried in the
scenarios that it is meant for, and in those that it could harm.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"
# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.demand.field import Outcome, surge

SCENARIOS = {
    "slow clients, overload": {"stay": 15, "factor": 3.2},
    "sorting clients": {"sorts": True},
    "repeats dropped": {"answer": "repeated", "drops_repeats": True},
    "fixed addresses, overload": {"pinned": 0.3, "factor": 3.2},
    "unlisted name": {"unlisted": True},
    "one constant report": {"constant": True},
    "surge ends at the origin": {"answer": "single", "calm_factor": 6, "factor": 1},
}
CORRECTIONS = {
    "lag hypotheses": ("lags.Lags.judge", lambda *_: None, ["slow clients, overload"]),
    "excess": ("excess.NOTICEABLE", 1e9, ["fixed addresses, overload", "sorting clients"]),
    "ignored weights": (
        "ignored_weights.IgnoredWeights.judge",
        lambda *_: frozenset(),
        ["sorting clients", "repeats dropped"],
    ),
    "unlisted hosts": ("unlisted.MOVED", 1e9, ["unlisted name"]),
    "repeated reports": ("readings.Reading.repeats", lambda *_: False, ["one constant report"]),
    "trials from the origin": ("overflow.TRIAL_SHARE", 1e9, ["surge ends at the origin"]),
}
"""What to replace in `controller.demand`, with what, and where to try it."""


def run(scenario: str, off: str | None, seed: int) -> Outcome:
    with patch(f"controller.demand.{CORRECTIONS[off][0]}", CORRECTIONS[off][1]) if off else nullcontext():
        return surge(seed, **SCENARIOS[scenario])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS, help="by default, all")
    options = parser.parse_args()
    print("| Scenario | Switched off | Over capacity % | To the origin % | Moved % | Estimate % |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for scenario in options.scenarios:
            for off in (None, *(name for name, (*_, tried) in CORRECTIONS.items() if scenario in tried)):
                runs = [pool.submit(run, scenario, off, seed) for seed in range(options.seeds)]
                figures = ((o.over, o.origin, o.churn, o.estimate) for o in (each.result() for each in runs))
                means = " | ".join(
                    f"{100 * max(0, fmean(column)):.2f}" for column in zip(*figures, strict=True)
                )
                print(f"| {scenario} | {off or 'Nothing'} | {means} |", flush=True)


if __name__ == "__main__":
    main()
