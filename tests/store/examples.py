"""One value of each stored kind. The files in samples/ hold them as each released format wrote them."""

from dataclasses import replace
from ipaddress import ip_address

from steering.model.conditions import Conditions, Feedback, conditions_of
from steering.model.edition import Edition
from steering.model.fleet import Cache, Fleet
from steering.model.grid import Flow
from steering.model.health import CacheHealth, Health
from steering.model.lww_map import Draft, Entry
from steering.model.places import Location
from steering.model.plan import CachePlan, FlowPlan, Plan
from steering.model.plan_record import PlanRecord, Trigger
from steering.model.report import FlowReport, ObjectReport, QueryCounts, Report
from steering.store.checkpoint import Checkpoint
from steering.store.codec import PlanFeedback

FLOW = Flow("007", "video.cdn.example.com")
FLEET = Fleet(
    {
        "fra-1": Cache(
            "fra-1",
            (ip_address("192.0.2.1"), ip_address("2001:db8::1")),
            1000.0,
            Location(50, 8),
            500.0,
            frozenset({FLOW.domain}),
            ("ams-1",),
            10**9,
            None,
            "pods.example",
            0.0,
            7,
        ),
        "ams-1": Cache("ams-1", (), 500.0, host="hired.example", price=0.5),
    }
)
PLAN = Plan(
    "greedy",
    {FLOW: FlowPlan(300.0, {"fra-1": 12, "ams-1": 3}, 1), Flow("münchen", FLOW.domain): FlowPlan(0.0, {}, 1)},
    {"fra-1": CachePlan("up", 1000.0, 225.0), "ams-1": CachePlan("drained", 500.0, 56.25)},
    version=42,
    epoch="a1b2",
    entries={"drain/ams-1": Entry(1_800_000_000_000_000, True, "ops")},
    fleet=FLEET,
)
OLD_FLEET = Fleet(
    {name: Cache(name, (), cache.capacity) for name, cache in FLEET.caches.items()}, partial=True
)
"""What the samples of formats 1 and 2 say of those caches."""
CONDITIONS = Conditions(
    background={"fra-1": 5.0},
    hit_ratios={"fra-1": 0.9},
    domain_hit_ratios={("fra-1", FLOW.domain): 0.8},
    ramps={"fra-1": 0.5},
)
FEEDBACK = PlanFeedback(
    "a1b2",
    42,
    Feedback({"fra-1": 200.0}, frozenset({FLOW.domain}), {"www.example.org": 140.0}),
)
RECORD = PlanRecord(
    42, "a1b2", 1.8e9, "greedy", (Trigger("drain", "ams-1", "ops"),), 0.1, 300.0, 0.2, 0.1, 0.0625, 7.5
)
HEALTH = Health({"fra-1": CacheHealth(True, ramp=0.5), "ams-1": CacheHealth(True, True, True, True)}, 12)
LWW_MAP = {"drain/ams-1": Entry(1_800_000_000_000_000, True, "ops"), "revocation/": Entry(7, True, "ops")}
REPORT = Report(
    "fra-1",
    420.0,
    0.93,
    (FlowReport(FLOW.domain, "007", 300.0, 0.9), FlowReport(None, None, 20.0)),
    10.0,
    "rack/2",
    (ObjectReport(FLOW.domain, "/a?b", 1.5, 1234),),
)
QUERY_COUNTS = QueryCounts("node", 2.0, {FLOW: 17})
CHECKPOINT = Checkpoint(
    LWW_MAP,
    HEALTH,
    Edition(PLAN, conditions_of(PLAN, replace(CONDITIONS, feedback=FEEDBACK.feedback)), RECORD),
)


def edition(version, epoch="a1b2", trigger="interval"):
    record = replace(RECORD, version=version, epoch=epoch, triggers=(Trigger(trigger),))
    return Edition(replace(PLAN, version=version, epoch=epoch), CONDITIONS, record)


def put_drain(store, cache, active=True, known=None):
    key = f"drain/{cache}"
    return store.entries.put(lambda _: {key: Draft(active, "ops")}, known or {})[key]
