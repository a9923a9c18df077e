"""The current plan, and those before it."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from controller.api.access import MAY_READ, TheController, configured_domain, need_edition, need_known
from steering.model.plan import CacheState, Plan
from steering.model.plan_record import TriggerKind
from steering.store.plans import HISTORY_LENGTH

FLOWS_AT_ONCE = 500

router = APIRouter(tags=["plan"], dependencies=[MAY_READ])


class PlannedSplit(BaseModel):
    demand: float
    units: dict[str, int]
    origin_units: int


class PlannedFlow(PlannedSplit):
    group: str
    domain: str
    ipv4: PlannedSplit | None = Field(default=None, description="In a mixed fleet: what gives the A answers.")
    ipv6: PlannedSplit | None = Field(default=None, description="In a mixed fleet: what gives AAAA answers.")


class PlannedCache(BaseModel):
    state: CacheState
    capacity: float
    planned_load: float


class PlanBody(BaseModel):
    version: int
    epoch: str
    policy: str
    flows: list[PlannedFlow]
    caches: dict[str, PlannedCache]


class TriggerBody(BaseModel):
    kind: TriggerKind
    cache: str | None
    by: str | None


class PathTriggerBody(TriggerBody):
    """For the kinds `broken` and `reopened`."""

    group: str = Field(description="Whose path to the cache it is.")


class RecordBody(BaseModel):
    version: int
    epoch: str
    at: float
    policy: str
    triggers: list[Annotated[PathTriggerBody | TriggerBody, Field(union_mode="left_to_right")]]
    duration_s: float
    demand: float
    moved_share: float
    cold_share: float
    origin_share: float
    mean_latency_ms: float | None
    failure: str | None
    spending: float | None
    missed_preference_share: float | None


class HistoryBody(BaseModel):
    plans: list[RecordBody]


@router.get("/plan", response_model=PlanBody)
def get_plan(
    controller: TheController, group: str | None = None, domain: str | None = None
) -> StreamingResponse:
    """Every flow with its units, also those with no demand; or only those of one group or domain."""
    network = controller.network
    if group is not None:
        need_known("group", group, network.groups)
    domain = configured_domain(network, domain)
    plan = need_edition(controller.view()).plan
    return StreamingResponse(_in_pieces(plan, group, domain), media_type="application/json")


def _in_pieces(plan: Plan, group: str | None, domain: str | None) -> Iterator[str]:
    """The plan's JSON, streamed. A million flows at once would take a gigabyte, and block for seconds."""
    dumps = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
    before, _, after = dumps(plan.json_with([])).partition('"flows":[]')
    yield before + '"flows":['
    flows, comma = plan.json_flows(group, domain), ""
    while some := list(islice(flows, FLOWS_AT_ONCE)):
        yield comma + dumps(some)[1:-1]
        comma = ","
    yield "]" + after


@router.get("/history")
def get_history(
    controller: TheController,
    limit: Annotated[int, Query(ge=1, le=HISTORY_LENGTH)] = 100,
    events: Annotated[bool, Query(description="Leave out the plans that only the interval set off.")] = False,
) -> HistoryBody:
    """The latest plans, newest first: when, what set each off and who, and how much it moved."""
    controller.need_store()
    records = controller.store.plans.history(limit, routine=not events)
    return HistoryBody(plans=[RecordBody.model_validate(record, from_attributes=True) for record in records])
