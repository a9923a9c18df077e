"""Consistent hashing of the domain over the caches in reach, with bounded loads."""

import numpy as np

from controller.allocation.affinity import affinity
from controller.allocation.arrays import Ints
from controller.allocation.deferred_acceptance import match
from controller.allocation.problem import Problem
from steering.config.sections.allocation import Weights

BOUND = 1.25
"""No cache takes more than this many times its share of the demand while another in reach has less."""


def hashed(problem: Problem, weights: Weights) -> Ints:
    """Rendezvous hashing, weighted by capacity: a domain tries the caches in an order of its own."""
    problem = problem.cut_as_papers()
    rank = problem.by_preference(
        problem.by_arc(-np.log(affinity(problem.domains, problem.caches)) / problem.capacity)
    )
    share = problem.capacity / problem.capacity.sum() * problem.demand.sum()
    # A cache that a group prefers must fill before the next choice gets any.
    bound = problem.limit if problem.demotion.any() else np.minimum(problem.limit, BOUND * share)
    units = match(problem, rank, problem.count, bound.astype(np.int64), problem.uplinks)
    waiting = units[problem.origin_arc]
    units[problem.origin_arc] = 0
    loads = problem.loads(units)
    return units + match(problem, rank, waiting, problem.limit - loads, problem.uplinks.less(loads))
