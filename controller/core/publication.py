"""Makes an edition: a plan with its version, its conditions and its measures, ready to be published."""

from collections.abc import Sequence
from dataclasses import replace

from controller.allocation.measures import measure_plan
from controller.allocation.patch import patch_plan
from controller.core.jobs import Result
from controller.core.view import View
from steering.model.edition import Edition, Head
from steering.model.health import Health
from steering.model.learnt import as_learnt
from steering.model.lww_map import DRAIN, MEMBER, SITE_DRAIN, WATERMARK
from steering.model.plan_record import PlanRecord, Trigger


def make_edition(
    view: View, health: Health, result: Result, head: Head, triggers: Sequence[Trigger], now: float
) -> Edition:
    """The result's plan, or else the view's. It is patched unless it is for the fleet and health of now."""
    network, last = view.network, view.edition.plan if view.edition else None
    plan, conditions = result.plan, result.conditions
    if (
        plan is None
        or (plan.fleet, plan.table.grid.plain) != (network.fleet, network.grid)
        or (conditions.states, conditions.dead_addresses) != (health.states(), health.dead_addresses)
    ):
        conditions = conditions.with_health(health)
        plan = patch_plan(network, view.settings.allocation, conditions, plan or last)
    record = PlanRecord(
        **head._asdict(),
        at=now + view.clock_offset,
        policy=plan.policy,
        triggers=tuple(triggers),
        duration_s=result.duration_s,
        failure=result.failure,
        **measure_plan(as_learnt(network, conditions.paths), plan, last)._asdict(),
    )
    # The plan carries its drains, joins and removals, so that a node can tell if a later plan has lost any.
    entries = {
        key: entry
        for key, entry in view.entries.items()
        if key.startswith((MEMBER, SITE_DRAIN, WATERMARK))
        or (key.startswith(DRAIN) and key.split("/")[1] in plan.caches)
    }
    return Edition(replace(plan, **head._asdict(), entries=entries, fleet=network.fleet), conditions, record)
