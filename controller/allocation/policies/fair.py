"""Every cache as near the same utilization as reach allows, by the fair-association paper's solver."""

from dataclasses import replace

import numpy as np

from controller.allocation.arrays import Ints, float_sum_by
from controller.allocation.fair_association import associate_fairly
from controller.allocation.marginal_value import keep_and_place
from controller.allocation.objective import Balance, Objective
from controller.allocation.problem import Problem
from controller.allocation.repair import settle
from steering.config.sections.allocation import Weights

LEEWAY = 0.01
"""The part by which a cache's load may differ from its fair load before that outweighs any other cost."""


def fair(problem: Problem, weights: Weights) -> Ints:
    """The solver fixes each cache's load. Many splits give those loads: take a near and consistent one.

    Only the caches of `Problem.usual` share a flow fairly. Dearer ones, and host names, take what is left.
    """
    bundles = int(problem.bundle.max()) + 1
    reaches = np.zeros((bundles, problem.origin + 1), bool)
    reaches[problem.bundle[problem.flow], problem.place] = problem.usual
    demand = float_sum_by(problem.bundle, problem.demand, bundles)
    loads = np.maximum(
        1.0,
        associate_fairly(demand, reaches[:, :-1], problem.uplinks.shares(problem.limit), LEEWAY / 100).loads,
    )

    objective = Objective.of(problem, weights)
    objective = replace(
        objective, balance=Balance(loads * (1 - LEEWAY), loads * 2 * LEEWAY, objective.overflow / 2)
    )
    return settle(objective, keep_and_place(objective), objective.after)
