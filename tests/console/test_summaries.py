"""What the console is drawn from."""

from dataclasses import replace

import pytest

from controller.console.map_links import MAX_LINKS, GroupTraffic, Link, sum_traffic
from controller.status.alerts import Situation, find_alerts
from controller.status.cache_status import CacheStatus
from steering.config.sections.allocation import AllocationSettings
from steering.model.grid import Flow
from steering.model.plan import FlowPlan, Plan
from steering.model.plan_record import PlanRecord

CACHE = CacheStatus("up", None, 100, 90, 50, 0, True, 50, 0.9, 1)
RECORD = PlanRecord(1, "epoch", 0, "greedy", (), 0.1, 50, 0, 0, 0, 10)
CALM = Situation({"fra-1": CACHE}, RECORD, plan_age_s=12)


def with_cache(**fields):
    return {"caches": {"fra-1": replace(CACHE, **fields)}}


def alerts(**change):
    return [(a.level, a.text) for a in find_alerts(replace(CALM, **change), AllocationSettings(interval=10))]


def test_a_calm_fleet_raises_nothing_even_when_planned_to_the_brim():
    assert alerts() == alerts(**with_cache(planned_load=100.0000001)) == []


@pytest.mark.parametrize(
    ("change", "level", "words"),
    [
        (with_cache(state="down"), "critical", "Down: fra-1."),
        (with_cache(planned_load=120), "critical", "Planned beyond capacity: fra-1."),
        (with_cache(reported_load=120), "warning", "more load than capacity: fra-1."),
        (with_cache(reported=False, reported_load=None), "warning", "Never reported: fra-1."),
        (with_cache(full=True), "warning", "Full: fra-1."),
        (with_cache(state="drained"), "notice", "Drained: fra-1."),
        ({"held_s": 0}, "critical", "held for 0 s"),
        ({"checks_held_s": 0}, "critical", "checker is suspect"),
        (with_cache(dead_addresses=("192.0.2.1",)), "warning", "With a dead address: fra-1."),
        ({"plan_age_s": 45}, "critical", "No plan for 45 s"),
        (
            {"plan": replace(RECORD, failure="its process died")},
            "critical",
            "rests on the last: its process died",
        ),
        ({"plan": replace(RECORD, origin_share=0.25)}, "warning", "25.0% of demand overflows"),
        ({"plan": None, "plan_age_s": None}, "warning", "first plan"),
        ({"reload_failed": True}, "warning", "could not be reloaded"),
    ],
)
def test_each_fault_raises_one_alert(change, level, words):
    ((found, text),) = alerts(**change)
    assert found == level
    assert words in text


def test_the_worst_alert_comes_first():
    assert [level for level, _ in alerts(reload_failed=True, **with_cache(state="down"))] == [
        "critical",
        "warning",
    ]


def test_traffic_is_summed_over_domains_or_kept_to_one():
    flows = {
        Flow("berlin", "a"): FlowPlan(160, {"fra-1": 12, "ams-1": 3}, 1),
        Flow("berlin", "b"): FlowPlan(40, {"ams-1": 1}),
        Flow("berlin", "stranded"): FlowPlan(5, {}),
        Flow("oslo", "a"): FlowPlan(0, {"ams-1": 1}),
    }
    whole = sum_traffic(Plan("greedy", flows, {}))
    assert whole.groups == {"berlin": GroupTraffic(205, 10)}
    assert whole.links == [Link("berlin", "fra-1", 120), Link("berlin", "ams-1", 70)]
    assert sum_traffic(Plan("greedy", flows, {}), "b").links == [Link("berlin", "ams-1", 40)]


def test_only_the_heaviest_links_of_a_large_plan_are_sent():
    flows = {Flow(str(n), "a"): FlowPlan(n + 1, {"fra-1": 1}) for n in range(MAX_LINKS + 7)}
    traffic = sum_traffic(Plan("greedy", flows, {}))
    assert (len(traffic.links), traffic.links_left_out, traffic.links[-1].load) == (MAX_LINKS, 7, 8)
