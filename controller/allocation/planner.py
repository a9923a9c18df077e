"""Makes a plan with the configured policy."""

import numpy as np

from controller.allocation.fleet import complete_plan
from controller.allocation.lists import fewest_units
from controller.allocation.placing import overload
from controller.allocation.policies import PLANS_FOR_LISTS, POLICIES
from controller.allocation.posing import pose_problem
from controller.allocation.problem import Problem
from controller.arrays import Ints
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.network import Flow, Network
from steering.model.plan import MAX_UNITS, FlowPlan, Plan


def make_plan(
    network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
) -> Plan:
    """The plan after `previous`, for every flow of the network. The same input gives the same plan."""
    placed: dict[Flow, FlowPlan] = {}
    if problem := pose_problem(network, settings, conditions, previous):
        if settings.policy not in PLANS_FOR_LISTS:
            problem = problem.ignoring_lists()
        units = POLICIES[settings.policy](problem, settings.weights)
        problem = problem.recut(problem.totals(units))
        placed = _flow_plans(
            problem, _coarsen(problem, overload(problem, units, problem.previous)), conditions
        )
    return complete_plan(network, settings, conditions, previous, placed)


def _coarsen(problem: Problem, units: Ints) -> Ints:
    """The same splits in the papers' number of units, or in the fewest above it that can express them.

    A place gets an address in the answer for each unit, so fewer are used where that makes one fixed list.
    """
    starts = problem.first_arc[:-1]
    reduced = fewest_units(units, problem.first_arc)
    fewest = problem.totals(reduced)
    times: Ints = np.minimum(-(-problem.paper_count // fewest), MAX_UNITS // fewest)
    shared = (reduced > 0) & (fewest > 1)[problem.flow]
    listed = np.minimum.reduceat(np.where(shared, problem.slots // reduced.clip(min=1), MAX_UNITS), starts)
    return np.asarray(reduced * np.where(listed > 0, np.minimum(times, listed), times)[problem.flow])


def _flow_plans(problem: Problem, units: Ints, conditions: Conditions) -> dict[Flow, FlowPlan]:
    split: list[dict[str, int]] = [{} for _ in problem.flows]
    held = np.flatnonzero((units > 0) & (problem.place != problem.origin))
    for index, cache, count in zip(
        problem.flow[held].tolist(), problem.place[held].tolist(), units[held].tolist(), strict=True
    ):
        split[index][problem.caches[cache]] = count
    return {
        flow: FlowPlan(float(conditions.demand[flow]), caches, overflow)
        for flow, caches, overflow in zip(
            problem.flows, split, units[problem.origin_arc].tolist(), strict=True
        )
    }
