"""Networks and demand for the allocation tests."""

import random
from dataclasses import replace
from ipaddress import ip_address
from zlib import crc32

from controller.allocation.planner import make_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.places import Location
from steering.model.topology import Domain, Group

ORIGIN = (ip_address("203.0.113.10"),)


def cache(name, capacity, addresses=16, **more):
    """With an address for each unit, any split is one fixed list."""
    first = ip_address("10.0.0.0") + crc32(name.encode()) % 2**20 * 16
    return Cache(name, tuple(first + n for n in range(addresses)), capacity, **more)


def with_addresses(network, count):
    caches = {name: replace(old, addresses=old.addresses[:count]) for name, old in network.caches.items()}
    return network.with_caches(caches)


def small_network(capacities, latency=None, domains=("video",), without_origin=(), serves=None):
    """`latency` is {group: {cache: ms}}. Without it there is only the `default` group."""
    latency, serves = latency or {}, serves or {}
    return Network.of(
        {name: Domain(name, () if name in without_origin else ORIGIN) for name in domains},
        {name: cache(name, capacity, domains=serves.get(name)) for name, capacity in capacities.items()},
        {name: Group(name) for name in latency},
        {(group, name): ms for group, row in latency.items() for name, ms in row.items()},
    )


def random_network(seed, fill, groups=30, caches=10, domains=15, reach=4):
    """A network and its demand, which is `fill` times the fleet's limit. Each group reaches a few caches."""
    rng = random.Random(seed)

    def somewhere():
        return Location(rng.uniform(35, 60), rng.uniform(-10, 30))

    sites = {f"c{n}": somewhere() for n in range(caches)}
    latency = {}
    for n in range(groups):
        here = somewhere()
        rtts = {name: 2 + here.distance_km(site) * rng.uniform(0.012, 0.02) for name, site in sites.items()}
        latency[f"g{n}"] = {name: rtts[name] for name in sorted(rtts, key=rtts.get)[:reach]}
    capacities = {name: rng.choice([500, 1000, 2000]) for name in sites}
    network = small_network(capacities, latency, [f"d{n}" for n in range(domains)])
    weights = {
        Flow(f"g{g}", f"d{d}"): (g + 1) ** -0.5 * (d + 1) ** -0.8 * rng.uniform(0.7, 1.3)
        for g in range(groups)
        for d in range(domains)
    }
    scale = fill * 0.9 * sum(capacities.values()) / sum(weights.values())
    return network, {flow: weight * scale for flow, weight in weights.items()}


def shuffled(demand, seed):
    """The same demand, with the domains' popularity shuffled."""
    names = sorted({flow.domain for flow in demand})
    renamed = dict(zip(names, random.Random(seed).sample(names, len(names)), strict=True))
    return {Flow(flow.group, renamed[flow.domain]): load for flow, load in demand.items()}


def noisy(demand, seed, spread=0.05):
    rng = random.Random(seed)
    return {flow: load * rng.uniform(1 - spread, 1 + spread) for flow, load in demand.items()}


def scaled(demand, factor):
    return {flow: load * factor for flow, load in demand.items()}


def plan_for(network, demand, previous=None, policy="greedy", settings=None, **conditions):
    settings = AllocationSettings(policy=policy, **(settings or {}))
    demand = {Flow(*flow): load for flow, load in demand.items()}
    return make_plan(network, settings, Conditions(demand, **conditions), previous)


def loads(plan):
    """Each cache's load, summed here from the units."""
    sums = dict.fromkeys(plan.caches, 0.0)
    for demand, units, origin_units in plan.flows.values():
        for name, count in units.items():
            sums[name] += demand * count / (sum(units.values()) + origin_units)
    return sums
