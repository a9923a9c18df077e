"""An internet whose true round trips differ from distance, and whose paths can break."""

import csv
from collections import deque
from dataclasses import replace

import numpy as np
import yaml

from controller.allocation.planner import make_plan
from controller.core.effects import Publish
from controller.core.view import Settings
from controller.demand.flow_index import FlowIndex
from controller.intake.body import ReportBody
from controller.intake.resolution import read_report
from controller.simulation.control import SimulatedController
from controller.simulation.resolvers import Habits, Resolvers
from steering.config.load import load_config
from steering.config.sections.allocation import AllocationSettings, LatencySettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from tests.support.machine import wait_for

INTERVAL = 10
NOISE = 0.05


class Internet:
    """Loads are arrays of flows by caches, with a last column for the origin."""

    def __init__(self, network, demand, true_ms=None, seed=0):
        """A pair that `true_ms` leaves out is as the config assumes."""
        self.network, self.index, self.random = network, FlowIndex(network), np.random.default_rng(seed)
        self.groups, self.caches = list(network.groups), list(network.caches)
        self.demand = self.index.to_array(demand)
        self.true_ms = np.array(
            [
                [(true_ms or {}).get((g, c), network.rtt_ms(g, c) or 50.0) for c in self.caches]
                for g in self.groups
            ]
        )
        self.last_mile = self.random.uniform(2, 30, len(self.groups))
        self.passes = np.ones(self.true_ms.shape)
        """The part of each group's load that gets through to each cache."""
        self.group_of = self.index.group_of(np.arange(len(self.demand)))
        self.noise, self.forged, self.measures = NOISE, {}, True

    def path(self, group, cache):
        return self.groups.index(group), self.caches.index(cache)

    def report(self, cache, loads, window):
        """The body that a cache posts, given the load by flow that was sent to it."""
        column = self.caches.index(cache)
        loads, listed = loads * self.passes[self.group_of, column], []
        rtts = (self.true_ms[:, column] + self.last_mile) * self.random.normal(
            1, self.noise, len(self.groups)
        ).clip(0.1)
        for number in np.flatnonzero(loads > 1e-9).tolist():
            group, domain = self.index.flows[number]
            flow = {
                "domain": domain,
                "group": group,
                "load": float(loads[number] * self.random.normal(1, NOISE)),
            }
            rtt = self.forged.get(cache, float(rtts[self.group_of[number]]))
            listed.append(flow | {"rtt_ms": rtt} if self.measures else flow)
        return {"cache": cache, "load": sum(f["load"] for f in listed), "flows": listed, "window_s": window}

    def loads_of(self, flows):
        """If clients follow these flows, as `/v1/plan` lists them, at once."""
        loads = np.zeros((len(self.demand), len(self.caches) + 1))
        for flow in flows:
            row = loads[self.index.grid.number((flow["group"], flow["domain"]))]
            row[[self.caches.index(name) for name in flow["units"]]] = list(flow["units"].values())
            row[-1] = flow["origin_units"]
            row /= row.sum() or 1
        return loads * self.demand[:, None]

    def mean_ms(self, loads):
        return float((loads[:, :-1] * self.true_ms[self.group_of]).sum() / loads[:, :-1].sum())

    def yardsticks(self):
        """The mean round trip of the plan by distance, and of the plan by the true table."""
        table = {(g, c): self.true_ms[self.path(g, c)] for g in self.groups for c in self.caches}
        conditions = Conditions(self.index.to_mapping(self.demand))
        networks = self.network, self.network.with_topology(latency=table)
        plans = (make_plan(network, AllocationSettings(), conditions, None) for network in networks)
        return [self.mean_ms(self.loads_of(plan.json_flows())) for plan in plans]


class Loop:
    """The control core on that internet, behind resolvers that keep each answer for its TTL.

    Each cache reports once an interval, out of step with the others.
    """

    def __init__(self, internet, resolvers=3, misplaced=0.0, habits=None, **latency):
        self.internet, self.now = internet, 0
        self.control = SimulatedController(internet.network, Settings(latency=LatencySettings(**latency)))
        self.resolvers = Resolvers(
            internet.network, resolvers, misplaced, self.plan, internet.random, habits or Habits(uneven=True)
        )
        self._phases = internet.random.integers(INTERVAL, size=len(internet.caches))
        self._served = np.zeros((len(internet.demand), len(internet.caches)))
        self.records, self.loads = [], None

    @property
    def plan(self):
        return self.control.edition.plan

    @property
    def paths(self):
        return self.control.edition.conditions.paths

    @property
    def trials(self):
        return [trial for trial in self.paths.trials if not trial.is_over]

    def share(self, group, cache):
        """Of the group's demand, in the last interval."""
        row, column = self.internet.path(group, cache)
        own = self.loads[self.internet.group_of == row]
        return round(own[:, column].sum() / own.sum(), 9)

    def events(self):
        return [(t.kind, t.group, t.cache) for record in self.records for t in record.triggers if t.group]

    def run(self, intervals=1):
        """Returns the mean loads of the last."""
        for _ in range(intervals):
            self.loads = sum(self._second() for _ in range(INTERVAL)) / INTERVAL
        return self.loads

    def until(self, condition, most):
        """The intervals that it takes; the test fails after `most`."""
        for taken in range(1, most + 1):
            self.run()
            if condition():
                return taken
        raise AssertionError(f"not within {most} intervals: {self.paths.closures} {self.trials}")

    def _second(self):
        internet, self.now = self.internet, self.now + 1
        self.resolvers.tick(self.now)
        loads = self.resolvers.splits * internet.demand[:, None]
        self._served += loads[:, :-1]
        network = self.control.view.network
        for column in np.flatnonzero(self.now % INTERVAL == self._phases).tolist():
            window = min(self.now, INTERVAL)
            body = internet.report(internet.caches[column], self._served[:, column] / window, window)
            self._served[:, column] = 0
            if body["cache"] in network.caches:
                self.control.report(read_report(ReportBody(**body), network, None)[0], self.now)
        for effect in self.control.tick(self.now):
            if isinstance(effect, Publish):
                self.resolvers.publish(effect.edition.plan)
                self.records.append(effect.edition.record)
        return loads


class Live:
    """The running service on that internet. Clients follow each of the last two plans by half."""

    def __init__(self, internet, site):
        self.internet, self.site, self._recent = internet, site, deque(maxlen=2)
        self._version = None

    def run(self, intervals=1):
        """Returns the loads of the last."""
        internet, site = self.internet, self.site
        for _ in range(intervals):
            wait_for(
                lambda: site.get("/v1/history", limit=1)["plans"][0]["version"] != self._version, "a plan"
            )
            plan = site.get("/v1/plan")
            self._version = plan["version"]
            self._recent.append(internet.loads_of(plan["flows"]))
            loads = sum(self._recent) / len(self._recent)
            for column, cache in enumerate(internet.caches):
                site.report(**internet.report(cache, loads[:, column], site.config["allocation"]["interval"]))
        return loads


def hastened(config, interval):
    """With a TTL of one second, which is the least."""
    domains = {name: own | {"ttl": 1} for name, own in config["domains"].items()}
    return config | {"domains": domains, "allocation": {"interval": interval}}


CITIES = {
    "fra": (50.11, 8.68),
    "ams": (52.37, 4.90),
    "lon": (51.51, -0.13),
    "mad": (40.42, -3.70),
    "berlin": (52.52, 13.40),
    "munich": (48.14, 11.58),
    "utrecht": (52.09, 5.12),
    "dublin": (53.35, -6.26),
    "leeds": (53.80, -1.55),
    "lisbon": (38.72, -9.14),
    "seville": (37.39, -5.98),
    "warsaw": (52.23, 21.01),
}
CACHES, GROUPS = list(CITIES)[:4], list(CITIES)[4:]
DOMAINS = {"video.cdn.example.com": 0.6, "img.cdn.example.com": 0.35, "api.cdn.example.com": 0.05}


def europe_config(groups=None, caches=None, **more):
    """Four caches and eight groups. `groups` and `caches` add keys to some of them."""
    return {
        "zones": {"cdn.example.com": {"nameservers": {"ns1.cdn.example.com": ["192.0.2.53"]}}},
        "domains": {name: {"origin": ["203.0.113.10"]} for name in DOMAINS},
        "caches": {
            name: {"addresses": [f"192.0.2.{n + 1}"], "capacity": 20_000, "location": list(CITIES[name[:3]])}
            | (caches or {}).get(name, {})
            for n, name in enumerate(dict.fromkeys([*CACHES, *(caches or {})]))
        },
        "groups": {
            name: {"networks": [f"198.18.{n}.0/24"], "location": list(CITIES[name])}
            | (groups or {}).get(name, {})
            for n, name in enumerate(GROUPS)
        },
    } | more


def europe(folder, true_ms=None, seed=0, loads=None, **config):
    """Each group has a load of 100, unless `loads` gives another."""
    (path := folder / "steering.yaml").write_text(yaml.safe_dump(europe_config(**config)))
    network = load_config(path).network
    shares = {name: DOMAINS.get(name, 1.0) for name in network.domains}
    demand = {Flow(g, d): (loads or {}).get(g, 100) * share for g in GROUPS for d, share in shares.items()}
    return Internet(network, demand, true_ms, seed)


def world(folder, seed=0, sites=None, fill=None):
    """The real pings in `folder`, at a random choice of so many `sites`. `fill` is demand over capacity."""
    network = load_config(folder / "steering.yaml").network
    with (folder / "demand.csv").open() as file:
        demand = {Flow(row["group"], row["domain"]): float(row["load"]) for row in csv.DictReader(file)}
    with (folder / "true-rtt.csv").open() as file:
        true_ms = {(row["group"], row["cache"]): float(row["rtt_ms"]) for row in csv.DictReader(file)}
    if sites or fill:
        usual = sum(demand.values()) / sum(cache.capacity for cache in network.caches.values())
        names = np.random.default_rng(seed).choice(
            list(network.caches), sites or len(network.caches), replace=False
        )
        kept = [cache for cache in network.caches.values() if cache.name in names]
        factor = sum(demand.values()) / (fill or usual) / sum(cache.capacity for cache in kept)
        network = network.with_caches({c.name: replace(c, capacity=round(c.capacity * factor)) for c in kept})
    return Internet(network, demand, true_ms, seed)
