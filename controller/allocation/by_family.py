"""Plans the IPv4 and the IPv6 clients of a mixed fleet apart, as the rows of `steering.model.families`."""

from dataclasses import replace
from functools import wraps
from typing import Protocol

import numpy as np

from controller.allocation.arrays import Bools, Floats, as_cells, as_floats, as_numbers
from controller.allocation.plan_arrays import split_numbers
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.fallbacks import is_answered, without_forbidden
from steering.model.families import as_planned
from steering.model.grid import Flow, Grid, Loads
from steering.model.learnt import as_learnt
from steering.model.network import Network
from steering.model.plan import UNPLANNED, FlowTable, Plan


class Planning(Protocol):
    def __call__(
        self, network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
    ) -> Plan: ...


def by_family(planning: Planning) -> Planning:
    """Plan by what is learnt of the paths. In a mixed fleet, divide each flow's demand between its rows."""

    @wraps(planning)
    def planned(
        network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
    ) -> Plan:
        rows, apart, answered = in_rows(network, settings, conditions)
        if answered is None:
            return planning(rows, settings, conditions, previous)
        of_ipv4, of_ipv6 = as_floats(apart.cells).reshape(2, -1)
        if previous:
            previous = replace(previous, flows=_in_two_rows(previous.table, rows.grid, answered))
        plan = planning(rows, settings, replace(conditions, demand=apart), previous)
        return replace(
            plan, flows=_following_ipv4(rows, plan.table, answered[1] & (of_ipv6 == 0) & (of_ipv4 > 0))
        )

    return planned


def in_rows(
    network: Network, settings: AllocationSettings, conditions: Conditions
) -> tuple[Network, Loads, Bools | None]:
    """The network and the demand to plan for; and in a mixed fleet, the flows that are answered."""
    network = as_learnt(network, conditions.paths)
    rows, grid = as_planned(network, conditions.dead_addresses), network.grid
    whole = Loads.of(conditions.demand, grid)
    if rows is network:
        return network, whole, None
    demand, answered = as_floats(whole.cells), _answered(rows, conditions)
    shares = np.repeat(_ipv6_shares(grid, settings, conditions, demand), len(grid.columns))
    of_ipv6 = demand * np.where(answered[1], np.where(answered[0], shares, 1.0), 0.0)
    return rows, Loads(rows.grid, as_cells(np.append(demand - of_ipv6, of_ipv6))), answered


def _answered(rows: Network, conditions: Conditions) -> Bools:
    """By IP version and flow: whether it gets addresses."""
    kinds = rows.kinds
    by_kind = [
        [is_answered(rows, Flow(row, d), conditions.states) for d in kinds.examples] for row in rows.groups
    ]
    return np.array(by_kind, bool)[:, np.array(kinds.of_domain, np.int64)].reshape(2, -1)


def _ipv6_shares(grid: Grid, settings: AllocationSettings, conditions: Conditions, demand: Floats) -> Floats:
    """By group. One of which nothing is known is taken to be like the others, or else as the config says."""
    shares = np.array([conditions.ipv6_shares.get(group, np.nan) for group in grid.rows])
    weights = demand.reshape(len(grid.rows), -1).sum(axis=1) * ~np.isnan(shares)
    usual = np.nansum(shares * weights) / weights.sum() if weights.any() else settings.ipv6_share
    return np.where(np.isnan(shares), usual, shares)


def _in_two_rows(table: FlowTable, grid: Grid, answered: Bools) -> FlowTable:
    """The previous plan on the grid of a mixed fleet. What is no longer answered must be placed anew."""
    first, second = table.on(grid.plain), table.of_ipv6(grid.plain)
    split_of = np.where(answered.ravel(), np.append(split_numbers(first), split_numbers(second)), UNPLANNED)
    demand = first.demand + (second.demand if table.is_by_family else first.demand)
    return FlowTable(grid, table.splits, as_numbers(split_of), demand)


def _following_ipv4(rows: Network, table: FlowTable, unknown: Bools) -> FlowTable:
    """Where a flow has demand, but none that is known to be IPv6, its AAAA answers follow A if they can.

    If it has such clients after all, they are then where the estimator takes the whole flow to be.
    """
    first, second = split_numbers(table).reshape(2, -1)
    tried = replace(table, split_of=as_numbers(np.append(0 * first, first * unknown)))
    following = split_numbers(without_forbidden(rows, tried))
    return replace(
        table, split_of=as_numbers(np.where(following == UNPLANNED, np.append(first, second), following))
    )
