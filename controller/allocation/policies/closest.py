"""Every flow to its nearest live cache, whatever that cache's capacity, as in the papers."""

import numpy as np

from controller.allocation.arrays import Ints
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights


def closest(problem: Problem, weights: Weights) -> Ints:
    units = np.zeros_like(problem.flow)
    units[problem.first_arc[:-1]] = problem.paper_count
    return units
