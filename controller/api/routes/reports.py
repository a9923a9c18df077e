"""Caches post their reports here."""

from fastapi import APIRouter
from pydantic import BaseModel

from controller.api.access import TheCaller, TheController
from controller.api.refusals import Refusal
from controller.intake.body import ReportBody
from controller.intake.resolution import InvalidReport, read_report
from steering.store.reports import TooManyInstances

router = APIRouter(tags=["reports"])


class Receipt(BaseModel):
    cache: str
    ignored_domains: list[str]
    """Names that are neither steered nor aliases."""


@router.post("/reports")
def post_report(body: ReportBody, controller: TheController, caller: TheCaller) -> Receipt:
    """Store a cache's load and hit ratio. A report that is refused changes nothing."""
    if caller.role == "viewer":
        raise Refusal(403, "a read-only token cannot report")
    if caller.role == "purge":
        raise Refusal(403, "this token can only purge")
    if caller.role == "cache" and caller.cache != body.cache:
        raise Refusal.of_fields({"cache": f"this token can only report for {caller.cache}"}, 403)
    if body.cache not in controller.network.caches:
        controller.view()  # It may just have joined at another controller.
    try:
        report, ignored = read_report(body, controller.network, controller.config.clients)
        controller.store.reports.put(report)
    except InvalidReport as error:
        raise Refusal.of_fields(error.mistakes) from None
    except TooManyInstances as error:
        raise Refusal.of_fields({"instance": str(error)}) from None
    return Receipt(cache=report.cache, ignored_domains=ignored)
