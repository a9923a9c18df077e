"""The control core with a config file, an operator and reporting caches around it, all in memory."""

from dataclasses import replace
from ipaddress import ip_address
from types import SimpleNamespace

from controller.core.effects import Publish
from controller.core.view import Settings
from controller.membership.changes import join, leave
from controller.membership.roster import Roster
from controller.simulation.control import SimulatedController
from steering.model.fleet import Cache
from steering.model.lww_map import DRAIN, Draft, stamped
from steering.model.network import Network
from steering.model.places import Location
from steering.model.report import FlowReport, Report
from steering.model.topology import Domain, Group

INTERVAL, TIMEOUT = 10, 30


def cache(number, name=None, capacity=1000, **more):
    address = ip_address(f"192.0.2.{number + 1}")
    return Cache(name or f"c{number}", (address,), capacity, Location(0, 10 * number), **more)


def network(caches, groups=3, domains=("d0", "d1")):
    """Group n is at the place of cache n."""
    return Network.of(
        {name: Domain(name, (ip_address("203.0.113.1"),)) for name in domains},
        {cache.name: cache for cache in caches},
        {f"g{n}": Group(f"g{n}", Location(0, 10 * n)) for n in range(groups)},
    )


class Bench:
    """Clients follow each plan at once. `published` has every edition."""

    def __init__(self, file, control=None):
        self.control, self.now = control or SimulatedController(file, Settings()), 0.0
        self.published, self.demand, self.silent = [self.control.edition], {}, set()
        self._roster = Roster(SimpleNamespace(network=file, zones=()))

    @property
    def view(self):
        return self.control.view

    @property
    def plan(self):
        return self.control.edition.plan

    def reload(self, file):
        self._roster = Roster(SimpleNamespace(network=file, zones=()))
        network, _ = self._roster.under(self.view.entries)
        self.control.view = replace(self.view, network=network, settings=replace(self.view.settings))

    def enter(self, drafts):
        entries = {**self.view.entries, **stamped(drafts, self.view.entries, int(self.now * 1e6))}
        network, _ = self._roster.under(entries, self.view.network)
        self.control.view = replace(self.view, entries=entries, network=network)

    def drain(self, name, active=True):
        self.enter({DRAIN + name: Draft(active, "ops")})

    def join(self, name, **entry):
        self.enter(join(self.view.entries, name, entry, "ops", 1 + int(self.now * 1e6)))

    def leave(self, name):
        self.enter(leave(self.view.entries, name, "ops"))

    def report(self):
        for name in self.view.network.caches.keys() - self.silent:
            flows = [
                FlowReport(flow.domain, flow.group, load * share)
                for flow, load in self.demand.items()
                if flow in self.plan.flows and (share := self.plan.flows[flow].shares().get(name))
            ]
            self.control.report(Report(name, sum(flow.load for flow in flows), flows=flows), self.now)

    def tick(self, seconds=0.25):
        self.now += seconds
        effects = self.control.tick(self.now)
        self.published += (effect.edition for effect in effects if isinstance(effect, Publish))
        return effects

    def run(self, seconds, reporting=True):
        for _ in range(seconds):
            if reporting and int(self.now) % INTERVAL == 5:
                self.report()
            self.tick(1)
