"""The current plan, and those before it."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from controller.api.access import MAY_READ, TheController, configured_domain, need_edition, need_known
from steering.model.history import TriggerKind
from steering.model.plan import CacheState
from steering.store.plans import HISTORY_LENGTH

router = APIRouter(tags=["plan"], dependencies=[MAY_READ])


class PlannedFlow(BaseModel):
    group: str
    domain: str
    demand: float
    units: dict[str, int]
    origin_units: int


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


class RecordBody(BaseModel):
    version: int
    epoch: str
    at: float
    policy: str
    triggers: list[TriggerBody]
    duration_s: float
    demand: float
    moved_share: float
    cold_share: float
    origin_share: float
    mean_latency_ms: float | None
    failure: str | None


class HistoryBody(BaseModel):
    plans: list[RecordBody]


@router.get("/plan", response_model=PlanBody)
def get_plan(controller: TheController, group: str | None = None, domain: str | None = None) -> JSONResponse:
    """Every flow with its units, also those with no demand; or only those of one group or domain."""
    network = controller.config.network
    if group is not None:
        need_known("group", group, network.groups)
    domain = configured_domain(network, domain)
    return JSONResponse(need_edition(controller.view()).plan.to_json(group, domain))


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
