"""A report as it is posted, and its translation into the model's names."""

import re
import socket
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Annotated, NotRequired

from pydantic import BaseModel, ConfigDict, Field, with_config
from typing_extensions import TypedDict

from controller.api.access import unknown
from controller.api.refusals import MAX_LISTED, Refusal
from steering.config.config import Config
from steering.config.names import host_name
from steering.model.clients import UNROUTABLE, ClientMap
from steering.model.network import DEFAULT_GROUP
from steering.model.report import MAX_OBJECTS, FlowReports, ObjectReport, Report

MAX_FLOWS = 10_000
MAX_UNLISTED = 20
"""How many hosts that are neither steered nor an alias keep their names in a stored report."""

_PORT = re.compile(r":\d*$")

Load = Annotated[float, Field(ge=0, le=1e15)]
Ratio = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(max_length=300)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


@with_config(Body.model_config)
class FlowBody(TypedDict):
    domain: Name
    """The host name asked for, which may be an alias; or the wildcard as configured."""
    load: Load
    group: NotRequired[Name | None]
    client: NotRequired[Name | None]
    """An address or a network, in place of `group`."""
    hit_ratio: NotRequired[Ratio | None]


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
    # A report repeats each client and each name many times, so each is looked up once.
    host_of, domain_of = cache(_host), cache(network.steered_domain)
    listed = body.flows or []
    names = [flow["domain"] for flow in listed]
    domains = {name: domain_of(host_of(name)) for name in set(names)}
    ignored = {name for name, domain in domains.items() if domain is None}
    groups = _groups(listed, config, mistakes)
    if mistakes:
        raise Refusal.of_fields(mistakes)
    if ignored:
        named = _busiest(
            (host_of(flow["domain"]), flow["load"]) for flow in listed if flow["domain"] in ignored
        )
        domains |= {name: host_of(name) for name in ignored if host_of(name) in named}
        groups = [group if domains[name] else None for name, group in zip(names, groups, strict=True)]
    flows = _merged(list(zip(map(domains.__getitem__, names), groups, strict=True)), listed)
    objects = tuple(
        ObjectReport(host_of(item.host), item.path, item.rate, item.size)
        for item in body.objects or ()
        if domain_of(host_of(item.host))
    )
    report = Report(body.cache, body.load, body.hit_ratio, flows, body.window_s, body.instance or "", objects)
    return report, sorted(ignored)


def _groups(flows: Sequence[FlowBody], config: Config, mistakes: dict[str, str]) -> list[str | None]:
    """Each flow's group, as named or from its client's address. Faults are added to `mistakes`."""
    askers = [(flow.get("group"), flow.get("client")) for flow in flows]
    found: dict[tuple[str | None, str | None], str | None] = {}
    for asker in dict.fromkeys(askers):
        group, client = asker
        if client is None:
            if group is None or group in config.network.groups:
                found[asker] = group
        elif group is None and (group := _group_of(client, config.clients)):
            found[asker] = group
    with suppress(KeyError):
        return list(map(found.__getitem__, askers))
    faulty = ((index, asker) for index, asker in enumerate(askers) if asker not in found)
    for index, (group, client) in islice(faulty, MAX_LISTED - len(mistakes)):
        if client is None:
            mistakes[f"flows.{index}.group"] = unknown("group", group or "", config.network.groups)
        else:
            both = "give either client or group, not both"
            mistakes[f"flows.{index}.client"] = "must be an IP address or network" if group is None else both
    return []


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


def _merged(keys: Sequence[tuple[str | None, str | None]], flows: Sequence[FlowBody]) -> FlowReports:
    """One entry for each different key, which is a domain and a group."""
    merged = {key: (*key, flow["load"], flow.get("hit_ratio")) for key, flow in zip(keys, flows, strict=True)}
    if len(merged) < len(keys):
        parts = defaultdict(list)
        for key, flow in zip(keys, flows, strict=True):
            parts[key].append((flow["load"], flow.get("hit_ratio")))
        for key, same in parts.items():
            if len(same) > 1:
                rated = sum(load for load, ratio in same if ratio is not None)
                hits = sum(load * ratio for load, ratio in same if ratio is not None)
                merged[key] = *key, sum(load for load, _ in same), hits / rated if rated else None
    return FlowReports.of(merged.values())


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
