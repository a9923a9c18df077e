"""The policies. Each takes a problem and the weights, and returns the number of units on each arc."""

from collections.abc import Callable

from controller.allocation.arrays import Ints
from controller.allocation.policies.closest import closest
from controller.allocation.policies.fair import fair
from controller.allocation.policies.forgetful_greedy import forgetful_greedy
from controller.allocation.policies.greedy import greedy
from controller.allocation.policies.hashed import hashed
from controller.allocation.policies.optimal import optimal
from controller.allocation.policies.plain_greedy import plain_greedy
from controller.allocation.policies.stable_matching import stable_matching
from controller.allocation.problem import Problem
from steering.config.sections.allocation import PolicyName, Weights

POLICIES: dict[PolicyName, Callable[[Problem, Weights], Ints]] = {
    "greedy": greedy,
    "optimal": optimal,
    "fair": fair,
    "plain-greedy": plain_greedy,
    "forgetful-greedy": forgetful_greedy,
    "stable-matching": stable_matching,
    "closest": closest,
    "hashed": hashed,
}
PLANS_FOR_LISTS: frozenset[PolicyName] = frozenset({"greedy", "optimal"})
"""These prefer splits that one fixed list delivers. The others take any split to be deliverable."""
PLANS_IN_PARCELS: frozenset[PolicyName] = PLANS_FOR_LISTS | {"fair"}
"""In a large network, these plan tiny flows in parcels. The others are baselines, and plan each flow."""
