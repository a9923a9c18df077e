"""Translates a report into the model's names."""

import re
import socket
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate, islice

from controller.intake.body import FlowBody, ReportBody
from steering.config.errors import no_such
from steering.config.names import host_name
from steering.model.clients import UNROUTABLE, ClientMap
from steering.model.errors import SteeringError
from steering.model.network import Network
from steering.model.report import FlowReports, ObjectReport, Report
from steering.model.topology import DEFAULT_GROUP

MAX_UNLISTED = 20
"""How many hosts that are neither steered nor an alias keep their names in a stored report."""

_PORT = re.compile(r":\d*$")
MAX_MISTAKES = 20


class InvalidReport(SteeringError):
    def __init__(self, mistakes: dict[str, str]) -> None:
        self.mistakes = mistakes
        """By field."""


def read_report(body: ReportBody, network: Network, clients: ClientMap) -> tuple[Report, list[str]]:
    """The report with one entry for each flow, and the names in it that are neither steered nor aliases."""
    mistakes: dict[str, str] = {}
    if body.cache not in network.caches:
        mistakes["cache"] = no_such("cache", body.cache, network.caches)
    # A report repeats each client and each name many times, so each is looked up once.
    host_of, domain_of = cache(_host), cache(network.topology.steered_domain)
    listed = body.flows or []
    names = [flow["domain"] for flow in listed]
    domains = {name: domain_of(host_of(name)) for name in set(names)}
    ignored = {name for name, domain in domains.items() if domain is None}
    groups = _groups(listed, network, clients, mistakes)
    if mistakes:
        raise InvalidReport(mistakes)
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
    ipv6 = _ipv6_loads(listed, groups, ignored) if network.having[6] else None
    rtts = _round_trips(listed, groups)
    figures = body.load, body.hit_ratio, flows, body.window_s, body.instance or "", objects
    return Report(body.cache, *figures, ipv6, rtts, body.bandwidth_mbps), sorted(ignored)


def _groups(
    flows: Sequence[FlowBody], network: Network, clients: ClientMap, mistakes: dict[str, str]
) -> list[str | None]:
    """Each flow's group, as named or from its client's address. Faults are added to `mistakes`."""
    askers = [(flow.get("group"), flow.get("client")) for flow in flows]
    found: dict[tuple[str | None, str | None], str | None] = {}
    for asker in dict.fromkeys(askers):
        group, client = asker
        if client is None:
            if group is None or group in network.groups:
                found[asker] = group
        elif group is None and (group := _group_of(client, clients)):
            found[asker] = group
    with suppress(KeyError):
        return list(map(found.__getitem__, askers))
    faulty = ((index, asker) for index, asker in enumerate(askers) if asker not in found)
    for index, (group, client) in islice(faulty, MAX_MISTAKES - len(mistakes)):
        if client is None:
            mistakes[f"flows.{index}.group"] = no_such("group", group or "", network.groups)
        else:
            both = "give either client or group, not both"
            mistakes[f"flows.{index}.client"] = "must be an IP address or network" if group is None else both
    return []


def _ipv6_loads(
    flows: Sequence[FlowBody], groups: Sequence[str | None], ignored: set[str]
) -> dict[str, float] | None:
    """As `Report.ipv6`."""
    clients = [flow.get("client") for flow in flows]
    of_ipv6 = {client for client in set(clients) if client and ":" in client and not _is_mapped(client)}
    loads = defaultdict[str, float](float)
    for flow, client, group in zip(flows, clients, groups, strict=True) if of_ipv6 else ():
        if client in of_ipv6 and group and flow["domain"] not in ignored:
            loads[group] += flow["load"]
    return dict(loads) if any(clients) else None


def _round_trips(flows: Sequence[FlowBody], groups: Sequence[str | None]) -> dict[str, float] | None:
    """As `Report.rtt_ms`."""
    measured = defaultdict[str, list[tuple[float, float]]](list)
    for flow, group in zip(flows, groups, strict=True):
        if (rtt := flow.get("rtt_ms")) and group and flow["load"]:
            measured[group].append((rtt, flow["load"]))
    return {group: _robust_mean(own) for group, own in measured.items()} or None


def _robust_mean(weighted: list[tuple[float, float]]) -> float:
    """The weighted mean, in which no value counts as under half the weighted median, or over twice that."""
    weighted.sort()
    ends = list(accumulate(weight for _, weight in weighted))
    median = weighted[bisect_left(ends, ends[-1] / 2)][0]
    return sum(min(max(value, median / 2), 2 * median) * (weight / ends[-1]) for value, weight in weighted)


def _is_mapped(client: str) -> bool:
    return int.from_bytes(socket.inet_pton(socket.AF_INET6, client.partition("/")[0])) >> 32 == 0xFFFF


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
