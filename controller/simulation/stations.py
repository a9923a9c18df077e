"""The edge paper's network: base stations of mixed range, scattered over 500 m by 500 m."""

import math

import numpy as np
from ortools.graph.python.max_flow import SimpleMaxFlow

from controller.allocation.arrays import Floats
from controller.simulation.workload import made_up_domains
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.places import EARTH_RADIUS_KM, Location
from steering.model.topology import Group

SIDE_KM = 0.5
STATIONS_PER_KM2 = 80
RADIUS_KM = (0.15, 0.3)
GROUPS = 10


def station_network(domains: int, capacity: float, random: np.random.Generator) -> Network:
    """A Poisson number of stations, which share `capacity` in proportion to their radii."""

    def somewhere() -> Location:
        return Location(*np.degrees(random.uniform(0, SIDE_KM, 2) / EARTH_RADIUS_KM).tolist())

    radii = random.uniform(*RADIUS_KM, max(1, random.poisson(STATIONS_PER_KM2 * SIDE_KM**2))).tolist()
    caches = [
        Cache(f"station{number}", (), capacity * radius / sum(radii), somewhere(), radius)
        for number, radius in enumerate(radii)
    ]
    groups = [Group(f"group{number}", somewhere()) for number in range(GROUPS)]
    return Network.of(made_up_domains(domains), {c.name: c for c in caches}, {g.name: g for g in groups})


def signal_quality(network: Network, group: str, cache: str) -> float:
    """The paper's QoS gain: 100 at the station, falling by a factor of e every 500 m."""
    return 100 * math.exp(-(network.distance_km(group, cache) or 0.0) / 0.5)


def all_fits(network: Network, group_demand: Floats, fill: float) -> bool:
    """Whether the caches, filled to `fill`, could serve every group in full: a maximum flow."""
    scale = 1e9 / group_demand.sum()
    source, sink = 0, 1
    nodes = {name: 2 + number for number, name in enumerate(network.caches)}
    solver = SimpleMaxFlow()
    for name, cache in network.caches.items():
        solver.add_arc_with_capacity(nodes[name], sink, math.ceil(cache.capacity * fill * scale))
    supplies = (group_demand * scale).astype(int).tolist()
    for node, (group, supply) in enumerate(zip(network.groups, supplies, strict=False), 2 + len(nodes)):
        solver.add_arc_with_capacity(source, node, supply)
        for name in network.reach(group):
            solver.add_arc_with_capacity(node, nodes[name], supply)
    solver.solve(source, sink)
    return bool(solver.optimal_flow() == sum(supplies))
