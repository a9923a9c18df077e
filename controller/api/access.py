"""What routes depend on: the controller, the caller's rights, and names that must exist."""

from collections.abc import Collection
from contextlib import suppress
from typing import Annotated

from fastapi import Depends, Query, Request, Response

from controller.api.bearer_tokens import Caller
from controller.api.refusals import Refusal
from controller.core.view import View
from controller.loop.controller import Controller
from steering.config.errors import no_such
from steering.config.names import usual_spelling
from steering.model.edition import Edition
from steering.model.http_limits import WARNING_HEADER
from steering.model.network import Network
from steering.store.errors import StoreError


async def _controller(request: Request) -> Controller:
    controller: Controller = request.app.state.controller
    return controller


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheController = Annotated[Controller, Depends(_controller)]
TheCaller = Annotated[Caller, Depends(_caller)]


async def _may_read(caller: TheCaller) -> None:
    if caller.role == "cache":
        raise Refusal(403, f"this token can only report for {caller.cache} and read its catalog")
    if caller.role == "purge":
        raise Refusal(403, "this token can only purge")


async def _may_change(caller: TheCaller) -> None:
    if caller.role != "operator":
        raise Refusal(403, "this needs the operator's token, STEERING_API_TOKEN")


async def _may_purge(caller: TheCaller) -> None:
    if caller.role not in ("operator", "purge"):
        raise Refusal(403, "this needs the operator's token, or that of `steering token --purge`")


async def _author(
    request: Request,
    by: Annotated[
        str | None,
        Query(
            min_length=1,
            max_length=100,
            description="Who is asking, for the history; by default, the address.",
        ),
    ] = None,
) -> str:
    if by and not by.isprintable():
        raise Refusal.of_fields({"by": "must be printable text"})
    return by or (request.client.host if request.client else "unknown")


MAY_READ = Depends(_may_read)
MAY_CHANGE = Depends(_may_change)
MAY_PURGE = Depends(_may_purge)
Author = Annotated[str, Depends(_author)]


def need_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise Refusal(404, no_such(kind, name, known))


def need_cache(controller: Controller, name: str) -> None:
    """It may have joined at another controller, since this one last looked at the store."""
    if name not in controller.network.caches:
        with suppress(StoreError):
            controller.view()
        need_known("cache", name, controller.network.caches)


def configured_domain(network: Network, host: str | None) -> str | None:
    """The steered domain that must cover a host name, if one is given."""
    if host is None:
        return None
    domain = network.topology.steered_domain(usual_spelling(host[:300])) or host
    need_known("steered domain", domain, network.domains)
    return domain


def warn_in_headers(response: Response, warnings: list[str]) -> None:
    """For a reply that has no body."""
    for warning in warnings:
        response.headers.append(WARNING_HEADER, ascii(warning)[1:-1])


def need_edition(view: View) -> Edition:
    if view.edition is None:
        raise Refusal(503, "the first plan is still being made")
    return view.edition
