"""Policies as users name them: `greedy`, or with weights, `greedy:consistency=2,balance=0.5`."""

import math
from collections.abc import Sequence
from typing import get_args

from steering.config.sections.allocation import AllocationSettings, PolicyName, Weights
from steering.model.errors import SteeringError

ALL_BUT_FAIR = (
    "greedy",
    "optimal",
    "plain-greedy",
    "forgetful-greedy",
    "stable-matching",
    "closest",
    "hashed",
)


def check_choice(policy: str, choices: Sequence[str]) -> None:
    if policy not in choices:
        raise SteeringError(f"--policy: no policy {policy!r} here; choose from {', '.join(choices)}")


def policy_settings(policy: str, base: AllocationSettings | None = None) -> AllocationSettings:
    base = base or AllocationSettings()
    name, _, changes = policy.partition(":")
    check_choice(name, get_args(PolicyName))
    weights = base.weights.model_dump()
    for change in filter(None, changes.split(",")):
        key, _, text = (part.strip() for part in change.partition("="))
        if key not in weights:
            raise SteeringError(f"--policy {policy}: no weight {key!r}; choose from {', '.join(weights)}")
        try:
            weights[key] = float(text)
        except ValueError:
            weights[key] = math.nan
        if not 0 <= weights[key] < math.inf:
            raise SteeringError(f"--policy {policy}: give {key} a number of 0 or more, as in {key}=2")
    return base.model_copy(update={"policy": name, "weights": Weights(**weights)})
