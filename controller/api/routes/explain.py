"""Why a client gets the answer that it gets."""

from collections.abc import Callable
from ipaddress import ip_address, ip_network
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query

from controller.api.access import MAY_READ, TheController, need_edition, need_known
from controller.api.refusals import Refusal
from controller.status.explanation import Asker, Explainer, Explanation
from steering.config.errors import no_such
from steering.config.names import domain_name
from steering.model.drains import in_force

T = TypeVar("T")


def explain_routes() -> APIRouter:
    router = APIRouter(tags=["explain"], dependencies=[MAY_READ])
    explainer: Explainer | None = None

    @router.get("/explain")
    def explain(
        controller: TheController,
        domain: Annotated[str, Query(description="The name that the client asks for, or an alias.")],
        client: Annotated[str | None, Query(description="Its address or subnet.")] = None,
        resolver: Annotated[str | None, Query(description="Its resolver's address.")] = None,
        group: Annotated[str | None, Query(description="In place of `client` and `resolver`.")] = None,
    ) -> Explanation:
        """A client's group and scope, its answer, and why each cache was or was not chosen."""
        nonlocal explainer
        config, current = controller.config, explainer
        if current is None or current.config is not config:
            current = explainer = Explainer(config)
        host = _host(domain)
        steered = _steered(current, host)
        if (group is None) == (client is None and resolver is None):
            raise Refusal.of_fields({"client": "give `client`, `resolver` or both; or else `group` alone"})
        if group is not None:
            need_known("group", group, config.network.groups)
            asker = Asker(group)
        else:
            asker = current.identify(
                _parsed(
                    "client", client, lambda text: ip_network(text, strict=False), "an address or a subnet"
                ),
                _parsed("resolver", resolver, ip_address, "an address"),
            )
        edition = need_edition(view := controller.view())
        return current.explain(
            view.network, edition.conditions, edition.plan, steered, asker, host, in_force(view.entries)
        )

    return router


def _host(text: str) -> str:
    try:
        return domain_name(text)
    except ValueError as error:
        raise Refusal.of_fields({"domain": str(error)}) from None


def _steered(explainer: Explainer, host: str) -> str:
    network = explainer.config.network
    if steered := explainer.steered_domain(host):
        return steered
    if covering := network.topology.steered_domain(host):
        raise Refusal(404, f"{host} is not steered: another name in its zone hides {covering} from it")
    raise Refusal(404, no_such("steered domain", host, network.domains))


def _parsed(field: str, text: str | None, parse: Callable[[str], T], wanted: str) -> T | None:
    try:
        return None if text is None else parse(text.strip())
    except ValueError:
        raise Refusal.of_fields({field: f"must be {wanted}, got {(text or '')[:60]!r}"}) from None
