"""A surge on a small fleet in the simulator's closed loop, judged by what the caches get."""

from dataclasses import replace
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np

from controller.simulation.resolvers import Habits
from controller.simulation.world import World
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Feedback
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.places import Location
from steering.model.report import FlowReport, Report
from steering.model.topology import Domain, Group

TTL, INTERVAL = 20, 10


class Fleet(NamedTuple):
    domains: dict
    """Each one's part of a group's demand."""
    caches: dict
    """Capacity and location."""
    groups: dict
    """Calm demand and location."""
    surging: str


EUROPE = Fleet(
    {"video": 0.6, "img": 0.3, "api": 0.1},
    {
        "fra": (1200, (50.1, 8.7)),
        "waw": (800, (52.2, 21.0)),
        "lon": (1000, (51.5, -0.1)),
        "ams": (800, (52.4, 4.9)),
        "par": (1200, (48.9, 2.4)),
        "mad": (1000, (40.4, -3.7)),
    },
    {
        "berlin": (1500, (52.5, 13.4)),
        "london": (1350, (51.5, -0.1)),
        "paris": (900, (48.9, 2.4)),
        "madrid": (750, (40.4, -3.7)),
    },
    "madrid",
)


class Outcome(NamedTuple):
    """Of the second half of the surge, but for `settle`, `highest_estimate` and `origin`."""

    over: float
    """The part of the load that is beyond a cache's capacity."""
    peak: float
    """The highest utilization of a cache in an interval."""
    extra_origin: float
    """The part sent to the origin, less the least possible."""
    churn: float
    """The part that a plan moves."""
    swing: float
    """The widest range of a cache's utilization, from its 5th to its 95th percentile."""
    settle: float
    """The TTLs until no cache is beyond its capacity again."""
    estimate: float
    """Over the true demand."""
    highest_estimate: float
    feedback: Feedback
    """At the end."""
    origin: float
    """The part of all the surge that is sent to the origin."""


def network_of(fleet, answer="weighted", addresses=1):
    def listed(number):
        return tuple(ip_address(f"10.0.{number}.{host + 1}") for host in range(addresses))

    origin = (ip_address("203.0.113.1"),)
    return Network.of(
        {name: Domain(name, origin, ttl=TTL, answer=answer) for name in fleet.domains},
        {
            name: Cache(name, listed(number), capacity, Location(*where))
            for number, (name, (capacity, where)) in enumerate(fleet.caches.items())
        },
        {name: Group(name, Location(*where)) for name, (_, where, *_) in fleet.groups.items()},
    )


def world_of(
    seed,
    fleet=EUROPE,
    answer="weighted",
    addresses=1,
    by_flow=True,
    resolvers=3,
    misplaced=0,
    pinned=0,
    **habits,
):
    network, habits = network_of(fleet, answer, addresses), Habits(uneven=resolvers <= 3, **habits)
    world = World(network, AllocationSettings(interval=INTERVAL), seed, resolvers, misplaced, habits, by_flow)
    # A `pinned` part of the clients never ask again, and stay where they were sent at first.
    world._resolvers._sizes *= 1 - pinned
    return world


def demand_of(world, fleet=EUROPE, factor=1):
    return world.index.to_array(
        {
            Flow(group, domain): load * part * (factor if group == fleet.surging else 1)
            for group, (load, *_) in fleet.groups.items()
            for domain, part in fleet.domains.items()
        }
    )


def twist_reports(world, unlisted, constant):
    """Video is reported under a name that is no alias; or only one cache reports, always the same load."""
    report = world.control.report

    def twisted(sent, at):
        if unlisted:
            sent = replace(
                sent, flows=[f._replace(domain="www") if f.domain == "video" else f for f in sent.flows]
            )
        if not constant:
            report(sent, at)
        elif sent.cache == "mad":
            report(Report("mad", 1350, flows=[FlowReport("video", "madrid", 1350)]), at)

    world.control.report = twisted


def surge(seed, fleet=EUROPE, factor=1.8, calm_factor=1, flapping=0, unlisted=False, constant=False, **more):
    """Every `flapping` intervals of the surge, a cache that no group reaches joins or leaves."""
    world = world_of(seed, fleet, **more)
    twist_reports(world, unlisted, constant)
    network, calm, struck = (
        world.index.network,
        demand_of(world, fleet, calm_factor),
        demand_of(world, fleet, factor),
    )
    idle = Cache("idle", (ip_address("10.9.9.9"),), 100, Location(-80, 0), radius_km=1)
    before, after = (30, 54) if more.keys() & {"stay", "min_ttl"} else (12, 28)
    for _ in range(before * TTL):
        world.tick(calm)
    loads, estimates, moved = [], [], []
    for turn in range(after * TTL // INTERVAL):
        if flapping and turn % flapping == 0:
            other = network if turn // flapping % 2 else network.with_caches({"idle": idle, **network.caches})
            world.control.view = replace(world.control.view, network=other)
        world.moved = 0.0
        loads.append(np.mean([world.tick(struck).sum(axis=0) for _ in range(INTERVAL)], axis=0))
        estimates.append(world.estimate / loads[-1].sum())
        moved.append(world.moved)

    loads, capacities = np.array(loads), np.array([cache.capacity for cache in network.caches.values()])
    half, excess = len(loads) // 2, np.maximum(loads[:, :-1] - capacities, 0).sum(axis=1)
    totals, utilization = loads[half:].sum(axis=1), loads[half:, :-1] / capacities
    return Outcome(
        over=excess[half:].sum() / totals.sum(),
        peak=utilization.max(),
        extra_origin=(loads[half:, -1] - np.maximum(totals - 0.9 * capacities.sum(), 0)).sum() / totals.sum(),
        churn=np.mean(moved[half:]),
        swing=np.ptp(np.percentile(utilization, [5, 95], axis=0), axis=0).max(),
        settle=(np.flatnonzero(excess).max(initial=-1) + 1) * INTERVAL / TTL,
        estimate=np.mean(estimates[half:]),
        highest_estimate=max(estimates),
        feedback=world.control.edition.conditions.feedback,
        origin=loads[:, -1].sum() / loads.sum(),
    )
