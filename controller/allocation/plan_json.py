"""Reads a plan back from its public JSON form."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from steering.model.errors import SteeringError
from steering.model.grid import IPV6_ROW, Flow
from steering.model.plan import MAX_UNITS, CachePlan, CacheState, FlowPlan, Plan

Load = Annotated[float, Field(ge=0)]
Units = Annotated[int, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Split(_Strict):
    demand: Load
    units: dict[str, Units]
    origin_units: Units = 0

    @model_validator(mode="after")
    def _few_enough(self) -> Self:
        if (total := sum(self.units.values()) + self.origin_units) > MAX_UNITS:
            raise ValueError(f"a flow has at most {MAX_UNITS} units, got {total}")
        return self


class _Flow(_Split):
    group: str
    domain: str
    ipv4: _Split | None = None
    ipv6: _Split | None = None


class _Cache(_Strict):
    state: CacheState
    capacity: Load
    planned_load: Load


class _Plan(_Strict):
    version: int = Field(ge=0)
    epoch: str = Plan.epoch
    policy: str
    flows: list[_Flow]
    caches: dict[str, _Cache]


def parse_plan(text: str, filename: str) -> Plan:
    """The inverse of `Plan.to_json`."""
    try:
        plan = _Plan.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        fault = ": ".join(filter(None, (key.removeprefix("."), first["msg"].removeprefix("Value error, "))))
        raise SteeringError(
            f"{filename}: {fault}; give a plan as `steering plan --json` or GET /v1/plan prints it"
        ) from None

    flows: dict[Flow, FlowPlan] = {}
    for index, entry in enumerate(plan.flows):
        flow = Flow(entry.group, entry.domain)
        if flow in flows:
            raise SteeringError(
                f"{filename}: flows[{index}]: {flow.group!r} and {flow.domain!r} are listed twice; keep one"
            )
        for row, split in ((entry.group, entry.ipv4 or entry), (IPV6_ROW + entry.group, entry.ipv6)):
            if split:
                units = {cache: count for cache, count in split.units.items() if count}
                flows[Flow(row, entry.domain)] = FlowPlan(split.demand, units, split.origin_units)
    caches = {name: CachePlan(c.state, c.capacity, c.planned_load) for name, c in plan.caches.items()}
    return Plan(plan.policy, flows, caches, plan.version, plan.epoch)
