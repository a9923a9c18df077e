"""The scenarios, by command name. A new one is a file here and a line in this table."""

from controller.simulation.scenario import Scenario
from controller.simulation.scenarios import (
    cdn,
    closed_loop,
    coordinated,
    edge_shuffle,
    edge_trace,
    fairness,
    month,
    own_trace,
    placement,
)

SCENARIOS: dict[str, type[Scenario]] = {
    "trace": own_trace.OwnTrace,
    "month": month.OwnMonth,
    "closed-loop": closed_loop.ClosedLoop,
    "edge-shuffle": edge_shuffle.EdgeShuffle,
    "edge-trace": edge_trace.EdgeTrace,
    "cdn-stationary": cdn.CdnStationary,
    "cdn-shuffle": cdn.CdnShuffle,
    "cdn-surge": cdn.CdnSurge,
    "fair-single-tier": fairness.FairSingleTier,
    "fair-two-tier": fairness.FairTwoTier,
    "coordinated": coordinated.Coordinated,
    "placement": placement.GridPlacement,
}
