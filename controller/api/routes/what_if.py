"""What a change would do."""

import asyncio
from dataclasses import replace

from fastapi import APIRouter, Request

from controller.api.access import MAY_READ, TheController, configured_domain, need_edition, need_known
from controller.api.refusals import Refusal
from controller.api.routes.drains import checked, start_of
from controller.loop.controller import Controller
from controller.what_if.inputs import PlanInputs
from controller.what_if.question import Question
from controller.what_if.runner import Runner, TooManyQuestions
from controller.what_if.trials import Outcome
from steering.model.drains import all_drains, in_force, wholly_drained, with_drains
from steering.processes.supervisor import ChildFailed


def what_if_routes() -> APIRouter:
    router = APIRouter(tags=["explain"], dependencies=[MAY_READ])
    runner = Runner()

    @router.post("/what-if")
    async def what_if(question: Question, controller: TheController, request: Request) -> Outcome:
        """Plan against live demand with and without some changes, and compare. Nothing is published."""
        try:
            inputs, question = await asyncio.to_thread(_pose, controller, question)
            return await runner.answer(inputs, question, request.is_disconnected)
        except TooManyQuestions as error:
            raise Refusal(429, str(error)) from None
        except ChildFailed as error:
            raise Refusal(503, f"the what-if gave no plan: {error}") from None
        except asyncio.CancelledError:
            raise Refusal(503, "the controller is stopping") from None

    return router


def _pose(controller: Controller, question: Question) -> tuple[PlanInputs, Question]:
    """The live inputs; and the question with its names checked, and its domains spelt as configured."""
    view = controller.view()
    edition, health = need_edition(view), view.current_health()
    tried = question.config.network(view.network) if question.config else view.network
    for name in (*question.drain, *question.lose):
        need_known(
            "cache or site" if tried.fleet.sites else "cache", name, {*tried.caches, *tried.fleet.sites}
        )
    if question.each_site and not tried.fleet.sites:
        raise Refusal.of_fields({"each_site": "the config has no sites"})
    scales = []
    for scale in question.scale:
        if scale.group is not None:
            need_known("group", scale.group, tried.groups)
        scales.append(scale.model_copy(update={"domain": configured_domain(tried, scale.domain)}))
    # A drain that is not in the plan yet counts too.
    at = start_of(question.at, controller.store_time)
    drains = (
        [drain for drain in all_drains(view.entries) if drain.stands_at(at)] if at else in_force(view.entries)
    )
    out = wholly_drained(drains, view.network.fleet)
    states = {name: own._replace(drained=name in out).state for name, own in health.caches.items()}
    conditions = replace(edition.conditions, states=states, ramps=health.ramps())
    inputs = PlanInputs(
        with_drains(view.network, drains), view.settings.allocation, conditions, edition.plan, drains
    )
    orders = [checked(order, tried) for order in question.drains]
    return inputs, question.model_copy(update={"scale": scales, "drains": orders})
