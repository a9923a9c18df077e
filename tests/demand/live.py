"""A small fleet whose clients follow the control core at an even rate."""

import random
from collections import Counter

from controller.core.view import Settings
from controller.simulation.control import SimulatedController
from steering.config.sections.allocation import AllocationSettings
from steering.model.network import Network
from steering.model.report import FlowReport, Report
from steering.model.topology import Domain, Group
from tests.allocation import sample_networks

TICKS = 10
CAPACITY = 1000
LIMIT = 900


def network(caches=3, groups=3, domains=2, ttl=20, addresses=16):
    """Group n is nearest to cache n."""
    return Network.of(
        {f"d{n}": Domain(f"d{n}", origin_host="origin", ttl=ttl) for n in range(domains)},
        {f"c{n}": sample_networks.cache(f"c{n}", CAPACITY, addresses) for n in range(caches)},
        {f"g{n}": Group(f"g{n}") for n in range(groups)},
        {(f"g{g}", f"c{c}"): 10.0 + 10 * abs(g - c) for g in range(groups) for c in range(caches)},
    )


class Live:
    """The interval is one second. Clients turn to a new plan at an even rate over `lag` seconds.

    The groups in `late` start to turn only after the seconds given there, as behind a single resolver.
    """

    def __init__(self, network, lag=0.0, by_flow=True, window=True, noise=0.0, asked=True, seed=0):
        self.network, self.lag, self.by_flow, self.noise = network, lag, by_flow, noise
        self.window, self.asked = window, asked
        self.random = random.Random(seed)
        self.control = SimulatedController(network, Settings(AllocationSettings(interval=1)))
        self.editions = [self.control.edition]
        self.phases = {name: self.random.randrange(TICKS) for name in network.caches}
        self.served = {name: Counter() for name in network.caches}
        self.loads, self.demand, self.late = Counter(), {}, {}
        self.tick = 0

    def spread(self, total):
        """Share a total among the flows, unevenly."""
        flows = [flow for flow in self.network.flows() if flow.group != "default"]
        weights = [1 / (rank + 2) for rank in range(len(flows))]
        self.demand = {flow: total * w / sum(weights) for flow, w in zip(flows, weights, strict=True)}

    def run(self, seconds):
        """Returns the share of traffic that the plans moved in that time."""
        first = len(self.editions)
        for _ in range(round(seconds * TICKS)):
            self.tick += 1
            self._serve()
            self._report()
            if self.tick % TICKS == 0:
                self._replan()
        return sum(edition.record.moved_share for edition in self.editions[first:])

    @property
    def estimate(self):
        return self.control.edition.record.demand

    def _serve(self):
        ages = range(max(1, round(self.lag * TICKS)))
        self.loads = Counter()
        for flow, load in self.demand.items():
            tick = self.tick - 1 - round(self.late.get(flow.group, 0) * TICKS)
            for number, count in Counter(max(0, (tick - age) // TICKS) for age in ages).items():
                for cache, share in self.editions[number].plan.flows[flow].shares().items():
                    self.served[cache][flow] += load * share * count / len(ages) / TICKS
                    self.loads[cache] += load * share * count / len(ages)

    def _report(self):
        for name, served in self.served.items():
            if self.tick % TICKS == self.phases[name]:
                flows = tuple(
                    FlowReport(flow.domain, flow.group, load * self.random.gauss(1, self.noise))
                    for flow, load in served.items()
                )
                total = sum(flow.load for flow in flows)
                report = Report(
                    name, total, None, flows if self.by_flow else (), 1.0 if self.window else None
                )
                self.control.report(report, self.tick / TICKS + 0.001)
                served.clear()

    def _replan(self):
        self.control.queries = self.demand if self.asked else {}
        self.control.tick(self.tick / TICKS + 0.01)
        self.editions.append(self.control.edition)
