"""One scenario in real time: clients ask the resolvers, their load lands on caches, and the caches report it.

`runner` starts this module in a network namespace, with a folder that holds the job and takes the recording.
"""

import os
import pickle
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.cache_load.figures import Recording
from benchmarks.cache_load.lab import ORIGIN_ADDRESS, ZONE, Lab, program, wildcard
from benchmarks.cache_load.modelled_clients import Audience, Floats, lingering
from benchmarks.cache_load.scenario_network import DOMAINS, Network
from benchmarks.cache_load.scenarios import INTERVALS_PER_TTL, Scenario
from tests.support.processes import spawning

TICKS_PER_INTERVAL = 10
TICKS_PER_TTL = TICKS_PER_INTERVAL * INTERVALS_PER_TTL
RESOLVER_SHARES = (6 / 11, 3 / 11, 2 / 11)
"""Of a group's demand: 1, 1/2 and 1/3 of the largest."""
MIN_TTL_SHARE = 0.25
DEMAND_NOISE = 0.05
"""The standard deviation of an audience's demand in one tick, as a part of its mean."""


@dataclass(frozen=True)
class Source:
    """An audience, and what it adds to the load."""

    audience: Audience
    flow: int
    demand: float
    surges: bool
    heeds_ttl: bool
    first_tick: int
    """Of its first question. This keeps the resolvers' answers from all expiring at once."""


class Loop:
    """Loads are arrays by flow and target. The targets are the caches in order, and then the origin."""

    def __init__(self, scenario: Scenario, network: Network, seed: int, lab: Lab, stack: ExitStack) -> None:
        self._scenario, self._network, self._lab, self._stack = scenario, network, lab, stack
        self._chance = random.Random(seed)
        self._flows = list(product(network.groups, DOMAINS))
        self._targets = {a: n for n, addresses in enumerate(lab.addresses.values()) for a in addresses}
        self._targets[ORIGIN_ADDRESS] = len(network.caches)
        self._sources = [source for group in network.groups for source in self._start_sources(group)]

    def _start_sources(self, group: str) -> list[Source]:
        """One process stands for several resolvers: each has a name of its own, which is cached apart."""
        scenario, stubborn = self._scenario, MIN_TTL_SHARE if self._scenario.min_ttls else 0
        port = self._lab.start_resolver(group)
        resolvers = [(port, share * (1 - stubborn)) for share in RESOLVER_SHARES]
        if stubborn:
            resolvers.append((self._lab.start_resolver(group, scenario.min_ttls), stubborn))
        sources = []
        for (number, (own_port, share)), domain in product(enumerate(resolvers), DOMAINS):
            name = f"resolver-{number}.{group}.{domain}.{ZONE}"
            audience = Audience(name, own_port, self._targets, scenario.clients_sort)
            source = Source(
                self._stack.enter_context(closing(audience)),
                flow=self._flows.index((group, domain)),
                demand=self._network.groups[group].demand * DOMAINS[domain] * share,
                surges=group == self._network.surging,
                heeds_ttl=own_port == port,
                first_tick=self._chance.randrange(TICKS_PER_TTL),
            )
            sources.append(source)
        return sources

    def run(self) -> Recording:
        scenario, caches = self._scenario, list(self._network.caches)
        ticks = (scenario.calm_ttls + scenario.surge_ttls) * TICKS_PER_TTL
        arrivals = np.zeros((ticks, len(self._flows), len(caches) + 1))
        loads = np.zeros_like(arrivals)
        weights = lingering(scenario.stay_ttls * TICKS_PER_TTL)
        report_ticks = [self._chance.randrange(TICKS_PER_INTERVAL) for _ in caches]
        posts: list[Future[float]] = []
        posting = ThreadPoolExecutor(4)
        self._stack.callback(posting.shutdown, cancel_futures=True)

        start, late_s = time.monotonic(), 0.0
        for tick in range(ticks):
            due = start + tick * scenario.ttl_s / TICKS_PER_TTL
            time.sleep(max(0, due - time.monotonic()))
            late_s = max(late_s, time.monotonic() - due)
            self._add_new_clients(tick, arrivals[tick])
            newest_first = arrivals[tick::-1][: len(weights)]
            loads[tick] = np.einsum("a,aft->ft", weights[: len(newest_first)], newest_first)
            for number, cache in enumerate(caches):
                if scenario.server == "steering" and tick % TICKS_PER_INTERVAL == report_ticks[number]:
                    window = loads[tick::-1][:TICKS_PER_INTERVAL, :, number]
                    posts.append(posting.submit(self._report, cache, window.mean(axis=0), due))

        late_s = max([late_s, *(post.result() for post in posts)])
        return self._recording(loads, late_s)

    def _add_new_clients(self, tick: int, arrivals: Floats) -> None:
        surge = self._scenario.surge if tick >= self._scenario.calm_ttls * TICKS_PER_TTL else 1
        for source in self._sources:
            source.audience.listen()
            # Resolvers count TTLs in whole seconds, so asking once a second sees every answer.
            since = tick - source.first_tick
            if since >= 0 and since % (TICKS_PER_TTL // self._scenario.ttl_s) == 0:
                source.audience.ask()
            demand = source.demand * self._chance.gauss(1, DEMAND_NOISE) * (surge if source.surges else 1)
            arrivals[source.flow] += demand * source.audience.shares

    def _report(self, cache: str, loads: Floats, due: float) -> float:
        """Returns how many seconds after `due` the controller had it."""
        report = {
            "cache": cache,
            "load": loads.sum(),
            "hit_ratio": 0.9,
            "window_s": self._scenario.interval_s,
        }
        if self._scenario.reports_flows:
            report["flows"] = [
                {"domain": wildcard(domain), "group": group, "load": load}
                for (group, domain), load in zip(self._flows, loads, strict=True)
                if load
            ]
        self._lab.api.post("/v1/reports", json=report).raise_for_status()
        return time.monotonic() - due

    def _recording(self, loads: Floats, late_s: float) -> Recording:
        by_interval = loads.sum(axis=1).reshape(-1, TICKS_PER_INTERVAL, loads.shape[2]).mean(axis=1)
        during_surge = by_interval[self._scenario.calm_ttls * INTERVALS_PER_TTL :]
        ordinary = [source.audience for source in self._sources if source.heeds_ttl]
        questions = sum(audience.questions for audience in ordinary)
        held_s = questions / max(1, sum(audience.fresh_answers for audience in ordinary))
        return Recording(
            capacities=np.array(
                [cache.capacity for cache in self._network.caches.values()], dtype=np.float64
            ),
            cache_loads=during_surge[:, :-1],
            origin_loads=during_surge[:, -1],
            late_ttls=late_s / self._scenario.ttl_s,
            held_ttls=held_s / self._scenario.ttl_s,
            unanswered=1 - sum(audience.answers for audience in ordinary) / questions,
        )


def main(folder: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    for name in [name for name in os.environ if name.startswith("STEERING_")]:
        del os.environ[name]  # Such as the address of a real deployment's Redis.
    subprocess.run([program("ip"), "link", "set", "lo", "up"], check=True)
    scenario, network, seed = pickle.loads((folder / "job").read_bytes())
    with spawning(folder) as spawn, ExitStack() as stack:
        lab = Lab(scenario, network, folder, spawn)
        lab.start_server()
        recording = Loop(scenario, network, seed, lab, stack).run()
    (folder / "recording").write_bytes(pickle.dumps(recording))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
