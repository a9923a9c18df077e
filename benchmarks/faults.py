"""Kills, pauses and restarts the parts of a replicated deployment, and counts the answers that went wrong.

Two DNS nodes, two controllers, a Redis primary and replica and three sentinels run under steady queries and
reports, while an operator drains and restores caches. Redis keeps nothing on disk, so a server that is killed
comes back empty. Up to two parts are out at a time.
"""

import argparse
import json
import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from typing import Any

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.servers import Replicated
from tests.support.site import NOT_YET, SUBNETS, VIDEO, Site, small_config

NEAREST = {"fra-1": "berlin", "lon-1": "dublin", "mil-1": "rome"}
FAULTS = ("kill", "pause", "restart")
OUTAGE_S = (0.2, 3.0)
"""From well under to well over the time after which the lease lapses and the sentinels fail over."""


@dataclass
class Part:
    kind: str
    start: Callable[[], Any]
    process: Any
    living: bool = True
    changes: int = 0
    """A query counts only if this stayed the same while it was under way."""

    def fail(self, fault: str) -> None:
        self.changes += 1
        self.living = False
        if fault == "pause":
            self.process.signal_tree(signal.SIGSTOP)
        else:
            self.process.stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM)

    def recover(self, fault: str) -> None:
        if fault == "pause":
            self.process.signal_tree(signal.SIGCONT)
        else:
            self.process = self.start()
        self.changes += 1
        self.living = True


class Watcher:
    """Queries one node without pause, and judges each answer."""

    def __init__(self, site: Site, part: Part, timeout: float) -> None:
        self.site, self.part, self.timeout = site, part, timeout
        self.counts: Counter[str] = Counter()
        self.drained: str | None = None
        """The cache whose drain is in force."""
        self.seen_without: str | None = None
        """The same, once this node has shown that it has the plan: its nearest group was sent elsewhere."""
        self.seen_with: set[str] = set()

    def step(self) -> None:
        for nearest, group in NEAREST.items():
            drained, changes, living = self.drained, self.part.changes, self.part.living
            try:
                answer = self.site.answer(group, timeout=self.timeout if living else 0.05)
            except NOT_YET:
                self.counts["failed_answers"] += living and changes == self.part.changes
                continue
            self.counts["answers"] += 1
            self.counts["empty_answers"] += not answer
            if nearest in answer:
                self.seen_with.add(nearest)
            if drained and drained == self.drained:
                if self.seen_without == drained:
                    self.counts["answers_under_a_drain"] += 1
                    self.counts["drained_cache_answers"] += drained in answer
                    if drained in answer:
                        print(f"{self.site.path.parent.name} named {drained}: {answer}", file=sys.stderr)
                elif drained == nearest and drained not in answer:
                    self.seen_without = drained


class Deployment:
    def __init__(self, folder: Path, spawn: Callable[..., Any], answer_timeout: float) -> None:
        self.redis = Replicated(folder, spawn)
        config = small_config(
            redis=self.redis.settings, allocation={"interval": "1s"}, health={"slow_start": "100ms"}
        )
        self.controllers = [Site(folder / f"controller-{n}", spawn, config) for n in (1, 2)]
        self.parts = [self._part("controller", site) for site in self.controllers]
        nodes = [Site(folder / f"node-{n}", spawn, config) for n in (1, 2)]
        self.watchers = [Watcher(site, self._part("dns", site), answer_timeout) for site in nodes]
        self.parts += [watcher.part for watcher in self.watchers]
        for kind, servers in (("redis", self.redis.servers), ("sentinel", self.redis.sentinels)):
            self.parts += [Part(kind, partial(lambda s: s.start().process, s), s.process) for s in servers]
        self.reports: Counter[str] = Counter()

    @staticmethod
    def _part(command: str, site: Site) -> Part:
        def start() -> Any:
            wait_for(site.is_gone, "the old process's ports")
            process = site.launch(command)
            port = site.metrics_port if command == "dns" else site.api_port
            wait_for(lambda: site.api.get(f"http://127.0.0.1:{port}/healthz"), command, ignoring=NOT_YET)
            if command == "dns":
                site.wait_until_ready(port)
            return process

        return Part(command, start, start())

    def call(self, method: str, path: str, body: object = None, timeout: float = 30) -> bool:
        """Try one controller after the other, as a load balancer would."""
        for site, part in zip(self.controllers, self.parts, strict=False):
            try:
                if part.living and site.api.request(method, path, json=body, timeout=timeout).is_success:
                    return True
            except NOT_YET:
                continue
        return False

    def report(self) -> None:
        for cache, group in NEAREST.items():
            load = 0 if cache == self.watchers[0].drained else 200
            body = {
                "cache": cache,
                "load": load,
                "flows": [{"domain": VIDEO, "client": SUBNETS[group], "load": load}],
            }
            self.reports["stored" if self.call("POST", "/v1/reports", body, timeout=1) else "refused"] += 1

    def drain(self, cache: str) -> None:
        wait_for(lambda: self.call("PUT", f"/v1/caches/{cache}/drain"), "a controller to take the drain")
        for watcher in self.watchers:
            watcher.seen_without, watcher.drained = None, cache

    def restore(self, cache: str) -> None:
        wait_for(lambda: all(w.seen_without == cache for w in self.watchers), "both nodes to have the drain")
        for watcher in self.watchers:
            watcher.drained, watcher.seen_with = None, set()
        wait_for(lambda: self.call("DELETE", f"/v1/caches/{cache}/drain"), "a controller to take the restore")
        wait_for(lambda: all(cache in w.seen_with for w in self.watchers), "both nodes to have the restore")

    def settle(self) -> None:
        """Wait until Redis is replicated again, and both nodes have a plan that was made since."""
        wait_for(self.redis.in_sync, "Redis to have one primary", timeout=120, ignoring=Exception)
        goal = wait_for(lambda: self.controllers[0].get("/v1/plan")["version"] + 1, ignoring=NOT_YET)
        for site in (watcher.site for watcher in self.watchers):
            has_it = partial(lambda s: s.metrics(s.metrics_port)["steering_dns_plan_version"] >= goal, site)
            wait_for(has_it, "a new plan on a node", ignoring=NOT_YET)


def run(deployment: Deployment, count: int, chance: random.Random) -> Counter[str]:
    """Each round drains a cache, just before or just after one or two faults begin, and then restores it."""
    faults: Counter[str] = Counter()
    while faults.total() < count:
        deployment.settle()
        cache = chance.choice(sorted(NEAREST))
        parts = chance.sample(deployment.parts, min(chance.choice((1, 2)), count - faults.total()))
        outages = [(part, chance.choice(FAULTS)) for part in parts]
        can_drain_later = not any(part.kind == "redis" for part in parts) and parts[0].kind != parts[-1].kind
        drain_later = chance.random() < 0.5 and can_drain_later
        if not drain_later:
            deployment.drain(cache)
            time.sleep(chance.uniform(0, 0.3))
        for part, fault in outages:
            print(f"{fault} {part.kind}", file=sys.stderr)
            faults[f"{fault} {part.kind}"] += 1
            part.fail(fault)
        if drain_later:
            deployment.drain(cache)
        time.sleep(chance.uniform(*OUTAGE_S))
        for part, fault in outages:
            part.recover(fault)
        deployment.settle()
        deployment.restore(cache)
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--answer-timeout", type=float, default=2.0, help="seconds until an answer has failed"
    )
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    done = Event()

    def repeat(step: Callable[[], None], pause: float) -> None:
        while not done.wait(pause):
            step()

    with TemporaryDirectory() as name, spawning(Path(name)) as spawn:
        deployment = Deployment(Path(name), spawn, options.answer_timeout)
        steady = [(watcher.step, 0.02) for watcher in deployment.watchers] + [(deployment.report, 0.3)]
        threads = [Thread(target=repeat, args=pair) for pair in steady]
        for thread in threads:
            thread.start()
        try:
            faults = run(deployment, options.faults, random.Random(options.seed))
        finally:
            done.set()
            for thread in threads:
                thread.join()
    wrong = ("failed_answers", "empty_answers", "drained_cache_answers")
    counts = {
        key: sum(watcher.counts[key] for watcher in deployment.watchers)
        for key in ("answers", "answers_under_a_drain", *wrong)
    }
    print(
        json.dumps(
            {"faults": dict(sorted(faults.items())), "reports": deployment.reports, **counts}, indent=2
        )
    )
    sys.exit(any(counts[key] for key in wrong))


if __name__ == "__main__":
    main()
