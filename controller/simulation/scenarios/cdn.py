"""The three scenarios of "Consistent Dynamic Server Assignment in Content Delivery Network"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import typer

from controller.allocation.arrays import Floats
from controller.simulation.policy_names import policy_settings
from controller.simulation.replay import Replay
from controller.simulation.replay_caches import LoneCaches
from controller.simulation.routers import router_network
from controller.simulation.scenario import Case, Progress, Run, Scenario
from controller.simulation.scenario_options import Fill, Intervals, Load, above_zero
from controller.simulation.scores import (
    LATENCY,
    MISS_RATIO,
    TO_ORIGIN,
    UNSERVED,
    UTILIZATION_SD,
    WITH_LATENCY,
)
from controller.simulation.workload import Library, flow_demand, shuffle_sections, zipf
from steering.config.sections.allocation import AllocationSettings

INTERVAL = 30.0
WARM_UP = 10
SLICES = 15
POLICIES = ("greedy", "optimal", "plain-greedy", "forgetful-greedy", "stable-matching", "hashed")
# The paper gives none of the following. It asks only for a hit ratio above 90% from caches that cannot hold
# everything; popularity is as in the same authors' edge paper.
LIBRARY = Library(domains=100, objects=1000, exponent=1.5)
POPULARITY = zipf(LIBRARY.domains, 0.8)
CAPACITY = 2000.0
STORAGE = 2000


def _replay(rates: Sequence[Floats], fill: float, policy: str, seed: int, progress: Progress) -> Run:
    """`rates` holds each interval's demand by domain, as parts of the fleet's capacity."""
    random = np.random.default_rng(seed)
    network, regions = router_network(LIBRARY.domains, CAPACITY, random)
    settings = policy_settings(policy, AllocationSettings(max_utilization=fill))
    replay = Replay(network, settings, LoneCaches([STORAGE] * len(network.caches)), seed, SLICES)
    for step, by_domain in enumerate(rates):
        demand = flow_demand(regions, by_domain * CAPACITY)
        replay.interval(demand, [LIBRARY.requests(demand, INTERVAL, random)], measured=step >= WARM_UP)
        progress(step / len(rates))
    return replay.result(INTERVAL)


@dataclass(frozen=True)
class CdnStationary(Scenario):
    """A CDN under steady demand, from nearly idle to nearly full.

    25 servers of mixed capacity serve 5 regions and 100 domains, over a graph of 1,000 routers.
    """

    load: Annotated[
        list[float] | None,
        typer.Option(
            max=10,
            callback=above_zero,
            show_default="0.1, 0.3, 0.5, 0.7, 0.9",
            help="Demand, as a part of the fleet's capacity. Repeatable.",
        ),
    ] = None
    fill: Fill = 1.0

    policies = ("greedy", "optimal", "plain-greedy", "stable-matching", "hashed")
    metrics = (UNSERVED, MISS_RATIO, TO_ORIGIN, LATENCY, UTILIZATION_SD)
    axis = "Load"

    def cases(self) -> Sequence[Case]:
        return self.load or (0.1, 0.3, 0.5, 0.7, 0.9)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        return Run(
            _replay([POPULARITY * float(case)] * (WARM_UP + 1), self.fill, policy, seed, progress).values
        )


@dataclass(frozen=True)
class CdnShuffle(Scenario):
    """A CDN, with the domains' popularity shuffled before every replan.

    The network is that of `cdn-stationary`. Every 30 s, domains that are close in rank swap popularity at
    random, and the policy plans anew.
    """

    section: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            max=100,
            show_default="5, 10, 20, 50, 100",
            help="Shuffle popularity within runs of this many domains, by rank. Repeatable.",
        ),
    ] = None
    load: Load = 0.8
    fill: Fill = 1.0
    intervals: Intervals = 10

    policies = POLICIES
    metrics = WITH_LATENCY
    axis = "Section"

    def cases(self) -> Sequence[Case]:
        return self.section or (5, 10, 20, 50, 100)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        random = np.random.default_rng([seed, 2])
        steps = range(WARM_UP + self.intervals)
        rates = [shuffle_sections(POPULARITY, int(case), random) * self.load for _ in steps]
        return _replay(rates, self.fill, policy, seed, progress)


@dataclass(frozen=True)
class CdnSurge(Scenario):
    """A CDN in which one popular domain's demand jumps.

    The network is that of `cdn-stationary`. After 300 s of steady demand, one of the ten most popular domains
    surges. The interval that follows is measured.
    """

    factor: Annotated[
        float, typer.Option(max=100, callback=above_zero, help="What the domain's demand is multiplied by.")
    ] = 1.5
    load: Load = 0.8
    fill: Fill = 1.0

    policies = POLICIES
    seeds = 20
    metrics = WITH_LATENCY

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        steady = POPULARITY * self.load
        surged = steady.copy()
        surged[np.random.default_rng([seed, 2]).integers(LIBRARY.domains // 10)] *= self.factor
        return _replay([*[steady] * WARM_UP, surged], self.fill, policy, seed, progress)
