"""An edition: a published plan, with the conditions that it was made for and its record for the history."""

from dataclasses import dataclass
from typing import NamedTuple

from steering.model.conditions import Conditions
from steering.model.plan import Plan
from steering.model.plan_record import PlanRecord


class Head(NamedTuple):
    """What identifies a published plan."""

    epoch: str
    version: int


@dataclass(frozen=True)
class Edition:
    plan: Plan
    conditions: Conditions
    record: PlanRecord

    @property
    def head(self) -> Head:
        return Head(self.plan.epoch, self.plan.version)
