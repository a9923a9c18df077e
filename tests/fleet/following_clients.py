"""Clients that follow a real node's answers, and caches that report what they got."""

from collections import Counter

from tests.support.machine import wait_for
from tests.support.site import VIDEO


class Clients:
    def __init__(self, site, demand, reporting, asks=32):
        """`reporting` names the caches that report, by address. All other load is counted by its target."""
        self.site, self.demand, self.reporting, self._asks = site, demand, reporting, asks
        self.loads = Counter()

    def step(self):
        flows, self.loads = {name: Counter() for name in self.reporting.values()}, Counter()
        for group, demand in self.demand.items():
            for _ in range(self._asks):
                answer = self.site.query(group, timeout=30).answer
                for records in answer:
                    target, load = records[0].to_text(), demand / self._asks / len(answer)
                    self.loads[self.reporting.get(target, target)] += load
                    if target in self.reporting:
                        flows[self.reporting[target]][group] += load
        # An answer of 13 records divides a load into parts that do not add up to it exactly.
        self.loads = Counter({target: round(load, 6) for target, load in self.loads.items()})
        for cache, loads in flows.items():
            named = [{"domain": VIDEO, "group": group, "load": load} for group, load in loads.items()]
            self.site.report(cache, loads.total(), flows=named)

    def until(self, condition, what):
        def reached():
            self.step()
            return condition(self.loads)

        try:
            wait_for(reached, what, timeout=120)
        except AssertionError as error:
            raise AssertionError(f"{error}; the loads are {self.loads}") from None
