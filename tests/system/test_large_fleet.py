"""`steering up` with so many flows that nothing urgent may wait for a plan."""

import os
import signal
from pathlib import Path

import pytest

from benchmarks.control_plane.scattered_fleet import Fleet, subnet
from tests.support.machine import wait_for
from tests.support.processes import descendants
from tests.support.site import Site

pytestmark = pytest.mark.slow


def test_drains_reach_the_answers_while_planning_is_stuck_and_the_log_says_so(tmp_path, spawn):
    fleet = Fleet(1000, 30, 100)
    site = Site(tmp_path, spawn, fleet.config(tmp_path) | {"allocation": {"interval": "500ms"}})
    up = site.start()
    for name, capacity in zip(fleet.caches, fleet.capacities, strict=True):
        site.report(name, 0.7 * capacity)
    wait_for(lambda: site.get("/v1/overview")["plan"]["demand"] > 0.69 * fleet.capacities.sum(), "demand")
    flows = site.get("/v1/plan")["flows"]
    assert len(flows) == 1001 * 30
    assert sum(flow["demand"] > 0 for flow in flows if flow["group"] != "default") == 1000 * 30

    (planner,) = (
        p for p in descendants(up.pid) if b"loop.planning_process" in Path(f"/proc/{p}/cmdline").read_bytes()
    )
    os.kill(planner, signal.SIGSTOP)
    try:
        for group in map(subnet, (500, 600, 700)):
            doomed, *_ = site.answer(group, fleet.domains[-1])
            site.api.put(f"/v1/caches/{doomed}/drain").raise_for_status()
            wait_for(lambda g=group, c=doomed: c not in site.answer(g, fleet.domains[-1]), "the drain", 20)
        # Several leases long.
        wait_for(lambda: site.metrics()["steering_plan_age_seconds"] > 2.5, "the plan to age")
        assert site.metrics()["steering_leader"] == 1
        assert "planning cannot keep up" in up.log
    finally:
        os.kill(planner, signal.SIGCONT)
    site.wait_for_plans(2)
    assert "no longer leads" not in up.log
    assert list(site.states().values()).count("drained") == 3
