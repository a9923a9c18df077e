"""The papers' greedy without its consistency term: their Greedy-IC and NonDynDNS."""

from controller.allocation.arrays import Ints
from controller.allocation.policies.plain_greedy import plain_greedy
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights


def forgetful_greedy(problem: Problem, weights: Weights) -> Ints:
    return plain_greedy(problem, weights.model_copy(update={"consistency": 0.0}))
