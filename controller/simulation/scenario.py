"""What every scenario provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from controller.simulation.policy_names import policy_settings

Case = float | str
"""One value of the setting that a scenario varies."""
Progress = Callable[[float], None]
"""Takes the part of one run that is done, from 0 to 1."""


class Metric(NamedTuple):
    key: str
    """Its name in JSON."""
    title: str
    kind: Literal["share", "number"] = "share"
    """A share is shown as a percentage."""

    @property
    def heading(self) -> str:
        return f"{self.title} %" if self.kind == "share" else self.title


class Curve(NamedTuple):
    """Values over time. All runs of a case give the same `x`."""

    metric: Metric
    x_title: str
    x: Sequence[float]
    y: Sequence[float]
    reference: tuple[str, Sequence[float]] | None = None
    """A named line to judge it by, which is the same for every policy."""


@dataclass(frozen=True)
class Run:
    values: Mapping[Metric, float | None]
    """None where a run gives the metric no value."""
    curves: Sequence[Curve] = field(default_factory=tuple)


class Scenario(ABC):
    """A subclass is a dataclass: its fields are its command's options, and its docstring is the help."""

    policies: ClassVar[Sequence[str]]
    """Compared unless the user names others."""
    seeds: ClassVar[int] = 5
    metrics: ClassVar[Sequence[Metric]]
    axis: ClassVar[str] = ""
    """The name of the setting that the cases vary, such as "Load". Empty if there is only one case."""

    def cases(self) -> Sequence[Case]:
        return [""]

    def reported_metrics(self) -> Sequence[Metric]:
        """`metrics`, and those that an option adds."""
        return self.metrics

    def check_policy(self, policy: str) -> None:
        """Raise a SteeringError unless the scenario can run the policy."""
        policy_settings(policy)

    def notes(self) -> Sequence[str]:
        """What the user should know about how the input was read."""
        return []

    @abstractmethod
    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        """One run. A seed gives every policy the same network and the same requests."""
