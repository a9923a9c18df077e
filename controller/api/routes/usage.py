"""The usage of quotas and bills, and the operator's corrections to it."""

import json
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from controller.api.access import MAY_CHANGE, MAY_READ, Author, TheController, need_known
from controller.api.refusals import Refusal
from controller.budget.keeper import usage_key
from controller.status.usage import Usage, usages, warn_of_budgets
from steering.config.sections.contracts import MAX_MBPS, MAX_VOLUME
from steering.model.lww_map import Draft

router = APIRouter(tags=["usage"])


@dataclass(frozen=True)
class UsageBody:
    contracts: list[Usage]
    """Each quota and each bill."""
    mbps_per_load: dict[str, float]
    """By domain: the bandwidth that a load of 1 has been seen to bring."""
    warnings: list[str]
    """What the operator should know of them, such as that a quota is spent."""


class Correction(BaseModel):
    """What the provider's meter shows for the period so far."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    bytes: Annotated[float, Field(ge=0, le=MAX_VOLUME)] | None = None
    """For a quota or a commit."""
    mbps: Annotated[float, Field(ge=0, le=MAX_MBPS)] | None = None
    """For a percentile."""
    only: Literal["quota", "billing"] | None = None
    """Which of the two to set. It is needed if they are volumes with different periods."""


@dataclass(frozen=True)
class Corrected:
    warnings: list[str]
    """Such as that the change could not be saved."""


@router.get("/usage", dependencies=[MAY_READ])
def get_usage(controller: TheController) -> UsageBody:
    """Each quota and bill: so far, and as expected at the period's end."""
    view = controller.view()
    network, budgets = view.network, view.budgets
    rates = {name: rate for name, rate in budgets.mbps_per_load.items() if name in network.domains}
    return UsageBody(usages(network, budgets), rates, list(warn_of_budgets(network, budgets)))


@router.put("/usage/{section}/{name}", dependencies=[MAY_CHANGE])
def set_usage(
    section: Literal["caches", "sites"], name: str, body: Correction, controller: TheController, by: Author
) -> Corrected:
    """Set the usage of the present period so far. It counts from the next plan on."""
    view, owner = controller.view(), f"{section[:-1]} {name}"
    fleet, now = view.network.fleet, controller.store_time
    need_known(section[:-1], name, fleet.caches if section == "caches" else fleet.sites)
    own = {
        a: c for a, c in fleet.contracts.items() if a[:2] == (section, name) and body.only in (None, a.key)
    }
    if not own:
        raise Refusal(409, f"{owner} has no {body.only or 'quota and no billing'}")
    if not (given := body.model_dump(exclude_none=True, exclude={"only"})):
        raise Refusal.of_fields({"body": "needs bytes, or for a percentile mbps"})
    units = {account: "mbps" if contract.percentile else "bytes" for account, contract in own.items()}
    if wrong := given.keys() - units.values():
        how = "by a percentile, so give its bandwidth" if "bytes" in wrong else "by volume, so give that"
        raise Refusal.of_fields(dict.fromkeys(wrong, f"{owner} is metered {how}"))
    if "bytes" in given and len({c.period(now) for c in own.values() if not c.percentile}) > 1:
        problem = f"the quota and the commit of {owner} have different periods; say which, with --only"
        raise Refusal.of_fields({"only": problem})
    drafts = {
        usage_key(account): Draft(True, by, json.dumps([own[account].kind, given[unit], now]))
        for account, unit in units.items()
        if unit in given
    }
    return Corrected(controller.enter(lambda _: drafts))
