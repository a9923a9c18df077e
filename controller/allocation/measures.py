"""How good a plan is, and how much it changed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_cells, as_floats, distinct, float_sum_by
from controller.allocation.plan_arrays import GroupLoads, Holdings, flows_of, split_numbers, warm_table
from steering.model.grid import IPV6_ROW
from steering.model.network import Network
from steering.model.plan import UNPLANNED, FlowTable, Plan, Splits


class Measures(NamedTuple):
    """The shares are parts of `demand`."""

    demand: float
    moved_share: float
    """Sent to another cache than before, or to or from the origin."""
    cold_share: float
    """Sent to a cache that had no load of its domain. 0 without a previous plan."""
    origin_share: float
    mean_latency_ms: float | None
    """Over what goes to caches whose round trip is known."""
    spending: float | None = None
    """Each cache's price times its planned load, summed. None if no cache has a price."""
    missed_preference_share: float | None = None
    """Of a group with `prefer`, and not sent to its first choice. None if no group has one."""


def measure_plan(network: Network, plan: Plan, previous: Plan | None) -> Measures:
    table, caches = plan.table, list({**network.caches, **plan.caches})
    prices = network.prices
    spending = sum(prices.get(n, 0.0) * c.planned_load for n, c in plan.caches.items()) if prices else None
    prefers = any(rules.prefer or rules.orders for rules in network.fleet.rules.values())
    prefers |= any(domain.order.prefer for domain in network.domains.values())
    if not (total := float(as_floats(table.demand).sum())):
        return Measures(0.0, 0.0, 0.0, 0.0, None, spending, 0.0 if prefers else None)
    holdings = Holdings(table.splits, caches)
    group_loads = holdings.group_loads(table)
    overflow = float(group_loads.load[group_loads.place == len(caches)].sum())
    moved, cold = _changes(table, flows_of(previous), caches) if previous else (0.0, 0.0)
    groups = [row.removeprefix(IPV6_ROW) for row in table.grid.rows]
    latency = _mean_latency(network, groups, caches, group_loads)
    missed = (
        _missed_preference(network, groups, caches, table, holdings, group_loads) / total if prefers else None
    )
    return Measures(total, moved / total, cold / total, overflow / total, latency, spending, missed)


def _changes(table: FlowTable, previous: FlowTable, caches: Sequence[str]) -> tuple[float, float]:
    """The load that has moved, and that which goes to a cold cache. Only flows that changed can add any."""
    before, splits = previous.on(table.grid), Splits(table.splits)
    renumbered = np.array([UNPLANNED, *map(splits.number, before.splits[1:])])
    old, new, demand = renumbered[split_numbers(before)], split_numbers(table), as_floats(table.demand)
    flows = np.flatnonzero(((old != new) | (as_floats(before.demand) == 0)) & (demand > 0))
    if not len(flows):
        return 0.0, 0.0
    holdings, old, new, demand = Holdings(splits.listed, caches), old[flows], new[flows], demand[flows]
    cold = np.pad(~warm_table(previous, table.grid.columns, caches), ((0, 0), (0, 2)))
    owner, entry = holdings.entries(new)
    chilled = cold[flows[owner] % len(table.grid.columns), holdings.place[entry]]
    changes, change = distinct(old * len(splits.listed) + new)
    moved = _arrivals(holdings, *np.divmod(changes, len(splits.listed)))[change] * (old != UNPLANNED)
    return float((demand * moved).sum()), float((demand[owner] * holdings.share[entry] * chilled).sum())


def _arrivals(holdings: Holdings, old: Ints, new: Ints) -> Floats:
    """For each pair of split numbers, the part of a flow that changes place: ½ : ½ to ¾ : ¼ moves ¼."""
    places, (left, was), (came, now) = holdings.origin + 2, holdings.entries(old), holdings.entries(new)
    cells, cell = distinct(
        np.append(left * places + holdings.place[was], came * places + holdings.place[now])
    )
    gained = float_sum_by(cell, np.append(-holdings.share[was], holdings.share[now]), len(cells))
    return float_sum_by(cells // places, np.maximum(0, gained), len(old))


def _mean_latency(
    network: Network, groups: Sequence[str], caches: Sequence[str], group_loads: GroupLoads
) -> float | None:
    known = [
        (load, rtt)
        for group, place, load in zip(*(column.tolist() for column in group_loads), strict=True)
        if groups[group] in network.groups
        and place < len(network.caches)
        and (rtt := network.rtt_ms(groups[group], caches[place])) is not None
    ]
    served = sum(load for load, _ in known)
    return sum(load / served * rtt for load, rtt in known) if served else None


def _missed_preference(
    network: Network,
    groups: Sequence[str],
    caches: Sequence[str],
    table: FlowTable,
    holdings: Holdings,
    group_loads: GroupLoads,
) -> float:
    demand = as_floats(table.demand).reshape(len(groups), -1)
    views = [network.for_domain(name) if name in network.domains else network for name in table.grid.columns]
    names, wanted, met = [*caches, "", ""], 0.0, 0.0
    for view in {id(view): view for view in views}.values():
        own = demand * [other is view for other in views]
        if any(other is not view for other in views):
            group_loads = holdings.group_loads(replace(table, demand=as_cells(own.ravel())))
        ranks = [view.ranks(group) for group in groups]
        loads = zip(*(column.tolist() for column in group_loads), strict=True)
        met += sum(load for group, place, load in loads if ranks[group].get(names[place]) == 0)
        wanted += float(own.sum(axis=1) @ [view.last_rank(group) > 0 for group in groups])
    return wanted - met if wanted - met > 1e-9 * wanted else 0.0
