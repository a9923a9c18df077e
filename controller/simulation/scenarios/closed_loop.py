"""The whole loop: reports, the estimator, the planner, DNS answers, and resolvers that cache them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from controller.allocation.arrays import Floats, ratio
from controller.demand.flow_index import FlowIndex
from controller.simulation.policy_names import policy_settings
from controller.simulation.profile import read_profile
from controller.simulation.resolvers import Habits
from controller.simulation.scenario import Case, Curve, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import ConfigOption, Times, above_zero, duration
from controller.simulation.scores import LATENCY, MOVED, SPENDING
from controller.simulation.world import World
from steering.config.config import Config
from steering.config.load import load_config
from steering.config.tables.demand import read_demand
from steering.model.errors import SteeringError
from steering.model.topology import AnswerStyle

WARM_UP = 18
"""Unmeasured intervals at the first second's demand, since the controller starts out knowing nothing."""

OVERLOAD = Metric("overload_share", "Beyond capacity")
SENT_AWAY = Metric("unserved_share", "Sent to origin")
EXCESS = Metric("excess_share", "Least possible")
"""Demand above the sum of the caches' limits, which any plan within them sends to the origin."""
ESTIMATE_ERROR = Metric("estimate_error", "Estimate error")
ESTIMATE = Metric("estimate", "Estimate / capacity")
BUSIEST = Metric("busiest", "Busiest cache's load")


class Answer(StrEnum):
    WEIGHTED = "weighted"
    REPEATED = "repeated"
    SINGLE = "single"


class _Second(NamedTuple):
    demand: float
    estimate: float
    overload: float
    origin: float
    busiest: float


@dataclass(frozen=True)
class ClosedLoop(Scenario):
    """Your config through a surge, with a controller that does not know the demand.

    Resolvers keep answers for their TTL, some sit in another group than their clients, and reports come late
    and noisy. The real estimator, planner and answer weighting run.
    """

    demand: Annotated[
        Path, typer.Option(metavar="FILE", help="`group,domain,load`: how demand is spread over the flows.")
    ]
    profile: Annotated[
        Path, typer.Option(metavar="FILE", help="`time,requests`: how all demand rises and falls.")
    ]
    config: ConfigOption = Path("steering.yaml")
    peak: Annotated[
        float, typer.Option(max=10, callback=above_zero, help="The peak, as a part of the fleet's capacity.")
    ] = 1.3
    span: Annotated[
        float,
        typer.Option(
            parser=duration,
            metavar="TIME",
            show_default="1h",
            help="How much of the profile to run, around its peak.",
        ),
    ] = 3600.0
    answer: Annotated[
        list[Answer] | None,
        typer.Option(show_default="weighted, repeated", help="The answer style of all domains. Repeatable."),
    ] = None
    resolvers: Annotated[
        list[int] | None, typer.Option(min=1, show_default="10, 1", help="Resolvers in a group. Repeatable.")
    ] = None
    misplaced: Annotated[
        float,
        typer.Option(
            min=0, max=1, help="The part of resolvers that sit in another group and send no subnet."
        ),
    ] = 0.1
    totals_only: Annotated[
        bool, typer.Option("--totals-only", help="Caches report their load without its flows.")
    ] = False
    uneven: Annotated[
        bool, typer.Option("--uneven", help="A group's resolvers are of the sizes 1, 1/2, 1/3 and so on.")
    ] = False
    stay: Annotated[
        float, typer.Option(min=0, max=100, help="The TTLs for which a client keeps its address.")
    ] = 0.0
    min_ttl: Annotated[
        float, typer.Option(min=0, max=100, help="The TTLs for which a quarter of each group keeps answers.")
    ] = 0.0
    sorting: Annotated[bool, typer.Option("--sorting", help="All clients take the lowest address.")] = False
    drop_repeats: Annotated[
        bool, typer.Option("--drop-repeats", help="Resolvers list each address once, as BIND does.")
    ] = False
    times: Times = None

    policies = ("greedy",)
    seeds = 1
    metrics = (OVERLOAD, SENT_AWAY, EXCESS, ESTIMATE_ERROR, MOVED, LATENCY)
    axis = "Answer, resolvers"

    def cases(self) -> Sequence[Case]:
        return list(self._cases)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        style, per_group = self._cases[str(case)]
        network = self._config.network
        network = network.with_topology(
            domains={n: replace(d, answer=style) for n, d in network.domains.items()}
        )
        settings = policy_settings(policy, self._config.allocation)
        habits = Habits(self.uneven, self.min_ttl, self.drop_repeats, self.sorting, self.stay)
        world = World(network, settings, seed, per_group, self.misplaced, habits, not self.totals_only)
        warm_up = WARM_UP * world.interval + round(2 * self.stay * world.index.ttls.max())
        totals = np.pad(self._totals, (warm_up, 0), "edge")
        seconds, moved = [], []
        traffic = np.zeros((len(self._shape), len(self._capacities) + 1))
        for now, total in enumerate(totals.tolist(), 1):
            previous, estimate = world.plan, world.estimate
            loads = world.tick(self._shape * total)
            if now > warm_up:
                traffic += loads
                seconds.append(self._observe(loads.sum(), estimate, loads.sum(axis=0)))
                if world.plan is not previous:
                    moved.append(world.control.edition.record.moved_share)
                    progress(now / len(totals))
        return self._result(np.array(seconds), moved, traffic)

    def _observe(self, demand: float, estimate: float, loads: Floats) -> _Second:
        overload = np.maximum(loads[:-1] - self._capacities, 0).sum()
        return _Second(demand, estimate, overload, loads[-1], (loads[:-1] / self._capacities).max())

    def _result(self, seconds: Floats, moved: Sequence[float], traffic: Floats) -> Run:
        demand, estimate, overload, origin, busiest = seconds.T
        network, capacity = self._config.network, self._capacities.sum()
        excess = np.maximum(demand - self._config.allocation.max_utilization * capacity, 0)
        rtts = np.array([[network.rtt_ms(g, c) for c in network.caches] for g in network.groups], dtype=float)
        routes = traffic[:, :-1].reshape(len(rtts), len(network.domains), -1).sum(axis=1)
        timed = routes[np.isfinite(rtts)].sum()
        prices = list(network.prices.values())
        minutes = (np.arange(len(demand)) / 60).tolist()
        values = {
            OVERLOAD: float(overload.sum() / demand.sum()),
            SENT_AWAY: float(origin.sum() / demand.sum()),
            EXCESS: float(excess.sum() / demand.sum()),
            ESTIMATE_ERROR: float(np.abs(estimate - demand).sum() / demand.sum()),
            MOVED: float(np.mean(moved)) if moved else None,
            LATENCY: float(np.nansum(routes * rtts) / timed) if timed > 1e-6 else None,
            SPENDING: float(traffic[:, :-1].sum(axis=0) @ prices / len(demand)) if prices else None,
        }

        def curve(metric: Metric, values: Floats, name: str, reference: Floats) -> Curve:
            return Curve(metric, "Minutes", minutes, values.tolist(), (name, reference.tolist()))

        curves = [
            curve(ESTIMATE, estimate / capacity, "true demand", demand / capacity),
            curve(SENT_AWAY, ratio(origin, demand), "least possible", ratio(excess, demand)),
            curve(BUSIEST, busiest, "capacity", np.ones_like(busiest)),
        ]
        return Run(values, curves)

    @cached_property
    def _cases(self) -> dict[str, tuple[AnswerStyle, int]]:
        styles = self.answer or (Answer.WEIGHTED, Answer.REPEATED)
        return {f"{s}, {count}": (s.value, count) for count in self.resolvers or (10, 1) for s in styles}

    @cached_property
    def _config(self) -> Config:
        return load_config(self.config, zones=False)

    @cached_property
    def _capacities(self) -> Floats:
        return np.array([cache.capacity for cache in self._config.network.caches.values()], dtype=float)

    @cached_property
    def _shape(self) -> Floats:
        """Each flow's part of the demand."""
        demand = FlowIndex(self._config.network).to_array(read_demand(self.demand, self._config.network))
        if not demand.any():
            raise SteeringError(f"{self.demand}: every load is 0; give at least one flow some demand")
        return np.asarray(demand / demand.sum())

    @cached_property
    def _totals(self) -> Floats:
        """The demand in each second."""
        return read_profile(self.profile, self.span, self.times) * self.peak * float(self._capacities.sum())
