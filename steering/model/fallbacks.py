"""Where a flow goes when no cache in its reach can take it, and which flows are left with nothing."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import IntEnum
from functools import reduce
from operator import or_
from typing import NamedTuple

from steering.model.families import ByFamily
from steering.model.grid import IPV6_ROW, Flow
from steering.model.network import Network
from steering.model.plan import UNPLANNED, CacheState, FlowTable, Split

States = Mapping[str, CacheState]
"""A cache that is left out is up."""


class _Best(IntEnum):
    """The best place that a flow has, in the order of the fallbacks."""

    CACHE_IN_REACH, HOST_IN_REACH, ORIGIN, CACHE_OUT_OF_REACH, DEAD_CACHE, NOTHING = range(6)


def last_resort(network: Network, flow: Flow, states: States) -> list[str]:
    """The caches to overload when none has room and the flow has no origin. Empty if it has none at all."""
    network = network.for_domain(flow.domain)
    serving, caches = network.serving[network.kind(flow.domain)], network.permissions.caches
    live = [name for name in caches(serving & network.working(flow.group)) if states.get(name, "up") == "up"]
    if live:
        return [*filter(set(live).__contains__, network.reach(flow.group))] or live
    if network.opened is not network:
        return last_resort(network.opened, flow, states)
    left = (name for name in caches(serving & network.permitted(flow.group)) if states.get(name) != "drained")
    dead = [name for name in left if not network.caches[name].awaits_addresses]
    return _first_choice(network, flow, dead) if network.domains[flow.domain].order.is_strict else dead


def _first_choice(network: Network, flow: Flow, caches: list[str]) -> list[str]:
    ranks, last = network.ranks(flow.group), network.last_rank(flow.group)
    best = min((ranks.get(name, last) for name in caches), default=0)
    return [name for name in caches if ranks.get(name, last) == best]


def is_answered(network: Network, flow: Flow, states: States) -> bool:
    """Whether a row of a mixed fleet gets addresses. If not, its clients are left to the other IP version.

    Nearly all IPv6 clients have IPv4 too. So AAAA is withheld if it would lead to a worse kind of place than
    A does, such as the origin beside a live cache. Many IPv4 clients have no other way, and get any place.
    """
    version, families = network.ip_version(flow.group), network.families(flow.domain)
    if not version or len(families) == 1:
        return not version or version in families
    network, group = network.for_domain(flow.domain), flow.group.removeprefix(IPV6_ROW)
    if isinstance(network, ByFamily) and network.domains[flow.domain].order.is_strict:
        plain, whole = network.plain, Flow(group, flow.domain)
        if first := _first_choice(plain, whole, last_resort(plain, whole, states)):
            return any(version in network.caches[name].versions or name in network.hosts for name in first)
    own = _best(network, flow, states)
    if own == _Best.CACHE_IN_REACH or (version == 4 and own != _Best.NOTHING):
        return True
    return own <= _best(network, Flow(group if version == 6 else IPV6_ROW + group, flow.domain), states)


def _best(network: Network, flow: Flow, states: States) -> _Best:
    best = _Best.ORIGIN if network.has_origin(flow) else _Best.NOTHING
    for name in network.reach(flow.group):
        if states.get(name, "up") == "up" and network.caches[name].serves(flow.domain):
            if name not in network.hosts:
                return _Best.CACHE_IN_REACH
            best = _Best.HOST_IN_REACH
    if best != _Best.NOTHING or not (others := last_resort(network, flow, states)):
        return best
    works = network.working(flow.group) & network.permissions.bits[others[0]]
    return _Best.CACHE_OUT_OF_REACH if works and states.get(others[0], "up") == "up" else _Best.DEAD_CACHE


def without_forbidden(network: Network, table: FlowTable) -> FlowTable:
    """A table on the network's grid, in which each flow that is sent where it may not go is `UNPLANNED`."""
    permissions, grid, split_of = network.permissions, network.grid, table.split_of[:]
    masks, examples = dict[int, int](), [network.domains[name] for name in network.kinds.examples]
    views = [network.for_domain(d.name) if d.name in network.drained_domains else network for d in examples]

    def is_forbidden(number: int, closed: int, has_origin: bool) -> bool:
        split: Split = table.splits[number]
        if number not in masks:
            masks[number] = permissions.mask(name for name, _ in split.units)
        return bool(masks[number] & closed or (split.origin_units and not has_origin))

    for index, group in enumerate(grid.rows):
        terms = [
            (
                permissions.everything & ~view.working(group),
                network.has_origin(Flow(group, d.name)) or not d.has_origin,
            )
            for view, d in zip(views, examples, strict=True)
        ]
        if not (strict := set(terms) - {(0, True)}):
            continue
        numbers = set(row := split_of[grid.row(index)])
        forbidden = {own: {number for number in numbers if is_forbidden(number, *own)} for own in strict}
        if any(forbidden.values()):
            by_kind, cells = (
                [forbidden.get(own, ()) for own in terms],
                zip(row, network.kinds.of_domain, strict=True),
            )
            split_of[grid.row(index)] = array(
                "I", (UNPLANNED if n in by_kind[kind] else n for n, kind in cells)
            )
    return replace(table, split_of=split_of)


class Stranded(NamedTuple):
    """A group that has neither the origin nor a cache for one kind of domain, of which `domain` is one."""

    group: str
    domain: str
    over_ipv4_only: bool
    """Whether only its IPv4 clients count here. They cannot fall back to IPv6, as the others can to IPv4."""


def stranded(network: Network, out: Iterable[str] = ()) -> set[Stranded]:
    """Who has nothing, if these caches are `out`."""
    network = network.opened
    found, left = set(), ~network.permissions.mask(out)
    confined = [name for name, rules in network.fleet.rules.items() if not rules.use_origin]
    for domain, serving in zip(network.kinds.examples, network.serving, strict=True):
        families = network.families(domain)
        for versions in {families, families - {6} or families}:
            usable = serving & left & reduce(or_, (~network.lacking(version) for version in versions))
            for group in confined if versions & network.domains[domain].origin_versions else network.groups:
                if group in network.groups and not network.for_domain(domain).permitted(group) & usable:
                    found.add(Stranded(group, domain, versions != families))
    return found


def newly_stranded(before: Network, was_out: Iterable[str], after: Network, out: Iterable[str]) -> list[str]:
    """In words, who is left with nothing by a change of the fleet, or of the caches that are out."""
    old, examples = stranded(before, was_out), before.kinds.examples
    # The change may regroup the kinds of domain, for which these domains stand.
    new = (
        own
        for own in stranded(after, out)
        if own._replace(domain=examples[before.kind(own.domain)]) not in old
    )
    return in_words(after, new)


def in_words(network: Network, flows: Iterable[Stranded]) -> list[str]:
    """Each domain that all groups lose, and each group that loses any other."""
    by_kind: dict[int, set[str]] = defaultdict(set)
    for flow in flows:
        by_kind[network.kind(flow.domain)].add(flow.group)
    whole = {kind for kind, groups in by_kind.items() if len(groups) == len(network.groups)}
    groups = sorted({group for kind in by_kind.keys() - whole for group in by_kind[kind]})
    return [
        *(name for name in network.domains if network.kind(name) in whole),
        *(f"group {g}" for g in groups),
    ]
