"""A report as it is posted, and its translation into the model's names."""

import re
import socket
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from controller.api.access import unknown
from controller.api.errors import MAX_LISTED, Refusal
from steering.config.config import Config
from steering.config.names import host_name
from steering.model.clients import UNROUTABLE, ClientMap
from steering.model.network import DEFAULT_GROUP
from steering.model.report import MAX_OBJECTS, FlowReport, ObjectReport, Report

MAX_FLOWS = 10_000
MAX_UNLISTED = 20
"""The hosts that are neither steered nor an alias, and whose names one report keeps."""

_PORT = re.compile(r":\d*$")

Load = Annotated[float, Field(ge=0, le=1e15)]
Ratio = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(max_length=300)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


class FlowBody(Body):
    domain: Name
    """The host name asked for, which may be an alias; or the wildcard as configured."""
    load: Load
    group: Name | None = None
    client: Name | None = None
    """An address or a network, in place of `group`."""
    hit_ratio: Ratio | None = None


class ObjectBody(Body):
    host: Name
    path: str = Field(pattern="^/", max_length=4096)
    rate: Load
    """Client requests a second."""
    size: int = Field(ge=0, le=2**53)
    """Bytes."""


class ReportBody(Body):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"cache": "fra-1", "load": 420, "hit_ratio": 0.93}]}
    )

    cache: Name
    load: Load
    """All of the cache's load, in the unit of its capacity."""
    hit_ratio: Ratio | None = None
    flows: list[FlowBody] | None = Field(default=None, max_length=MAX_FLOWS)
    window_s: float | None = Field(default=None, gt=0, le=86_400)
    """The seconds that the report covers, ending now."""
    instance: str | None = Field(default=None, max_length=253)
    """Servers that make up one cache report apart, and are summed."""
    objects: list[ObjectBody] | None = Field(default=None, max_length=MAX_OBJECTS)
    """The most requested objects, for cooperation."""


def read_report(body: ReportBody, config: Config) -> tuple[Report, list[str]]:
    """The report with one entry for each flow, and the names in it that are neither steered nor aliases."""
    network = config.network
    mistakes: dict[str, str] = {}
    if body.cache not in network.caches:
        mistakes["cache"] = unknown("cache", body.cache, network.caches)
    parts: dict[tuple[str | None, str | None], list[FlowBody]] = defaultdict(list)
    # A report repeats each client and each name many times.
    group_of, domain_of = cache(partial(_group_of, clients=config.clients)), cache(network.steered_domain)
    host_of = cache(_host)
    ignored = [flow for flow in body.flows or () if domain_of(host_of(flow.domain)) is None]
    named = _busiest((host_of(flow.domain), flow.load) for flow in ignored)
    for index, flow in enumerate(body.flows or ()):
        group = flow.group
        if flow.client is not None and group is not None:
            mistakes[f"flows.{index}.client"] = "give either client or group, not both"
        elif flow.client is not None:
            if (group := group_of(flow.client)) is None:
                mistakes[f"flows.{index}.client"] = "must be an IP address or network"
        elif group is not None and group not in network.groups:
            mistakes[f"flows.{index}.group"] = unknown("group", group, network.groups)
        if len(mistakes) >= MAX_LISTED:
            break
        host = host_of(flow.domain)
        domain = domain_of(host) or (host if host in named else None)
        parts[domain, group if domain else None].append(flow)
    if mistakes:
        raise Refusal.of_fields(mistakes)
    flows = tuple(_merged(domain, group, same) for (domain, group), same in parts.items())
    objects = tuple(
        ObjectReport(host_of(item.host), item.path, item.rate, item.size)
        for item in body.objects or ()
        if domain_of(host_of(item.host))
    )
    report = Report(body.cache, body.load, body.hit_ratio, flows, body.window_s, body.instance or "", objects)
    return report, sorted({flow.domain for flow in ignored})


def _host(text: str) -> str:
    """A Host header in lower case, with no port and no final dot."""
    return _PORT.sub("", text.strip().lower()).removesuffix(".")


def _busiest(loads: Iterable[tuple[str, float]]) -> set[str]:
    """The hosts with the most load, of those that could be listed as aliases. Clients may send any text."""
    totals: dict[str, float] = defaultdict(float)
    for host, load in loads:
        totals[host] += load
    found: set[str] = set()
    for host in sorted(totals, key=totals.__getitem__, reverse=True):
        if len(found) == MAX_UNLISTED or not totals[host]:
            break
        with suppress(ValueError):
            if host.isascii() and host_name(host) == host:
                found.add(host)
    return found


def _merged(domain: str | None, group: str | None, parts: list[FlowBody]) -> FlowReport:
    if len(parts) == 1:
        return FlowReport(domain, group, parts[0].load, parts[0].hit_ratio)
    rated = sum(part.load for part in parts if part.hit_ratio is not None)
    hits = sum(part.load * part.hit_ratio for part in parts if part.hit_ratio is not None)
    return FlowReport(domain, group, sum(part.load for part in parts), hits / rated if rated else None)


def _group_of(client: str, clients: ClientMap) -> str | None:
    """The group of an address, or of a network's first; None for other text. `ipaddress` is too slow."""
    address, slash, prefix = client.partition("/")
    family, ranges = (socket.AF_INET6, clients.v6) if ":" in address else (socket.AF_INET, clients.v4)
    try:
        number = int.from_bytes(socket.inet_pton(family, address))
        host_bits = ranges.bits - int(prefix) if slash else 0
    except (OSError, ValueError):
        return None
    if not 0 <= host_bits <= ranges.bits:
        return None
    number = number >> host_bits << host_bits
    if number >> 32 == 0xFFFF:  # ::ffff:192.0.2.1, as a dual-stack socket logs an IPv4 client
        number, ranges = number & 0xFFFF_FFFF, clients.v4
    group, _ = ranges.find(number)
    return DEFAULT_GROUP if group == UNROUTABLE else clients.names[group]
