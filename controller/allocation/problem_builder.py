"""Turns the network, the conditions and the previous plan into a `Problem`."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.allocation import reach
from controller.allocation.arrays import (
    Floats,
    Ints,
    as_floats,
    float_sum_by,
    look_up,
    ranges,
    run_starts,
    sum_by,
)
from controller.allocation.fixed_lists import count_list_room
from controller.allocation.limits import held_back, limits, prices, site_limits
from controller.allocation.parcels import Parcels, wrap
from controller.allocation.plan_arrays import Holdings, flows_of, split_numbers, warm_table
from controller.allocation.problem import Problem
from controller.allocation.uplinks import Uplinks
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow, HitRatios
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, UNPLANNED, Plan

MOST_SINGLE_FLOWS = 20_000
"""With more flows that have demand, the tiny ones are planned in parcels."""
TICKS = 2**34
"""The number of ticks in the largest flow, or in the largest limit if that is less."""
# Both keep sums within 64 bits. A flow of more than MAX_FLOW has units that fit nowhere.
MAX_FLOW = 2 * MAX_UNITS * TICKS
MAX_LIMIT = 2**20 * TICKS


class _Held(NamedTuple):
    """Where the previous plan had units: an entry of `flow`, `place` and `units` for each such arc."""

    flow: Ints
    place: Ints
    units: Ints
    cut: Ints
    """By flow: how many units it is cut into now. `units` counts in those."""


def pose_problem(
    network: Network,
    settings: AllocationSettings,
    conditions: Conditions,
    by_flow: Floats,
    previous: Plan | None,
    in_parcels: bool,
) -> tuple[Problem, Parcels] | None:
    """The problem, and the parcels that map its flows to the network's. None if no demand has a cache.

    `by_flow` is the demand of each flow of the network's grid.
    """
    grid, before = network.grid, flows_of(previous).on(network.grid)
    caches = sorted(name for name in network.caches if conditions.state(name) == "up")
    domains = sorted(network.domains)
    list_room = count_list_room(network, caches, conditions.feedback.weights_ignored)
    # Where a flow without demand was sent says nothing of where it fits.
    split_of = np.where(as_floats(before.demand) > 0, split_numbers(before), UNPLANNED)
    # In order of name, so that the order of the config has no bearing on the plan.
    columns = np.array([grid.column_numbers[name] for name in domains], np.int64)
    rows = np.array([grid.row_numbers[name] for name in sorted(grid.rows)], np.int64)
    flows = np.add.outer(rows * len(columns), columns).ravel()
    flows = flows[(by_flow > 0)[flows]]
    if in_parcels and len(flows) > MOST_SINGLE_FLOWS:
        parcels = wrap(network, flows, by_flow, split_of, list_room.row_of)
    else:
        parcels = Parcels.single(flows, by_flow)
    bundle, examples = _bundle_flows(network, parcels)
    choices = reach.list_choices(network, conditions.states, caches, examples)
    served = np.isin(bundle, choices.bundle)
    parcels, bundle = parcels.only(served), bundle[served]
    if not len(bundle):
        return None

    loads = parcels.loads
    room = limits(network, settings, conditions)
    yardstick = min(float(loads.max()), max(room.values()) or np.inf)

    def ticks(values: Sequence[float] | Floats, most: int) -> Ints:
        # Rounding down lets an exact fit fit. The nudge keeps a whole number from falling just short.
        return (np.minimum(values, yardstick * (most / TICKS)) / yardstick * TICKS + 1 / 64).astype(np.int64)

    demand = np.maximum(1, ticks(loads, MAX_FLOW))
    limit = ticks([room[name] for name in caches], MAX_LIMIT)
    capacity = ticks([settings.max_utilization * network.caches[c].capacity for c in caches], MAX_LIMIT)
    background = ticks([conditions.background.get(name, 0.0) for name in caches], MAX_LIMIT).astype(float)
    shared = site_limits(network, settings, conditions)
    numbers = {name: number for number, name in enumerate(shared)}
    site = np.array([numbers.get(network.caches[name].site or "", len(shared)) for name in caches], np.int64)
    uplinks = Uplinks(site, ticks(list(shared.values()), MAX_LIMIT))
    of_sites = [settings.max_utilization * (network.fleet.sites[name].capacity or np.inf) for name in shared]
    limit = np.minimum(limit, uplinks.bounds[site])

    bundle_demand = sum_by(bundle, demand, int(bundle.max()) + 1)
    wanted = float_sum_by(choices.cache, bundle_demand[choices.bundle], len(caches))
    usable = np.maximum(1.0, Uplinks(site, ticks(of_sites, MAX_LIMIT)).shares(capacity, wanted))
    price = np.array(list(map(prices(network, settings, conditions).__getitem__, caches)), float)
    is_host = np.array([name in network.hosts for name in caches])
    fit = reach.nearest_fit(choices, bundle_demand, limit, price, uplinks)
    typical_rtt = reach.typical_rtt(choices, fit)
    usual = reach.are_usual(choices, price, is_host)
    peak = reach.peak_utilization(choices.only(usual), bundle_demand, usable, background)
    is_held = np.isin(caches, list(held_back(network, conditions)))[choices.cache]
    is_first = np.diff(choices.bundle, prepend=-1) > 0
    budgeted = np.isin(bundle, choices.bundle[is_held & (is_first | (fit > 0))])
    held = _previous_units(Holdings(before.splits, caches), split_of[parcels.leads])
    places = len(caches) + 1
    in_use = np.isin(choices.bundle * places + choices.cache, bundle[held.flow] * places + held.place)
    choices = reach.narrow(choices, np.bincount(bundle), in_use | (fit > 0) | is_host[choices.cache])

    # Each bundle's choices and then the origin, copied for each of its flows.
    widths = np.bincount(choices.bundle, minlength=len(bundle_demand)) + 1
    ends = np.cumsum(widths - 1)
    choice = ranges((np.cumsum(widths) - widths)[bundle], widths[bundle])
    flow = np.repeat(np.arange(len(loads)), widths[bundle])
    place = np.insert(choices.cache, ends, len(caches))[choice]

    column = parcels.leads % len(columns)
    version = np.array([network.ip_version(example.group) for example in examples])[bundle]
    domain = np.argsort(columns)[column]
    demotions, to_origin = choices.demotions()
    was_up = {name for name, cache in previous.caches.items() if cache.state == "up"} if previous else caches
    order = np.argsort(held_arcs := held.flow * places + held.place)
    problem = Problem(
        domains=domains,
        caches=caches,
        demand=demand,
        parcelled=np.bincount(parcels.parcel) > 1,
        count=held.cut,
        domain=domain,
        has_origin=np.array(list(map(network.has_origin, examples)))[bundle],
        bundle=bundle,
        first_arc=np.append(0, np.cumsum(widths[bundle])),
        flow=flow,
        place=place,
        distance=np.insert(choices.rtt / typical_rtt, ends, 0.0)[choice],
        demotion=np.insert(demotions, ends, to_origin)[choice],
        usual=np.insert(reach.are_usual(choices, price, is_host), ends, False)[choice],
        previous=look_up(flow * places + place, held_arcs[order], held.units[order]),
        list_room=list_room.at(column[flow], place, version[flow]),
        limit=limit,
        uplinks=uplinks,
        capacity=usable,
        background=background,
        price=price,
        miss_ratio=_miss_ratios(conditions, caches),
        ramping=np.array([name in conditions.ramps for name in caches]),
        joined=np.array([name not in was_up for name in caches]),
        was_warm=warm_table(flows_of(previous), domains, caches),
        hit_ratio=_hit_ratios(conditions, domains, caches),
        peak_load=usable * peak,
        has_news=conditions.paths.is_news,
        budgeted=budgeted,
    )
    return problem, parcels


def _bundle_flows(network: Network, parcels: Parcels) -> tuple[Ints, list[Flow]]:
    """Each parcel's bundle, and a flow of each bundle."""
    kinds, groups = network.kinds, network.grid.rows
    group, domain = np.divmod(parcels.leads, max(1, len(network.domains)))
    keys = group * len(kinds.examples) + np.array(kinds.of_domain, np.int64)[domain]
    keys, first, position = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    named = (divmod(key, len(kinds.examples)) for key in keys[order].tolist())
    return np.argsort(order)[position], [Flow(groups[g], kinds.examples[kind]) for g, kind in named]


def _previous_units(holdings: Holdings, split_of: Ints) -> _Held:
    """The previous splits, each in as many units as it can have without changing, so that no traffic moves.

    For example, halves become 8 : 8 of 16, and thirds 5 : 5 : 5 of 15.
    """
    flow, entry = holdings.entries(split_of)
    units, starts = holdings.units[entry], run_starts(flow)
    total = sum_by(flow, units, len(split_of))
    cut = np.full(len(split_of), MAX_UNITS)
    if len(flow):
        cut[flow[starts]] -= MAX_UNITS % (total[flow[starts]] // np.gcd.reduceat(units, starts))
    known = holdings.place[entry] <= holdings.origin
    return _Held(flow[known], holdings.place[entry][known], (units * cut[flow] // total[flow])[known], cut)


def _miss_ratios(conditions: Conditions, caches: Sequence[str]) -> Floats:
    """A cache that reports no hit ratio counts as average, and so does one that is still warming up."""
    ratios = conditions.hit_ratios
    reported = {name: ratios[name] for name in caches if name in ratios and name not in conditions.ramps}
    average = fmean(reported.values()) if reported else 1.0
    return np.array([1 - reported.get(name, average) for name in caches])


def _hit_ratios(conditions: Conditions, domains: Sequence[str], caches: Sequence[str]) -> Floats:
    """By domain and cache; NaN where there is none."""
    known = HitRatios.of(conditions.domain_hit_ratios)
    table = np.full((len(known.grid.rows) + 1, len(known.grid.columns) + 1), HitRatios.BLANK)
    table[:-1, :-1] = as_floats(known.cells).reshape(len(known.grid.rows), len(known.grid.columns))
    rows = np.array([known.grid.row_numbers.get(name, -1) for name in caches], np.int64)
    columns = np.array([known.grid.column_numbers.get(name, -1) for name in domains], np.int64)
    return np.where(table == HitRatios.BLANK, np.nan, table).T[np.ix_(columns, rows)]
