"""The default: the papers' greedy by marginal value, from the previous plan, and then a repair."""

from controller.allocation.arrays import Ints
from controller.allocation.marginal_value import keep_and_place
from controller.allocation.objective import Objective
from controller.allocation.problem import Problem
from controller.allocation.repair import settle
from steering.config.sections.allocation import Weights


def greedy(problem: Problem, weights: Weights) -> Ints:
    objective = Objective.of(problem, weights)
    return settle(objective, keep_and_place(objective), objective.after)
