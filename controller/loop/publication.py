"""Makes an *edition*: a plan with its version, its conditions and its measures, ready to be published."""

from collections.abc import Sequence
from dataclasses import replace

from controller.allocation.measures import measure_plan
from steering.model.conditions import Conditions
from steering.model.ledger import DRAIN, HORIZON, MEMBER, Ledger
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.plan_record import PlanRecord, Trigger
from steering.store.plans import Edition, Head

NOTABLE_DURATION_S = 1.0
"""A plan that takes longer than this and than the interval means that planning cannot keep up."""


def make_edition(
    network: Network,
    plan: Plan,
    conditions: Conditions,
    previous: Plan | None,
    head: Head,
    ledger: Ledger,
    at: float,
    triggers: Sequence[Trigger],
    duration_s: float = 0.0,
    failure: str | None = None,
) -> Edition:
    measures = measure_plan(network, plan, previous)
    record = PlanRecord(
        version=head.version,
        epoch=head.epoch,
        at=at,
        policy=plan.policy,
        triggers=tuple(triggers),
        duration_s=duration_s,
        demand=measures.demand,
        moved_share=measures.moved_share,
        cold_share=measures.cold_share,
        origin_share=measures.origin_share,
        mean_latency_ms=measures.mean_latency_ms,
        failure=failure,
        spending=measures.spending,
    )
    # The plan carries its drains, joins and removals, so that a DNS node can tell if a later plan has lost
    # any.
    orders = {key: ledger[key] for name in plan.caches if (key := DRAIN + name) in ledger}
    orders |= {key: order for key, order in ledger.items() if key.startswith((MEMBER, HORIZON))}
    return Edition(replace(plan, version=head.version, epoch=head.epoch, orders=orders), conditions, record)
