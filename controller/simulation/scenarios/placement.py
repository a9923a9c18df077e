"""The grid of "Wireless Caching in Large-Scale Edge Access Points: A Local Distributed Approach"."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import typer

from controller.allocation.arrays import Bools, Floats
from controller.placement.catalogs import MAX_ROUNDS
from controller.simulation.cooperation import cell_grid
from controller.simulation.cooperation.annealing import anneal
from controller.simulation.policy_names import check_choice
from controller.simulation.scenario import Case, Metric, Progress, Run, Scenario
from controller.simulation.scores import HIT_RATIO
from controller.simulation.workload import zipf

OBJECTS = 100_000
STORAGE = 10
EXPONENT = 0.8
"""The paper's popularity comes from a trace that is not public."""

BELOW_ANNEALING = Metric("below_annealing", "Below annealing")
"""As a part of annealing's hit ratio."""
IN_RANGE = Metric("objects_in_range", "Objects in range", "number")
"""The distinct objects that a cell can get, on average."""


@dataclass(frozen=True)
class GridPlacement(Scenario):
    """Which objects base stations should keep where their ranges overlap.

    Each station of a grid covers 3 × 3 cells and keeps 10 of 100,000 objects. In each cell, objects that are
    close in rank swap popularity at random. `best-response` is the controller's placement.
    `cell-popularity` and `range-popularity` keep what is most popular in the station's own cell, or in all
    nine.
    """

    section: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            max=1000,
            show_default="1, 50, 250",
            help="Each cell shuffles popularity within runs of this many objects, by rank. "
            "With 1, all cells are alike. Repeatable.",
        ),
    ] = None
    side: Annotated[
        int, typer.Option(min=1, max=60, help="Cells along the grid's side. The paper has 40.")
    ] = 20
    sweeps: Annotated[int, typer.Option(min=1, max=1_000_000, help="The steps in which annealing cools.")] = (
        300
    )
    _annealed: dict[tuple[Case, int], Bools] = field(default_factory=dict, init=False, compare=False)
    """Annealing's placement by case and seed, which every policy is measured against."""

    policies = ("best-response", "annealing", "cell-popularity", "range-popularity")
    seeds = 3
    metrics = (HIT_RATIO, BELOW_ANNEALING, IN_RANGE)
    axis = "Section"

    def cases(self) -> Sequence[Case]:
        return self.section or (1, 50, 250)

    def check_policy(self, policy: str) -> None:
        check_choice(policy, self.policies)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        popularity = cell_grid.local_popularity(self.side, zipf(OBJECTS, EXPONENT), int(case), STORAGE, seed)
        if (case, seed) not in self._annealed:
            self._annealed[case, seed] = anneal(popularity, STORAGE, self.sweeps, seed, progress)
        annealed = self._annealed[case, seed]
        held = annealed if policy == "annealing" else _place(popularity, policy)
        hits = cell_grid.hit_ratio(popularity, held)
        return Run(
            {
                HIT_RATIO: hits,
                BELOW_ANNEALING: 1 - hits / cell_grid.hit_ratio(popularity, annealed),
                IN_RANGE: float((cell_grid.sum_in_range(held) > 0).sum(axis=2).mean()),
            }
        )


def _place(popularity: Floats, policy: str) -> Bools:
    if policy == "cell-popularity":
        return cell_grid.top(popularity, STORAGE)
    if policy == "range-popularity":
        return cell_grid.top(cell_grid.sum_in_range(popularity), STORAGE)
    chosen = cell_grid.empty_placement(popularity, STORAGE).settle(MAX_ROUNDS)
    return cell_grid.as_array(chosen, popularity)
