"""Puts the routes together."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from controller.api.field_meanings import explain_fields
from controller.api.gate import Gate
from controller.api.refusals import ErrorBody, handle_errors
from controller.api.routes import caches, drains, latency, members, nodes, plan, reports, sites, tokens, usage
from controller.api.routes.console import console_routes
from controller.api.routes.explain import explain_routes
from controller.api.routes.overview import overview_routes
from controller.api.routes.probes import probe_routes
from controller.api.routes.purges import Waiters, purge_routes
from controller.api.routes.what_if import what_if_routes
from controller.loop.controller import Controller
from controller.status.metrics import ControllerMetrics


def create_app(controller: Controller, node_socket: Path | None = None) -> FastAPI:
    """`node_socket` is where a DNS node on this machine serves its metrics."""
    app = FastAPIOffline(
        title="steering",
        summary="Caches report here; operators read the plan and drain caches.",
        version=version("steering"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.controller = controller
    metrics = ControllerMetrics(controller)
    handle_errors(app)
    app.add_middleware(Gate, controller=controller, results=metrics.reports)
    # The gate checks the token. It is declared here so that the OpenAPI page asks for one.
    v1 = APIRouter(
        prefix="/v1",
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        responses={"4XX": {"model": ErrorBody}, 503: {"model": ErrorBody}},
    )
    resources = reports, plan, caches, members, sites, drains, nodes, latency, usage, tokens
    routers = [*(own.router for own in resources), explain_routes(), what_if_routes(), overview_routes()]
    app.state.waiters = waiters = Waiters()
    controller.purges.on_change = waiters.wake
    routers.append(purge_routes(waiters))
    for router in routers:
        v1.include_router(router)
    app.include_router(v1)
    app.include_router(console_routes())
    app.include_router(probe_routes(metrics, node_socket))
    describe = app.openapi
    app.openapi = cache(lambda: explain_fields(describe(), routers))  # type: ignore[method-assign]
    return app
