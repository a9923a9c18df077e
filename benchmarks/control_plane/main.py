"""Runs `steering up` with the default settings, under reports, and holds it against its targets."""

import argparse
import json
import os
import signal
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.control_plane.observation import Watcher
from benchmarks.control_plane.reporting_caches import PERIOD_S, report_for_ever
from benchmarks.control_plane.scattered_fleet import Fleet, subnet
from controller.allocation.planner import make_plan
from steering.config.load import load_config
from steering.model.conditions import Conditions
from steering.model.plan import Plan
from steering.processes.garbage_collection import collect_seldom
from steering.store.store import Store
from tests.support.machine import wait_for
from tests.support.processes import Process, spawning
from tests.support.site import NOT_YET, Site


class Case(NamedTuple):
    groups: int
    domains: int
    caches: int
    by_flow: bool = False
    with_rules: bool = False
    with_rtts: bool = False


CASES = {
    "100k": Case(1000, 100, 200),
    "100k-flows": Case(1000, 100, 200, by_flow=True),
    "100k-groups": Case(10_000, 10, 200),
    "100k-caches": Case(1000, 100, 2000),
    "1m": Case(1000, 1000, 200),
    "1m-flows": Case(1000, 1000, 200, by_flow=True),
    "1m-rtt": Case(1000, 1000, 200, by_flow=True, with_rtts=True),
    "1m-rules": Case(1000, 1000, 200, with_rules=True),
    "1m-groups": Case(10_000, 100, 200),
    "1m-caches": Case(1000, 1000, 2000),
}
TARGETS = {
    100_000: {
        "drain_s": 0.5,
        "reports_to_use_s": 1.5,
        "against_bare": 0.5,
        "pss_mb": 500,
        "first_answer_s": 2,
    },
    1_000_000: {
        "drain_s": 1,
        "reports_to_use_s": 10,
        "against_bare": 0.5,
        "pss_mb": 2000,
        "first_answer_s": 5,
    },
}
STOP_S = 5.0
SETTLING_PLANS = 6
"""The first move half of all traffic. They count toward memory and `longest_plan_s` only."""
DRAINS_AFTER_S = (0.05, 0.3, 0.8, 2.0, 5.0)
"""From the start of a plan, so that drains meet every stage of the work."""


def answer(site: Site, fleet: Fleet, group: int) -> set[str]:
    return {rrset[0].to_text() for rrset in site.query(subnet(group), fleet.domains[-1], 0.05).answer}


def start(site: Site, fleet: Fleet) -> tuple[Process, float]:
    """And the seconds to the first answer."""
    began, process = time.monotonic(), site.launch()
    wait_for(lambda: answer(site, fleet, 0), "an answer", ignoring=NOT_YET)
    seconds = time.monotonic() - began
    site.wait_until_ready(process=process)
    return process, seconds


def stop(process: Process) -> float:
    began = time.monotonic()
    assert process.stop() == 0, process.log
    return time.monotonic() - began


def history(site: Site) -> list[dict[str, Any]]:
    """Oldest first."""
    plans: list[dict[str, Any]] = site.get("/v1/history", limit=1000)["plans"]
    return plans[::-1]


def is_routine(plan: dict[str, Any]) -> bool:
    return [trigger["kind"] for trigger in plan["triggers"]] == ["interval"]


def time_drain(site: Site, fleet: Fleet, group: int, only: str | None) -> float | None:
    """Of the cache that a group is sent to. None if it is sent to the origin."""
    scope = {"groups": [fleet.groups[group]], "domains": [fleet.domains[-1]]}
    names = {cache["addresses"][0]: name for name, cache in site.config["caches"].items()}
    doomed = wait_for(lambda: answer(site, fleet, group), "an answer", ignoring=NOT_YET).pop()
    if doomed not in names:
        return None
    began = time.monotonic()
    order = {"caches": [names[doomed]]} | ({only: scope[only]} if only else {})
    site.api.post("/v1/drains", json=order).raise_for_status()
    # Several answers, since a flow on several caches need not list each every time.
    wait_for(
        lambda: all(doomed not in answer(site, fleet, group) for _ in range(10)),
        "the drain",
        ignoring=NOT_YET,
    )
    return time.monotonic() - began


def time_drains(site: Site, fleet: Fleet, some_start: float, is_narrow: bool) -> list[float]:
    """Narrow drains are for one group and for one domain, in turn."""
    groups, times = iter(range(len(fleet.groups) // (4 if is_narrow else 2), len(fleet.groups))), []
    for delay, only in zip(DRAINS_AFTER_S, cycle(["groups", "domains"] if is_narrow else [None])):
        time.sleep((some_start + delay - time.time()) % PERIOD_S)
        times.append(next(seconds for group in groups if (seconds := time_drain(site, fleet, group, only))))
    return times


def capture_replan(site: Site) -> tuple[Plan, Conditions]:
    """A plan of the service's, and the conditions that it made the next one for."""
    plans = Store.open(None, site.state_dir).plans
    before = plans.edition()
    wait_for(lambda: plans.head() != before.head, "the next plan")
    return before.plan, plans.edition().conditions


def time_replan(path: Path, previous: Plan, conditions: Conditions) -> float:
    """In CPU seconds, like the peer. The first run is not timed: the service knows who reaches whom."""
    config = load_config(path, {})
    collect_seldom()
    make_plan(config.network, config.allocation, conditions, previous)
    began = time.process_time()
    make_plan(config.network, config.allocation, conditions, previous)
    return time.process_time() - began


def run(case: Case, plans: int, folder: Path) -> dict[str, float]:
    fleet, context = Fleet(*case[:3]), get_context("spawn")
    with spawning(folder) as spawn:
        site = Site(folder, spawn, fleet.config(folder, case.with_rules), {"TMPDIR": str(folder)})
        process, first_start_s = start(site, fleet)
        watcher = Watcher(process.pid, next(folder.glob("steering-*/node.sock")), site.url)
        caches = context.Process(
            target=report_for_ever, args=(fleet, site.state_dir, site.api_port, case.by_flow, case.with_rtts)
        )
        watcher.start()
        caches.start()
        try:
            while len(routine := [*filter(is_routine, history(site))]) < SETTLING_PLANS + plans:
                assert caches.is_alive(), "a report was refused"
                time.sleep(1)
            starts = {plan["version"]: plan["at"] - plan["duration_s"] for plan in routine[SETTLING_PLANS:]}
            replan = capture_replan(site)
            drains, peak_mb = time_drains(site, fleet, max(starts.values()), False), watcher.peak_mb
            narrow = time_drains(site, fleet, max(starts.values()), True)
            assert caches.is_alive(), "a report was refused"
        finally:
            caches.terminate()
            caches.join()
        watcher.stop()
        all_plans, log = history(site), process.log
        stop_s = stop(process)
        process, restart_s = start(site, fleet)
        stop_s = max(stop_s, stop(process))
    with ProcessPoolExecutor(1, context) as pool:
        bare_s = pool.submit(fleet.bare_solve).result()
        replan_s = pool.submit(time_replan, site.path, *replan).result()
    plan_s = statistics.median(plan["duration_s"] for plan in routine[SETTLING_PLANS:])
    return {
        "drain_s": max(drains),
        "narrow_drain_s": max(narrow),
        "reports_to_use_s": max(watcher.in_use_since[version] - began for version, began in starts.items()),
        "against_bare": replan_s / bare_s,
        "pss_mb": peak_mb,
        "narrow_pss_mb": watcher.peak_mb,
        "first_answer_s": max(first_start_s, restart_s),
        "stop_s": stop_s,
        "replan_s": replan_s,
        "estimate_and_plan_s": plan_s,
        "longest_plan_s": max(plan["duration_s"] for plan in all_plans),
        "bare_s": bare_s,
        "slowest_probe_s": watcher.slowest_probe_s,
        "failed_plans": sum(plan["failure"] is not None for plan in all_plans),
        "lost_leases": log.count("no longer leads"),
        "estimate_over_demand": routine[-1]["demand"] / fleet.demand.sum(),
        "origin_share": routine[-1]["origin_share"],
        "moved_share": routine[-1]["moved_share"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default, all")
    parser.add_argument("--plans", type=int, default=5, help="how many to time")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"no such case: {', '.join(unknown)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For the processes that stand in for caches, and that time.
    for name in options.cases or CASES:
        case = CASES[name]
        with TemporaryDirectory() as folder:
            figures = run(case, options.plans, Path(folder))
        targets = TARGETS[case.groups * case.domains] | {
            "stop_s": STOP_S,
            "failed_plans": 0,
            "lost_leases": 0,
        }
        missed = [key for key, most in targets.items() if figures[key] > most]
        rounded = {key: round(float(figure), 3) for key, figure in figures.items()}
        print(json.dumps({"case": name, **rounded, "missed": missed}), flush=True)
