"""The current plan, and those before it."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field, model_validator

from controller.api.access import MAY_READ, TheController, configured_domain, need_edition, need_known
from steering.model.plan import CacheState, Plan
from steering.model.plan_record import TriggerKind
from steering.store.plans import HISTORY_LENGTH

FLOWS_AT_ONCE = 500

router = APIRouter(tags=["plan"], dependencies=[MAY_READ])


class PlannedSplit(BaseModel):
    demand: float
    units: dict[str, int]
    """By cache: its mapping units. Each unit is an equal part of the flow."""
    origin_units: int
    """The units that go to the origin."""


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
    """One for each pair of a group and a domain."""
    caches: dict[str, PlannedCache]
    """By name."""


class TriggerBody(BaseModel):
    kind: TriggerKind
    """What happened."""
    cache: str | None
    by: str | None


class PathTriggerBody(TriggerBody):
    """For the kinds `broken` and `reopened`."""

    group: str = Field(description="Whose path to the cache it is.")


class DrainTriggerBody(TriggerBody):
    """For a drain or a restore that has terms or a reason, and for a drain to come or its cancellation."""

    kind: Literal["drain", "restore", "schedule", "cancel"]
    detail: str | None = Field(description="Its groups, domains, share and end, in words.")
    reason: str | None = Field(description="As the operator gave it.")

    @model_validator(mode="after")
    def _is_not_plain(self) -> Self:
        if not (self.detail or self.reason):
            raise ValueError("a plain drain has no further fields")
        return self


class ChangeBody(BaseModel):
    key: str = Field(description="As in caches.fra-1.capacity.")
    old: str | None = Field(description="Null if it was not written. A secret is never shown.")
    new: str | None = Field(description="Null if it is no longer written.")


class ReloadTriggerBody(TriggerBody):
    """For a reload that has changed the config."""

    changes: list[ChangeBody] = Field(min_length=1, description="The first 20.")
    detail: str | None = Field(description="How many more there are, and in which sections.")


AnyTrigger = PathTriggerBody | DrainTriggerBody | ReloadTriggerBody | TriggerBody


class RecordBody(BaseModel):
    version: int
    epoch: str
    at: float
    """When the plan was made, in Unix time."""
    policy: str
    triggers: list[Annotated[AnyTrigger, Field(union_mode="left_to_right")]]
    """Why it was made."""
    duration_s: float
    """How long it took to make."""
    demand: float
    moved_share: float
    cold_share: float
    origin_share: float
    mean_latency_ms: float | None
    failure: str | None
    """Why the policy failed, if this plan rests on the last."""
    spending: float | None
    missed_preference_share: float | None


class HistoryBody(BaseModel):
    plans: list[RecordBody]
    """The newest first."""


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
