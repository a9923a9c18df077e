"""Gives every field and parameter on the API's page its meaning.

That is the docstring below the field. A name that means the same everywhere is explained here instead.
"""

from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any, get_args, get_type_hints

from fastapi import APIRouter
from fastapi.routing import APIRoute
from pydantic import BaseModel
from typing_extensions import is_typeddict

from controller.api.refusals import ErrorBody
from steering.config.schema import meanings

_AS_IN_THE_CONFIG = "allow answer deny disabled domains family order orders prefer tags use_origin weight"
_COMMON = dict.fromkeys(_AS_IN_THE_CONFIG.split(), "As the config's key of that name.") | {
    "after": "With the change that was asked about.",
    "background_load": "Load that no plan steers, such as that of other domains. It uses up capacity too.",
    "before": "Without the change that was asked about.",
    "by": "Who did it.",
    "cache": "A cache's name.",
    "capacity": "The most load that it can carry, in the unit that caches report in.",
    "cold_share": "The part of demand that goes to caches that had no load of its domain before.",
    "demand": "The load that clients bring, in the unit of the caches' capacity.",
    "domain": "A steered domain's name.",
    "epoch": "Names a series of plans. Versions can be compared within one epoch only.",
    "group": "A client group's name.",
    "hit_ratio": "The part of the requests that is served from the cache, from 0 to 1.",
    "load": "In the unit of the caches' capacity.",
    "location": "Latitude and longitude, in degrees.",
    "mean_latency_ms": "The round trip from clients to their caches, weighted by load.",
    "missed_preference_share": "The part of demand that does not go to its group's first choice.",
    "moved_share": "The part of demand that goes elsewhere than before.",
    "name": "Of the cache, the site or the node.",
    "notes": "What else the operator should know, in words.",
    "origin_share": "The part of demand that goes to the origin.",
    "planned_load": "The load that the plan sends to it.",
    "policy": "The name of the allocation policy.",
    "price": "What a unit of its load costs.",
    "radius_km": "How far away the groups that it serves may be; null for any distance.",
    "reported_load": "All of its load, by the latest reports; null without one.",
    "section": "Whether the name is that of a cache or of a site.",
    "site": "The name of the cache's site.",
    "spending": "Each cache's price times its planned load, summed.",
    "state": "Whether it is up, down or drained.",
    "version": "The plan's number.",
}
_OF_PARAMETERS = _COMMON | {
    "domain": "List only this domain.",
    "group": "List only this group.",
    "id": "Of the purge.",
    "limit": "List at most this many.",
}


def explain_fields(document: dict[str, Any], routers: Iterable[APIRouter]) -> dict[str, Any]:
    """Adds to an OpenAPI document."""
    routes = (own for router in routers for own in router.routes if isinstance(own, APIRoute))
    hints = (hint for own in routes for hint in (own.response_model, *get_type_hints(own.endpoint).values()))
    classes = {kind.__name__: kind for kind in _classes([ErrorBody, *hints], set())}
    for name, schema in document["components"]["schemas"].items():
        kind = classes.get(name.removesuffix("-Input").removesuffix("-Output").rpartition("__")[2])
        bases = [base for base in reversed(kind.__mro__) if _has_fields(base)] if kind else []
        own = _COMMON | {field: text for base in bases for field, text in meanings(base).items()}
        for field, written in schema.get("properties", {}).items():
            if field in own:
                written.setdefault("description", own[field])
    for operations in document["paths"].values():
        for parameter in (p for operation in operations.values() for p in operation.get("parameters", ())):
            if parameter["name"] in _OF_PARAMETERS:
                parameter.setdefault("description", _OF_PARAMETERS[parameter["name"]])
    return document


def _has_fields(kind: object) -> bool:
    if not isinstance(kind, type) or kind is BaseModel:
        return False
    return is_dataclass(kind) or is_typeddict(kind) or issubclass(kind, BaseModel)


def _classes(hints: Iterable[Any], seen: set[type]) -> Iterator[type]:
    for hint in hints:
        if not _has_fields(hint):
            yield from _classes(get_args(hint), seen)
        elif hint not in seen:
            seen.add(hint)
            yield hint
            yield from _classes(get_type_hints(hint).values(), seen)
