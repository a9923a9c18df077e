"""Tokens for one cache, and for viewers."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from controller.api.access import MAY_CHANGE, Author, TheController, need_cache, warn_in_headers
from controller.api.bearer_tokens import PURGER, VIEWER, Caller, derive_token
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from steering.model.lww_map import Draft

router = APIRouter(tags=["tokens"], dependencies=[MAY_CHANGE])


class TokenBody(BaseModel):
    token: str
    """To be sent as `Authorization: Bearer TOKEN`."""


def _secret(controller: Controller, holder: Caller) -> str:
    if holder.role == "cache":
        need_cache(controller, holder.cache)
    secret = controller.config.api.token
    if secret is None:
        raise Refusal(
            409, "this API is open, and needs no token; set STEERING_API_TOKEN for the controller first"
        )
    return secret.get_secret_value()


def _issue(controller: Controller, holder: Caller) -> TokenBody:
    return TokenBody(token=derive_token(_secret(controller, holder), holder, controller.view().entries))


def _revoke(controller: Controller, holder: Caller, by: str, response: Response) -> None:
    _secret(controller, holder)
    warn_in_headers(response, controller.enter(lambda _: {holder.revocation_key: Draft(True, by)}))


@router.get("/tokens/caches/{name}")
def get_cache_token(name: str, controller: TheController) -> TokenBody:
    """The token that can report for this cache alone, and read its catalog."""
    return _issue(controller, Caller("cache", name))


@router.delete("/tokens/caches/{name}", status_code=204)
def revoke_cache_token(name: str, controller: TheController, by: Author, response: Response) -> None:
    """Revoke this cache's token. The next one that is fetched is new."""
    _revoke(controller, Caller("cache", name), by, response)


@router.get("/tokens/read-only")
def get_read_only_token(controller: TheController) -> TokenBody:
    """The token that can look at everything and change nothing."""
    return _issue(controller, VIEWER)


@router.delete("/tokens/read-only", status_code=204)
def revoke_read_only_token(controller: TheController, by: Author, response: Response) -> None:
    """Revoke the read-only token. The next one that is fetched is new."""
    _revoke(controller, VIEWER, by, response)


@router.get("/tokens/purge")
def get_purge_token(controller: TheController) -> TokenBody:
    """The token that can purge and do nothing else, as for a deploy pipeline."""
    return _issue(controller, PURGER)


@router.delete("/tokens/purge", status_code=204)
def revoke_purge_token(controller: TheController, by: Author, response: Response) -> None:
    """Revoke the token for purges. The next one that is fetched is new."""
    _revoke(controller, PURGER, by, response)
