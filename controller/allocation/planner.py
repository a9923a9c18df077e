"""Makes a plan with the configured policy."""

import numpy as np

from controller.allocation.arrays import Ints, as_floats, distinct
from controller.allocation.by_family import by_family
from controller.allocation.canaries import beside_canaries, find_canaries, lay_canaries
from controller.allocation.fixed_lists import fewest_units
from controller.allocation.lifting import lifted
from controller.allocation.marginal_value import overload
from controller.allocation.plan_arrays import flows_of
from controller.allocation.plan_assembly import complete_plan
from controller.allocation.policies import PLANS_FOR_LISTS, PLANS_IN_PARCELS, POLICIES
from controller.allocation.problem import Problem
from controller.allocation.problem_builder import pose_problem
from controller.allocation.trials import before_trials, lay_trials, with_room_for_trials
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Loads
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, UNPLANNED, Plan, Split, Splits

MOST_ATTEMPTS = 4
"""A plan is made again for each limit of a budget that has to be lifted."""


@by_family
def make_plan(
    network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
) -> Plan:
    """The plan after `previous`, for every flow of the network. The same input gives the same plan."""
    demand = as_floats(Loads.of(conditions.demand, network.grid).cells)
    previous = previous and before_trials(conditions.paths, previous)
    splits, split_of = Splits(flows_of(previous).splits), np.full(len(demand), UNPLANNED)
    in_parcels = settings.policy in PLANS_IN_PARCELS
    canaries = find_canaries(network, settings, conditions, demand)
    for attempts_left in reversed(range(MOST_ATTEMPTS)):
        rest = beside_canaries(canaries, with_room_for_trials(conditions), demand)
        posed = pose_problem(network, settings, *rest, previous, in_parcels)
        if not posed:
            break
        problem, parcels = posed
        if settings.policy not in PLANS_FOR_LISTS:
            problem = problem.ignoring_lists()
        units = POLICIES[settings.policy](problem, settings.weights)
        problem = problem.recut(problem.totals(units))
        units = _coarsen(problem, overload(problem, units, problem.previous))
        may_lift = attempts_left and conditions.budgets
        if not (
            may_lift and (freer := lifted(network, conditions, problem, units, float(parcels.loads.sum())))
        ):
            split_of[parcels.flows] = _number_splits(problem, units, splits)[parcels.parcel]
            break
        conditions = freer
    lay_canaries(canaries, splits, split_of)
    lay_trials(network, settings, conditions, demand, splits, split_of)
    return complete_plan(network, settings, conditions, previous, demand, splits, split_of)


def _coarsen(problem: Problem, units: Ints) -> Ints:
    """The same splits, each in `Problem.paper_count` units, or the fewest above that which can express it.

    An answer lists one address for each unit. So a split gets fewer units if that lets it be one fixed list.
    """
    starts = problem.first_arc[:-1]
    reduced = fewest_units(units, problem.first_arc)
    fewest = problem.totals(reduced)
    times: Ints = np.minimum(-(-problem.paper_count // fewest), MAX_UNITS // fewest)
    shared = (reduced > 0) & (fewest > 1)[problem.flow]
    listed = np.minimum.reduceat(
        np.where(shared, problem.list_room // reduced.clip(min=1), MAX_UNITS), starts
    )
    return np.asarray(reduced * np.where(listed > 0, np.minimum(times, listed), times)[problem.flow])


def _number_splits(problem: Problem, units: Ints, splits: Splits) -> Ints:
    """By flow: the number of its split in `splits`, to which new ones are added.

    Most flows are whole on one place. Those are numbered together, without a Python loop over them.
    """

    def number(places: list[int], counts: list[int]) -> int:
        to_origin = counts.pop() if places[-1] == problem.origin else 0
        return splits.number(
            Split(tuple(zip(map(names, places[: len(counts)]), counts, strict=True)), to_origin)
        )

    names, held = problem.caches.__getitem__, np.flatnonzero(units > 0)
    first = np.searchsorted(problem.flow[held], np.arange(len(problem.demand) + 1))
    keys, position = distinct(
        (problem.place[held] * (MAX_UNITS + 1) + units[held])[first[:-1][np.diff(first) == 1]]
    )
    numbers = np.zeros(len(problem.demand), np.int64)
    whole = [number([key // (MAX_UNITS + 1)], [key % (MAX_UNITS + 1)]) for key in keys.tolist()]
    numbers[np.diff(first) == 1] = np.array(whole, np.int64)[position]
    for flow in np.flatnonzero(np.diff(first) > 1).tolist():
        own = held[first[flow] : first[flow + 1]]
        numbers[flow] = number(problem.place[own].tolist(), units[own].tolist())
    return numbers
