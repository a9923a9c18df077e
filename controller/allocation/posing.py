"""Turns the network, the conditions and the previous plan into a `Problem`."""

from collections.abc import Mapping, Sequence
from math import gcd
from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.allocation import reach
from controller.allocation.fleet import domain_kinds, limits
from controller.allocation.lists import count_slots
from controller.allocation.measures import warm_pairs
from controller.allocation.problem import Problem
from controller.arrays import Bools, Floats, Ints, ranges, sum_by
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.network import Flow, Network
from steering.model.plan import MAX_UNITS, Plan

TICKS = 2**34
"""In the largest flow, or in the largest limit if that is less."""
# Both keep sums within 64 bits. A flow of more than MAX_FLOW has units that fit nowhere.
MAX_FLOW = 2 * MAX_UNITS * TICKS
MAX_LIMIT = 2**20 * TICKS


class _Held(NamedTuple):
    """The previous plan's units, as flow, place and number; and how many units each flow is now cut into."""

    flow: Ints
    place: Ints
    units: Ints
    cut: Ints


def pose_problem(
    network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
) -> Problem | None:
    """None if no flow has both demand and a cache to go to."""
    caches = sorted(name for name in network.caches if conditions.state(name) == "up")
    domains = sorted(network.domains)
    flows, bundle, choices = _bundle_flows(network, conditions, caches, domains)
    if not flows:
        return None

    loads = np.array([conditions.demand[flow] for flow in flows], np.float64)
    room = limits(network, settings, conditions)
    yardstick = min(float(loads.max()), max(room.values()) or np.inf)

    def ticks(values: Sequence[float] | Floats, most: int) -> Ints:
        # Rounding down lets an exact fit fit. The nudge keeps a whole number from falling just short.
        return (np.minimum(values, yardstick * (most / TICKS)) / yardstick * TICKS + 1 / 64).astype(np.int64)

    demand = np.maximum(1, ticks(loads, MAX_FLOW))
    limit = ticks([room[name] for name in caches], MAX_LIMIT)
    capacity = ticks([settings.max_utilization * network.caches[c].capacity for c in caches], MAX_LIMIT)
    background = ticks([conditions.background.get(name, 0.0) for name in caches], MAX_LIMIT).astype(float)
    usable = np.maximum(1.0, capacity)

    bundle_demand = sum_by(bundle, demand, int(bundle.max()) + 1)
    fit = reach.nearest_fit(choices, bundle_demand, limit)
    typical_rtt = reach.typical_rtt(choices, fit)
    peak = reach.peak_utilization(choices, bundle_demand, usable, background)
    held = _previous_units(flows, caches, previous)
    places = len(caches) + 1
    in_use = np.isin(choices.bundle * places + choices.cache, bundle[held.flow] * places + held.place)
    choices = reach.narrow(choices, np.bincount(bundle), in_use | (fit > 0))

    # Each bundle's choices and then the origin, copied for each of its flows.
    widths = np.bincount(choices.bundle, minlength=len(bundle_demand)) + 1
    ends = np.cumsum(widths - 1)
    choice = ranges((np.cumsum(widths) - widths)[bundle], widths[bundle])
    flow = np.repeat(np.arange(len(flows)), widths[bundle])
    place = np.insert(choices.cache, ends, len(caches))[choice]

    numbers = {name: number for number, name in enumerate(domains)}
    domain = np.array([numbers[flow.domain] for flow in flows], np.int64)
    was_warm, hit_ratio = _warmth(conditions, previous, numbers, caches)
    was_up = {name for name, cache in previous.caches.items() if cache.state == "up"} if previous else caches
    return Problem(
        flows=flows,
        domains=domains,
        caches=caches,
        demand=demand,
        count=held.cut,
        domain=domain,
        has_origin=np.array([network.domains[name].has_origin for name in domains])[domain],
        bundle=bundle,
        first_arc=np.append(0, np.cumsum(widths[bundle])),
        flow=flow,
        place=place,
        distance=np.insert(choices.rtt / typical_rtt, ends, 0.0)[choice],
        previous=_look_up(flow * places + place, held.flow * places + held.place, held.units),
        slots=count_slots(network, domains, caches, conditions.feedback.unruly)[domain[flow], place],
        limit=limit,
        capacity=usable,
        background=background,
        miss_ratio=_miss_ratios(conditions, caches),
        ramping=np.array([name in conditions.ramps for name in caches]),
        joined=np.array([name not in was_up for name in caches]),
        was_warm=was_warm,
        hit_ratio=hit_ratio,
        peak_load=usable * peak,
    )


def _bundle_flows(
    network: Network, conditions: Conditions, caches: Sequence[str], domains: Sequence[str]
) -> tuple[list[Flow], Ints, reach.Choices]:
    """The flows to place, in order of name; the bundle of each; and the bundles' choices."""
    kinds = domain_kinds(network)
    examples: dict[int, str] = {}
    example = {name: examples.setdefault(kinds[name], name) for name in domains}
    flows = sorted(
        flow
        for flow, load in conditions.demand.items()
        if load > 0 and flow.group in network.groups and flow.domain in kinds
    )
    numbers: dict[tuple[str, str], int] = {}
    bundle = np.array([numbers.setdefault((g, example[d]), len(numbers)) for g, d in flows], np.int64)
    choices = reach.list_choices(network, caches, list(numbers))
    served = np.isin(bundle, choices.bundle)
    return [flows[index] for index in np.flatnonzero(served).tolist()], bundle[served], choices


def _previous_units(flows: Sequence[Flow], caches: Sequence[str], previous: Plan | None) -> _Held:
    """Each flow is cut as finely as it can be without changing its split, so that no traffic moves."""
    numbers = {name: number for number, name in enumerate(caches)}
    cut = np.full(len(flows), MAX_UNITS)
    held: list[int] = []
    for index, flow in enumerate(flows if previous else ()):
        planned = previous and previous.flows.get(flow)
        # Where a flow without demand was sent says nothing of where it fits.
        if not planned or not planned.demand or not (total := planned.total_units):
            continue
        count = MAX_UNITS
        if count % total and len(planned.units) + bool(planned.origin_units) > 1:
            count -= count % (total // gcd(planned.origin_units, *planned.units.values()))
            cut[index] = count
        for cache, units in planned.units.items():
            if cache in numbers:
                held += index, numbers[cache], units * count // total
        if planned.origin_units:
            held += index, len(caches), planned.origin_units * count // total
    table = np.array(held, np.int64).reshape(-1, 3)
    return _Held(table[:, 0], table[:, 1], table[:, 2], cut)


def _look_up(wanted: Ints, keys: Ints, values: Ints) -> Ints:
    """The value of each wanted key, or 0."""
    if not len(keys):
        return np.zeros_like(wanted)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, values[found], 0)


def _miss_ratios(conditions: Conditions, caches: Sequence[str]) -> Floats:
    """A cache that reports no hit ratio counts as average, and so does one that is still warming up."""
    ratios = conditions.hit_ratios
    reported = {name: ratios[name] for name in caches if name in ratios and name not in conditions.ramps}
    average = fmean(reported.values()) if reported else 1.0
    return np.array([1 - reported.get(name, average) for name in caches])


def _warmth(
    conditions: Conditions, previous: Plan | None, domains: Mapping[str, int], caches: Sequence[str]
) -> tuple[Bools, Floats]:
    numbers = {name: number for number, name in enumerate(caches)}
    was_warm = np.zeros((len(domains), len(caches)), bool)
    hit_ratio = np.full(was_warm.shape, np.nan)
    if previous:
        for cache, domain in warm_pairs(previous):
            if cache in numbers and domain in domains:
                was_warm[domains[domain], numbers[cache]] = True
    for (cache, domain), ratio in conditions.domain_hit_ratios.items():
        if cache in numbers and domain in domains:
            hit_ratio[domains[domain], numbers[cache]] = ratio
    return was_warm, hit_ratio
