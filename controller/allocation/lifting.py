"""Lifts a budget's limit where a plan could not serve all load within it, since serving comes first.

The limits come from a model that moves any part of a flow. A plan moves whole units, so it may fall short.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.problem import Problem
from steering.model.conditions import Conditions
from steering.model.network import Network

NEGLIGIBLE = 0.001
"""A part of demand that is not worth a further plan."""


def lifted(
    network: Network, conditions: Conditions, problem: Problem, units: Ints, demand: float
) -> Conditions | None:
    """The conditions with the first limit lifted that stands in the way; None if none does.

    A bill's limit gives way to any load that has no room. A quota's gives way only to load that has no origin
    either, and only as far as that needs. `demand` is the problem's, in the unit of load.
    """
    loads, ticks = problem.loads(units), float(problem.demand.sum())
    over = np.maximum(0, -problem.room(loads))
    is_overloading = (
        np.add.reduceat(units * np.append(over > 0, False)[problem.place], problem.first_arc[:-1]) > 0
    )
    is_unserved = units[problem.origin_arc] > 0
    # What `overload` has put on a cache beyond its quota is served well enough.
    overload = float(np.maximum(0, loads + problem.background - problem.capacity).sum())
    unserved = float(units[problem.origin_arc] @ problem.size)
    for account, budget in conditions.budgets.accounts.items():
        if budget.limit is None:
            continue
        is_quota = account.key == "quota"
        own = np.append(np.isin(problem.caches, network.fleet.metered(account)), False)
        reaches = np.logical_or.reduceat(own[problem.place], problem.first_arc[:-1])
        stuck = overload * (reaches & is_overloading).any()
        stuck += unserved * (not is_quota and (reaches & is_unserved).any())
        if stuck > NEGLIGIBLE * ticks:
            needed = (float(loads @ own[:-1]) + 2 * stuck) * demand / ticks
            changed = budget._replace(limit=max(budget.limit, needed) if is_quota else None)
            accounts = {**conditions.budgets.accounts, account: changed}
            return replace(conditions, budgets=replace(conditions.budgets, accounts=accounts))
    return None
