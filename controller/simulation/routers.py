"""The CDN paper's network: servers and regions on a scale-free graph of routers."""

from collections import deque

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.simulation.workload import made_up_domains
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.topology import Group

ROUTERS = 1000
FIRST_ROUTERS = 20
LINKS_PER_ROUTER = 2
SERVERS = 25
REGIONS = 5
HOP_MS = 5.0
"""The paper only says that all links are alike."""


def router_network(domains: int, capacity: float, random: np.random.Generator) -> tuple[Network, Floats]:
    """The network, and each region's share of the routers, which is its share of the demand."""
    links = _scale_free_graph(random)
    hops = np.array([_hops_from(int(r), links) for r in random.choice(ROUTERS, SERVERS, replace=False)]).T
    weights = random.uniform(0.5, 1.5, SERVERS)
    caches = [
        Cache(f"server{n}", (), size) for n, size in enumerate((capacity * weights / weights.sum()).tolist())
    ]
    labels = _cluster(hops, random)
    regions = {f"region{label}": np.flatnonzero(labels == label) for label in np.unique(labels)}
    latency = {
        (region, cache.name): HOP_MS * distance
        for region, members in regions.items()
        for cache, distance in zip(caches, hops[random.choice(members)].tolist(), strict=True)
    }
    groups = {region: Group(region) for region in regions}
    network = Network.of(made_up_domains(domains), {cache.name: cache for cache in caches}, groups, latency)
    return network, np.array([len(members) / ROUTERS for members in regions.values()])


def _scale_free_graph(random: np.random.Generator) -> list[list[int]]:
    """Barabási and Albert's model, from a ring: a new router links to others in proportion to their links."""
    links = [[(r - 1) % FIRST_ROUTERS, (r + 1) % FIRST_ROUTERS] for r in range(FIRST_ROUTERS)]
    ends = [end for own in links for end in own]
    for router in range(FIRST_ROUTERS, ROUTERS):
        chosen: set[int] = set()
        while len(chosen) < LINKS_PER_ROUTER:
            chosen.add(ends[random.integers(len(ends))])
        links.append(sorted(chosen))
        for other in links[router]:
            links[other].append(router)
            ends += [router, other]
    return links


def _hops_from(start: int, links: list[list[int]]) -> list[int]:
    hops, queue = {start: 0}, deque([start])
    while queue:
        router = queue.popleft()
        for other in links[router]:
            if other not in hops:
                hops[other] = hops[router] + 1
                queue.append(other)
    return [hops[router] for router in range(len(links))]


def _cluster(points: Ints, random: np.random.Generator) -> Ints:
    """k-means, so that routers at like distances from the servers share a region."""
    centres = points[random.choice(len(points), REGIONS, replace=False)].astype(float)
    for _ in range(20):
        labels: Ints = ((points[:, np.newaxis] - centres) ** 2).sum(axis=2).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels
