"""Clients who follow the plan, and caches that report them, around the controller's own core."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import yaml

from controller.core.view import Settings
from controller.simulation.control import SimulatedController
from controller.status.usage import usages
from steering.config.load import load_config
from steering.model.grid import Flow
from steering.model.report import FlowReport, Report
from steering.store import codec
from tests.support.site import VIDEO, small_config

APRIL = 1_901_232_000.0
"""The first of April 2030."""
BERLIN, DUBLIN, ROME = (Flow(group, VIDEO) for group in ("berlin", "dublin", "rome"))


def config_with(interval="10s", domain=None, **terms):
    """The small config, with more keys for its caches fra, lon and mil."""
    config = small_config(allocation={"interval": interval})
    config["domains"] = {VIDEO: {"origin": ["203.0.113.10"], "ttl": 1} if domain is None else domain}
    for name, keys in terms.items():
        config["caches"][f"{name}-1"] |= keys
    return config


def swinging(seed, length_s, peak=600.0):
    """Berlin's demand swings threefold with noise, out of step with a period of `length_s`."""
    chance = random.Random(seed)
    phase, cycle = chance.uniform(0, 2 * math.pi), length_s * chance.uniform(0.3, 1.5)

    def demand(at):
        wave = (2 + math.sin(phase + 2 * math.pi * at / cycle)) / 3
        return {BERLIN: peak * wave * chance.uniform(0.97, 1.03), ROME: 100.0}

    return demand


def served(splits, demand):
    """By cache and flow. `splits` gives each flow's units by cache, and those at the origin."""
    loads = defaultdict(dict)
    for flow, load in demand.items():
        units, to_origin = splits[flow]
        for cache, count in {**units, "origin": to_origin}.items():
            if count:
                loads[cache][flow] = load * count / (sum(units.values()) + to_origin)
    return loads


class Traffic:
    def __init__(self, folder: Path, config, demand, mbps_per_load=None, at=APRIL):
        self.path, self.now, self.silent = folder / "steering.yaml", 0.0, set()
        self.demand = demand if callable(demand) else lambda _: demand
        self.mbps_per_load = mbps_per_load or defaultdict(lambda: 1.0)
        self.sent = Counter()
        """By cache: its true bytes."""
        network, settings = self._load(config)
        self.controller = SimulatedController(network, settings, clock_offset=at)

    def reload(self, config):
        network, settings = self._load(config)
        self.controller.view = replace(self.controller.view, network=network, settings=settings)

    def _load(self, config):
        self.path.write_text(yaml.safe_dump(config, sort_keys=False))
        loaded = load_config(self.path, {})
        self.interval = loaded.allocation.interval
        return loaded.network, Settings(loaded.allocation, loaded.health)

    def run(self, intervals=1, ticks=True):
        """Returns the load of each cache, and of the origin, in the last interval."""
        for _ in range(intervals):
            demand, flows = self.demand(self.now), self.controller.edition.plan.flows
            loads = served({flow: (flows[flow].units, flows[flow].origin_units) for flow in demand}, demand)
            self.now += self.interval
            for name in self.controller.view.network.caches:
                mbps = sum(load * self.mbps_per_load[flow.domain] for flow, load in loads[name].items())
                self.sent[name] += mbps * self.interval * 125_000
                if name not in self.silent:
                    listed = [FlowReport(flow.domain, flow.group, load) for flow, load in loads[name].items()]
                    report = Report(name, sum(loads[name].values()), None, listed, self.interval)
                    self.controller.report(replace(report, bandwidth_mbps=mbps), self.now)
            self.controller.queries = demand
            if ticks:
                self.controller.tick(self.now)
        return Counter({name: sum(own.values()) for name, own in loads.items()})

    def take_over(self):
        """A new leader, which has only what was stored."""
        edition = self.controller.edition
        stored = codec.CONDITIONS.decode(codec.CONDITIONS.encode(edition.conditions), "conditions")
        assert stored.budgets.accounts.keys() == edition.conditions.budgets.accounts.keys()
        conditions = replace(edition.conditions, budgets=stored.budgets)
        self.controller.view = replace(self.controller.view, edition=replace(edition, conditions=conditions))
        self.controller.restart()

    def move_clock(self, seconds):
        view = self.controller.view
        self.controller.view = replace(view, clock_offset=view.clock_offset + seconds)

    def usage(self, name="fra-1"):
        view = self.controller.view
        return next(usage for usage in usages(view.network, view.budgets) if usage.name == name)
