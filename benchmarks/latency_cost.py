"""What learning latency adds to the CPU time of a planning interval, at a million flows.

Two control cores take turns in one process, so that the machine's changing speed falls on both alike. Only
one gets round trips in its reports.
"""

import sys
import time
from array import array
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.control_plane.reporting_caches import NOISE, PERIOD_S
from benchmarks.control_plane.scattered_fleet import Fleet
from controller.allocation.arrays import Floats, as_cells, as_numbers
from controller.allocation.plan_arrays import Holdings, split_numbers
from controller.core.view import Settings
from controller.simulation.control import SimulatedController
from steering.config.load import load_config
from steering.model.report import FlowReports, Report
from steering.processes.garbage_collection import collect_seldom

INTERVALS, SETTLING = 30, 5


def report(control: SimulatedController, fleet: Fleet, rtts: Floats | None, interval: int) -> None:
    table, chance = control.edition.plan.table, np.random.default_rng(interval)
    holdings = Holdings(table.splits, fleet.caches)
    flows, entry = holdings.entries(split_numbers(table)[: fleet.demand.size])
    loads = fleet.demand.ravel()[flows] * holdings.share[entry] * chance.normal(1, NOISE, len(flows))
    places, names = holdings.place[entry], (*fleet.domains, *fleet.groups)
    for number, cache in enumerate(fleet.caches):
        groups, domains = np.divmod(flows[places == number], len(fleet.domains))
        own = loads[places == number]
        columns = as_numbers(domains), as_numbers(groups + len(fleet.domains)), as_cells(own)
        listed = FlowReports(names, *columns, array("d", [0.9]) * len(own))
        seen = () if rtts is None else np.unique(groups).tolist()
        measured = {fleet.groups[g]: rtts[number, g] * chance.normal(1, NOISE) for g in seen}
        sent = Report(cache, float(own.sum()), 0.9, listed, PERIOD_S, rtt_ms=measured or None)
        control.report(sent, interval * PERIOD_S - 1)


def main() -> None:
    fleet, seconds = Fleet(1000, 1000, 200), np.zeros((INTERVALS, 2))
    with TemporaryDirectory() as folder:
        (path := Path(folder, "steering.yaml")).write_text(
            yaml.safe_dump(fleet.config(Path(folder)), sort_keys=False)
        )
        cores = [
            (SimulatedController(load_config(path).network, Settings()), own)
            for own in (None, fleet.true_rtts())
        ]
    collect_seldom()
    for interval in range(INTERVALS):
        for number, (control, rtts) in enumerate(cores):
            report(control, fleet, rtts, interval + 1)
            began = time.process_time()
            control.tick((interval + 1) * PERIOD_S)
            seconds[interval, number] = time.process_time() - began
    plain, learning = seconds[SETTLING:].mean(axis=0)
    print(f"{plain:.2f} s without round trips and {learning:.2f} s with them: {learning / plain:.2f} times")


if __name__ == "__main__":
    main()
