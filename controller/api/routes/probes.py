"""Metrics and probes, which need no token. Under `steering up` they speak for the DNS node too."""

from pathlib import Path

import httpx
from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from controller.api.access import TheController, need_edition
from controller.api.refusals import Refusal
from controller.status.metrics import ControllerMetrics

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
NODE_TIMEOUT_S = 2.0


def probe_routes(metrics: ControllerMetrics, node_socket: Path | None) -> APIRouter:
    router = APIRouter(tags=["probes"])
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(namespace="steering", registry=registry)
    node = (
        httpx.Client(transport=httpx.HTTPTransport(uds=str(node_socket)), trust_env=False)
        if node_socket
        else None
    )

    def ask_node(path: str) -> bytes | None:
        """The DNS node's page; empty if this controller has no node, and None if that does not answer."""
        try:
            return (
                node.get(f"http://node{path}", timeout=NODE_TIMEOUT_S).raise_for_status().content
                if node
                else b""
            )
        except httpx.HTTPError:
            return None

    @router.get("/metrics", response_class=Response)
    def get_metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(registry) + (ask_node("/metrics") or b""), media_type=CONTENT_TYPE)

    @router.get("/healthz")
    async def get_health() -> dict[str, str]:
        """200 while the process runs."""
        return {"status": "ok"}

    @router.get("/readyz")
    def get_readiness(controller: TheController) -> dict[str, str]:
        """200 while the store can be read and written, and has a plan."""
        if controller.mirror.trouble:
            raise Refusal(503, "the store cannot be used; the log says why")
        if not controller.can_write:
            raise Refusal(503, "the store can be read, but writes fail; the log says why")
        need_edition(view := controller.mirror.view)
        if view.lost_edition:
            raise Refusal(503, "the store has lost the plan, which is being restored")
        if ask_node("/readyz") is None:
            raise Refusal(503, "the DNS node does not answer yet")
        return {"status": "ok"}

    return router
