"""One deployment under steady queries and reports, and the rounds of faults that it goes through."""

import random
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import Any

from benchmarks.fault_fleet.breakable_parts import ManagedRedis, Part, RedisPart, SteeringPart
from benchmarks.fault_fleet.member import GROUP, Member
from benchmarks.fault_fleet.watcher import MEMBER, MEMBER_ADDRESS, NEAREST, Watcher
from tests.support.machine import wait_for
from tests.support.servers import Managed, Replicated
from tests.support.site import NOT_YET, SUBNETS, VIDEO, Site, small_config

OUTAGE_S = (0.2, 3.0)
"""From well under to well over the time after which the lease lapses and the sentinels fail over."""
QUERY_PAUSE_S = 0.05
REPORT_PAUSE_S = 0.5
DEMAND = 200
"""Of each group."""


class Fleet:
    def __init__(
        self, number: int, folder: Path, spawn: Callable[..., Any], seed: int, answer_timeout: float
    ) -> None:
        """An odd `number` has sentinels, and an even one has Redis behind one address."""
        self.number, self._chance = number, random.Random(f"{seed}/{number}")
        self.faults: Counter[str] = Counter()
        self.reports: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.redis = Replicated(folder, spawn) if number % 2 else Managed(folder, spawn)
        config = small_config(
            redis=self.redis.settings, allocation={"interval": "1s"}, health={"slow_start": "100ms"}
        )
        config["groups"]["madrid"] = GROUP

        def pair(command: str) -> list[SteeringPart]:
            sites = (Site(folder / f"{command}-{n}", spawn, config) for n in (1, 2))
            return [SteeringPart(command, site, self._chance, self.counts) for site in sites]

        self.controllers, self.nodes = pair("controller"), pair("dns")
        self.watchers = [Watcher(part.site, part, answer_timeout) for part in self.nodes]
        self.member = Member(self._call, self.watchers)
        self.parts: list[Part | ManagedRedis | Member] = [*self.controllers, *self.nodes, *[self.member] * 2]
        if isinstance(self.redis, Managed):
            self.parts += [ManagedRedis(self.redis, self.controllers)] * 3  # So that it is chosen more often.
        else:
            self.parts += [RedisPart("redis", server) for server in self.redis.servers]
            self.parts += [RedisPart("sentinel", server) for server in self.redis.sentinels]

    def run(self, count: int) -> None:
        with self._steady_traffic():
            while self.faults.total() < count:
                self._round(min(self._chance.choice((1, 2, 2)), count - self.faults.total()))

    def _round(self, count: int) -> None:
        """Drain a cache, just before or just after the faults begin, and restore it once they are over."""
        chance = self._chance
        cache = chance.choice(sorted(NEAREST))
        # Redis comes first, and so is mended last: a paused process could not leave an old primary.
        parts = sorted(dict.fromkeys(chance.sample(self.parts, count)), key=lambda part: part.kind != "redis")
        kinds = [part.kind for part in parts]
        drain_later = chance.random() < 0.5 and "redis" not in kinds and len(set(kinds)) == len(kinds)
        # Likewise, a cache joins or leaves just before the other fault, or during it.
        parts.sort(key=lambda part: (part is self.member) == drain_later)
        if not drain_later:
            self._drain(cache)
            time.sleep(chance.uniform(0, 0.3))
        with ExitStack() as outages:
            for part in parts:
                fault = chance.choice(list(part.faults))
                print(f"fleet {self.number}: {fault} {part.kind}\n", end="", file=sys.stderr)
                self.faults[f"{fault} {part.kind}"] += 1
                outages.enter_context(part.faults[fault]())
            if drain_later:
                self._drain(cache)
            time.sleep(chance.uniform(*OUTAGE_S))
        for part in (*self.controllers, *self.nodes):
            part.revive()
        wait_for(self.redis.in_sync, "Redis to have one primary", timeout=120, ignoring=Exception)
        self._restore(cache)
        self.member.settle()

    @contextmanager
    def _steady_traffic(self) -> Iterator[None]:
        done = Event()

        def repeat(step: Callable[[], None], pause: float) -> None:
            while not done.wait(pause):
                step()

        steady = [(watcher.step, QUERY_PAUSE_S) for watcher in self.watchers] + [
            (self._report, REPORT_PAUSE_S)
        ]
        threads = [Thread(target=repeat, args=pair) for pair in steady]
        for thread in threads:
            thread.start()
        try:
            yield
            assert all(thread.is_alive() for thread in threads), "queries or reports have stopped"
        finally:
            done.set()
            for thread in threads:
                thread.join()

    def _call(self, method: str, path: str, body: object = None, timeout: float = 30, also: int = 0) -> bool:
        """Try one controller after the other, as a load balancer would. The status `also` will do too."""
        for part in self.controllers:
            try:
                reply = (
                    part.site.api.request(method, path, json=body, timeout=timeout) if part.living else None
                )
                if reply and (reply.is_success or reply.status_code == also):
                    return True
            except NOT_YET:
                continue
        return False

    def _report(self) -> None:
        """The load follows one node's answers, as real load would."""
        watcher = max(self.watchers, key=lambda watcher: watcher.part.living)
        # The member goes on after it has left, which must not bring it back. Those refusals are not counted.
        for cache, named in {**{cache: cache for cache in NEAREST}, MEMBER: MEMBER_ADDRESS}.items():
            flows = [
                {
                    "domain": VIDEO,
                    "client": SUBNETS.get(group, group),
                    "load": DEMAND * answer[named] / answer.total(),
                }
                for group, answer in list(watcher.latest.items())
                if named in answer
            ]
            body = {"cache": cache, "load": sum(flow["load"] for flow in flows), "flows": flows}
            is_stored = self._call("POST", "/v1/reports", body, timeout=1)
            self.reports["stored" if is_stored else "refused"] += cache != MEMBER

    def _drain(self, cache: str) -> None:
        wait_for(lambda: self._call("PUT", f"/v1/caches/{cache}/drain"), "a controller to take the drain")
        for watcher in self.watchers:
            watcher.seen_without, watcher.drained = None, cache

    def _restore(self, cache: str) -> None:
        wait_for(lambda: all(w.seen_without == cache for w in self.watchers), "both nodes to have the drain")
        for watcher in self.watchers:
            watcher.drained, watcher.seen_with = None, set()
        wait_for(
            lambda: self._call("DELETE", f"/v1/caches/{cache}/drain"), "a controller to take the restore"
        )
        wait_for(lambda: all(cache in w.seen_with for w in self.watchers), "both nodes to have the restore")
