"""Generalized Gale-Shapley, after "Algorithmic Nuggets in Content Delivery" by Maggs and Sitaraman."""

from controller.allocation.arrays import Ints
from controller.allocation.deferred_acceptance import match
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights


def stable_matching(problem: Problem, weights: Weights) -> Ints:
    """Flows prefer near caches, and caches near flows. Ties go by name, which keeps plans alike."""
    problem = problem.cut_as_papers()
    return match(
        problem, problem.by_preference(problem.distance), problem.count, problem.limit, problem.uplinks
    )
