"""Caches that report what they served: out of step with each other, late, and with errors."""

import numpy as np

from controller.allocation.arrays import Floats
from steering.model.network import Network
from steering.model.report import FlowReport, ReceivedReport, Report

CACHE_NOISE = 0.02
FLOW_NOISE = 0.05
"""Standard deviations of the relative error: one for a whole report, and one for each flow in it."""
MAX_DELAY = 0.3
"""In intervals."""


class Reporters:
    def __init__(self, network: Network, interval: int, by_flow: bool, random: np.random.Generator) -> None:
        self._flows, self._names = list(network.flows()), list(network.caches)
        self._interval, self._by_flow, self._random = interval, by_flow, random
        self._phases = random.integers(interval, size=len(self._names))
        self._served = np.zeros((len(self._flows), len(self._names)))
        self._under_way: list[ReceivedReport] = []

    def count(self, loads: Floats, second: int) -> None:
        """Add the load, by flow and cache, of the second that ends now."""
        self._served += loads
        for cache in np.flatnonzero(second % self._interval == self._phases).tolist():
            arrival = second + self._random.uniform(0, MAX_DELAY * self._interval)
            self._under_way.append(ReceivedReport(self._report(cache, min(second, self._interval)), arrival))

    def arrived(self, now: float) -> list[ReceivedReport]:
        """Those that have arrived since the last call."""
        arrived = [received for received in self._under_way if received.at <= now]
        self._under_way = [received for received in self._under_way if received.at > now]
        return arrived

    def _report(self, cache: int, window: int) -> Report:
        seen = np.flatnonzero(self._served[:, cache] > 1e-9)
        errors = self._random.normal(1, CACHE_NOISE) * self._random.normal(1, FLOW_NOISE, len(seen))
        loads = (self._served[seen, cache] / window * errors).tolist()
        self._served[:, cache] = 0
        flows = (self._flows[number] for number in seen.tolist() if self._by_flow)
        named = tuple(FlowReport(f.domain, f.group, load) for f, load in zip(flows, loads, strict=False))
        return Report(self._names[cache], sum(loads), flows=named, window_s=window)
