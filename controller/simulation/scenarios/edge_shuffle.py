"""Scenario 1 of "Consistent User-Traffic Allocation and Load Balancing in Mobile Edge Caching"."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import typer

from controller.allocation.arrays import Floats
from controller.simulation.cooperation.peers import PeeredCaches, with_overlapping_peers
from controller.simulation.policy_names import ALL_BUT_FAIR, policy_settings
from controller.simulation.replay import Replay
from controller.simulation.replay_caches import Caches, LoneCaches
from controller.simulation.scenario import Case, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import Cooperate, Fill, Intervals, Load
from controller.simulation.scores import COOPERATION, WITH_QUALITY
from controller.simulation.stations import GROUPS, all_fits, signal_quality, station_network
from controller.simulation.workload import Library, flow_demand, shuffle_sections, zipf
from steering.config.sections.allocation import AllocationSettings
from steering.config.sections.edge import CooperationSettings
from steering.model.errors import SteeringError
from steering.model.network import Network

LIBRARY = Library(domains=50, objects=10_000, exponent=1.5, size=30 * 10**6)
DOMAIN_EXPONENT = 0.8
GROUP_EXPONENT = 0.5
CAPACITY = 1200.0
STORAGE = 2000 * LIBRARY.size
INTERVAL = 100.0
WARM_UP = 5
SLICES = 50
MAX_DRAWS = 1000


@dataclass(frozen=True)
class EdgeShuffle(Scenario):
    """Base stations, with the domains' popularity shuffled before every replan.

    About 20 stations serve 10 groups and 50 domains. Every 100 s, domains that are close in rank swap
    popularity at random, and the policy plans anew. With --cooperate, stations whose coverage overlaps are
    peers.
    """

    section: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            max=50,
            show_default="5, 10, 25, 50",
            help="Shuffle popularity within runs of this many domains, by rank. Repeatable.",
        ),
    ] = None
    load: Load = 0.9
    fill: Fill = 1.0
    intervals: Intervals = 15
    only_fitting: Annotated[
        bool, typer.Option("--only-fitting", help="Draw only networks in which all demand can be served.")
    ] = False
    cooperate: Cooperate = False

    policies = ALL_BUT_FAIR
    metrics = WITH_QUALITY
    axis = "Section"

    def cases(self) -> Sequence[Case]:
        return self.section or (5, 10, 25, 50)

    def reported_metrics(self) -> Sequence[Metric]:
        return (*self.metrics, *COOPERATION) if self.cooperate else self.metrics

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        random = np.random.default_rng(seed)
        groups = zipf(GROUPS, GROUP_EXPONENT) * self.load * CAPACITY
        network = self._network(groups, random)
        settings = policy_settings(policy, AllocationSettings(max_utilization=self.fill))
        caches = self._caches(network)
        replay = Replay(network, settings, caches, seed, SLICES, partial(signal_quality, network))
        popularity = zipf(LIBRARY.domains, DOMAIN_EXPONENT)
        for step in range(WARM_UP + self.intervals):
            demand = flow_demand(groups, shuffle_sections(popularity, int(case), random))
            replay.interval(demand, [LIBRARY.requests(demand, INTERVAL, random)], measured=step >= WARM_UP)
            progress(step / (WARM_UP + self.intervals))
        return replay.result(INTERVAL)

    def _caches(self, network: Network) -> Caches:
        storage = dict.fromkeys(network.caches, STORAGE)
        if not self.cooperate:
            return LoneCaches(storage.values())
        return PeeredCaches(with_overlapping_peers(network), storage, CooperationSettings(), INTERVAL)

    def _network(self, groups: Floats, random: np.random.Generator) -> Network:
        for _ in range(MAX_DRAWS):
            network = station_network(LIBRARY.domains, CAPACITY, random)
            if not self.only_fitting or all_fits(network, groups, self.fill):
                return network
        raise SteeringError(
            f"--only-fitting: the demand fits none of {MAX_DRAWS:,} networks; lower --load or raise --fill"
        )
