"""The two scenarios of "Fair distributed user-traffic association in cache equipped cellular networks"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, get_args

import numpy as np
import typer

from controller.allocation.arrays import Bools, Floats
from controller.allocation.planner import make_plan
from controller.simulation.policy_names import check_choice, policy_settings
from controller.simulation.scenario import Case, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import above_zero
from controller.simulation.workload import made_up_domains, zipf
from steering.config.sections.allocation import PolicyName
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.topology import Group

SIDE_M = 2500.0
STATIONS = 50
"""On average: 8 to the square kilometre."""
USERS = 20_000
POPULARITY = zipf(6, 1.0)
LARGE_M, SMALL_M = 187.5, 62.5
BASELINES = ("closest-available", "unsplittable")

COVERAGE = Metric("coverage", "Stations in range", "number")
LEAST = Metric("least_share", "Least load")
MOST = Metric("most_share", "Most load")
LARGE = Metric("large_share", "On large stations")
LEAST_SMALL = Metric("least_small_share", "Least small load")
MOST_SMALL = Metric("most_small_share", "Most small load")


class Cells(NamedTuple):
    distances: Floats
    """From each user to each station, in metres; infinite out of range. Every user is in range of one."""
    files: Bools
    """Which files each station holds."""


def scatter(radii: Floats, files: Bools, random: np.random.Generator) -> Cells:
    users, stations = (random.uniform(0, SIDE_M, (count, 2)) @ [1, 1j] for count in (USERS, len(radii)))
    distances = np.abs(users[:, np.newaxis] - stations)
    distances[distances > radii] = np.inf
    return Cells(distances[np.isfinite(distances).any(axis=1)], files)


def load_shares(cells: Cells, policy: str, random: np.random.Generator) -> Floats:
    """Each station's part of all the traffic that stations can serve."""
    stations = len(cells.files)
    loads = np.zeros(stations)
    # A region is the users that are in range of the very same stations.
    packed, users = np.unique(np.packbits(np.isfinite(cells.distances), axis=1), axis=0, return_counts=True)
    regions = np.unpackbits(packed, axis=1, count=stations).astype(bool)
    if policy not in BASELINES:
        loads = _planned_loads(regions, users.astype(float), cells.files, policy)
    else:
        if policy == "closest-available":
            ranks, sizes = cells.distances, np.ones(len(cells.distances))
        for holders, popularity in zip(cells.files.T, POPULARITY, strict=True):
            if policy == "unsplittable":
                ranks, sizes = np.where(regions, random.random(regions.shape), np.inf), users.astype(float)
            open_ranks = np.where(holders, ranks, np.inf)
            served = np.isfinite(open_ranks.min(axis=1))
            loads += np.bincount(open_ranks.argmin(axis=1), sizes * served * popularity, stations)
    return np.asarray(loads / loads.sum())


def _planned_loads(regions: Bools, users: Floats, files: Bools, policy: str) -> Floats:
    """Plan with regions as groups and files as domains.

    The paper has neither distances nor capacities, so all latencies are equal and no station can fill up.
    """
    domains = made_up_domains(int(np.flatnonzero(files.any(axis=0)).max()) + 1)
    caches = [
        Cache(
            f"station{n}",
            (),
            2.0 * USERS,
            domains=frozenset(d for d, h in zip(domains, held, strict=False) if h),
        )
        for n, held in enumerate(files)
    ]
    groups = [f"region{number}" for number in range(len(regions))]
    latency = {
        (groups[region], caches[station].name): 1.0 for region, station in np.argwhere(regions).tolist()
    }
    network = Network.of(
        domains, {c.name: c for c in caches}, {name: Group(name) for name in groups}, latency
    )
    demand = {
        Flow(group, domain): count * popularity
        for group, count in zip(groups, users.tolist(), strict=True)
        for domain, popularity in zip(domains, POPULARITY.tolist(), strict=False)
    }
    plan = make_plan(network, policy_settings(policy), Conditions(demand), None)
    return np.array([plan.caches[cache.name].planned_load for cache in caches])


class _Fairness(Scenario):
    policies = ("fair", *BASELINES)

    def check_policy(self, policy: str) -> None:
        if policy not in BASELINES:
            check_choice(policy.partition(":")[0], (*get_args(PolicyName), *BASELINES))
            super().check_policy(policy)


@dataclass(frozen=True)
class FairSingleTier(_Fairness):
    """How evenly a policy loads base stations whose ranges overlap.

    About 50 stations each hold either the three more or the three less popular of six files. Loads are parts
    of all the traffic that stations serve.
    """

    radius: Annotated[
        list[float] | None,
        typer.Option(
            min=30,
            max=1000,
            callback=above_zero,
            show_default="62.5, 125, 250, 375, 500",
            help="A station's range in metres. Repeatable.",
        ),
    ] = None

    metrics = (COVERAGE, LEAST, MOST)
    axis = "Radius in m"

    def cases(self) -> Sequence[Case]:
        return self.radius or (62.5, 125, 250, 375, 500)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        random = np.random.default_rng(seed)
        count = max(1, random.poisson(STATIONS))
        files = random.integers(2, size=(count, 1)) == np.arange(len(POPULARITY)) // 3
        cells = scatter(np.full(count, float(case)), files, random)
        shares = load_shares(cells, policy, random)
        coverage = float(np.isfinite(cells.distances).sum(axis=1).mean())
        return Run({COVERAGE: coverage, LEAST: float(shares.min()), MOST: float(shares.max())})


@dataclass(frozen=True)
class FairTwoTier(_Fairness):
    """How well a policy moves traffic from large base stations onto small ones.

    About 50 large stations hold the two most popular files; each small one holds one of the two. Loads are
    parts of all the traffic that stations serve.
    """

    ratio: Annotated[
        list[float] | None,
        typer.Option(
            max=20,
            callback=above_zero,
            show_default="0.5, 1, 2, 4",
            help="Small stations for each large one. Repeatable.",
        ),
    ] = None

    metrics = (LARGE, LEAST_SMALL, MOST_SMALL)
    axis = "Small to large"

    def cases(self) -> Sequence[Case]:
        return self.ratio or (0.5, 1, 2, 4)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        random = np.random.default_rng(seed)
        large, small = (max(1, random.poisson(STATIONS * ratio)) for ratio in (1, float(case)))
        ranks = np.arange(len(POPULARITY))
        files = np.vstack([np.tile(ranks < 2, (large, 1)), random.integers(2, size=(small, 1)) == ranks])
        cells = scatter(np.repeat([LARGE_M, SMALL_M], [large, small]), files, random)
        on_large, on_small = np.split(load_shares(cells, policy, random), [large])
        return Run(
            {
                LARGE: float(on_large.sum()),
                LEAST_SMALL: float(on_small.min()),
                MOST_SMALL: float(on_small.max()),
            }
        )
